//! `nadeo-proxy get --all` and `--limit`, and the flags that shape and save what `get` prints.

mod csv;
mod downloads;
mod ends;
mod faults;
mod files;
mod names;
#[cfg(target_os = "linux")]
mod property;

use std::ops::Range;

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::json::{int, items, text};
use crate::support::*;

/// The simulator's leaderboards have this many records.
const RECORDS: i64 = 1201;

const MEMBERS: &str = "/api/token/club/1/member";

fn parsed(lines: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str(line).expect(line);
    lines.lines().map(parse).collect()
}

fn positions(lines: &str) -> Vec<i64> {
    let entries = parsed(lines);
    entries
        .iter()
        .map(|entry| int(&entry["position"]))
        .collect()
}

fn first(count: i64) -> Vec<i64> {
    (1..=count).collect()
}

fn number(seen: &Seen, name: &str) -> i64 {
    let query = seen.target.split_once('?').unwrap().1;
    let mut pairs = form_urlencoded::parse(query.as_bytes());
    pairs
        .find(|(key, _)| key == name)
        .unwrap()
        .1
        .parse()
        .unwrap()
}

/// The places, from 0, that a request for a page asks for.
fn asked(seen: &Seen) -> Range<i64> {
    let offset = number(seen, "offset");
    offset..offset + number(seen, "length")
}

fn entries(places: Range<i64>) -> Value {
    let entry = |n: i64| json!({ "accountId": account_id(n as u64), "position": n });
    places.map(|place| entry(place + 1)).collect()
}

fn ok(body: impl ToString) -> Fault {
    Fault::Answer(answer(200, &[], body.to_string()))
}

/// The first `times` requests whose target has these words meet the fault.
fn script_times(nadeo: &Nadeo, words: &'static str, mut times: usize, fault: MakeFault) {
    nadeo.script(move |seen| {
        let meets_it = seen.target.contains(words) && times > 0;
        times -= usize::from(meets_it);
        meets_it.then(fault)
    });
}

/// What follows `get` in the command that a failed export gives.
fn advised(error: &str) -> Vec<String> {
    let (_, command) = error.split_once(": nadeo-proxy get ").expect(error);
    let words = command.split_whitespace();
    words.map(|it| it.trim_matches('"').to_owned()).collect()
}

fn contents(nadeo: &Nadeo, file: &str) -> String {
    std::fs::read_to_string(nadeo.path(file)).unwrap()
}

/// Leaderboards then hold the places that `page` picks from those asked for, in indented JSON.
fn script_pages(nadeo: &Nadeo, page: impl Fn(Range<i64>) -> Range<i64> + Send + 'static) {
    nadeo.script(move |seen| {
        if !seen.target.contains("/top?") {
            return None;
        }
        let top = entries(page(asked(seen)));
        Some(ok(format!("{:#}", json!({ "tops": [{ "top": top }] }))))
    });
}

async fn get(nadeo: &Nadeo, arguments: &[&str]) -> Output {
    run(nadeo.command(&[]).arg("get").args(arguments), "").await
}

#[tokio::test]
async fn a_leaderboard_comes_whole_in_the_largest_pages() {
    let nadeo = Nadeo::start().await;
    let bare = top(1).replace("onlyWorld=true&", "");
    let output = get(&nadeo, &["--all", &bare]).await;
    assert_eq!(
        (positions(output.assert_ok()), &*output.err),
        (first(RECORDS), "")
    );
    let calls = nadeo.calls();
    assert!(calls.iter().all(|seen| number(seen, "length") == 100));
    assert_eq!(calls.len(), 14);
}

#[tokio::test]
async fn a_top_10_000_costs_100_requests() {
    let nadeo = Nadeo::start().await;
    script_pages(&nadeo, |asked| asked);
    let output = get(&nadeo, &["--all", &top(1)]).await;
    assert!(positions(output.assert_ok()) == first(10_000));
    assert_eq!(nadeo.calls().len(), 100);
    output.failed(0, &["may not be the whole list", "no more than 10000"]);
}

#[tokio::test]
async fn a_limit_asks_for_no_more_than_it_needs() {
    let nadeo = Nadeo::start().await;
    let output = get(&nadeo, &["--limit", "150", &top(1)]).await;
    assert_eq!(positions(output.assert_ok()), first(150));
    let sizes: Vec<_> = nadeo
        .calls()
        .iter()
        .map(|seen| number(seen, "length"))
        .collect();
    assert_eq!(sizes, [100, 50]);

    script_pages(&nadeo, |asked| asked.start..asked.start + 100);
    let output = get(&nadeo, &["--all", "--limit", "3", &top(1)]).await;
    assert_eq!(positions(output.assert_ok()), first(3));
}

#[tokio::test]
async fn pages_that_are_cut_in_silence_lose_nothing() {
    let nadeo = Nadeo::start().await;
    script_pages(&nadeo, |asked| asked.start..(asked.start + 30).min(200));
    let output = get(&nadeo, &["--all", &top(1)]).await;
    assert_eq!(positions(output.assert_ok()), first(200));
}

#[tokio::test]
async fn a_route_that_ignores_the_offset_is_printed_once() {
    let nadeo = Nadeo::start().await;
    script_pages(&nadeo, |asked| 0..asked.end - asked.start);
    for arguments in [&["--all"][..], &["--limit", "150"]] {
        let output = get(&nadeo, &[arguments, &[&top(1)]].concat()).await;
        assert_eq!(positions(output.assert_ok()), first(100));
        output.failed(0, &["may not be the whole list", "the page before again"]);
    }
    assert_eq!(nadeo.calls().len(), 4);
}

#[tokio::test]
async fn each_paged_route_gives_the_items_of_its_own_answer() {
    let rig = Rig::start(&[]).await;
    let listen = rig.address.to_string();
    let mut with_items = 0;
    for operation in openapi::operations() {
        let paging = &operation.object["x-paging"];
        if paging.is_null() || operation.object["x-accounts"] == json!(["player"]) {
            continue;
        }
        let target = operation.example_target();
        let page = rig.get(&target).await.assert_ok().json();
        let expected = items(page.pointer(text(&paging["items"])).expect(&target));
        let limit = expected.len().max(1).to_string();
        let mut command = rig.nadeo.command(&[("listen", &listen)]);
        let output = run(command.args(["get", "--limit", &limit, &target]), "").await;
        assert!(!output.err.contains("warning"), "{target}: {}", output.err);
        // Values such as countdowns change from one answer to the next.
        let keys = |item: &Value| {
            item.as_object()
                .unwrap()
                .keys()
                .cloned()
                .collect::<Vec<_>>()
        };
        let printed: Vec<_> = parsed(output.assert_ok()).iter().map(keys).collect();
        assert_eq!(
            printed,
            expected.iter().map(keys).collect::<Vec<_>>(),
            "{target}"
        );
        if let Some(total) = paging["total"].as_str() {
            let total = page.pointer(total).expect(&target);
            assert!(int(total) >= expected.len() as i64, "{target}");
        }
        with_items += usize::from(!printed.is_empty());
    }
    assert!(with_items >= 35, "{with_items}");
}

#[tokio::test]
async fn a_failure_halfway_names_the_command_that_prints_the_rest() {
    let nadeo = Nadeo::start().await;
    nadeo.script(|seen| seen.target.ends_with("offset=300").then(|| status(400)));
    let failed = get(&nadeo, &["--limit", "450", &top(1)]).await;
    failed.failed(1, &["Nadeo answered 400", "offset 300"]);
    assert_eq!(positions(&failed.out), first(300));

    nadeo.script(|_| None);
    let rest = run(nadeo.command(&[]).arg("get").args(advised(&failed.err)), "").await;
    assert_eq!(positions(&(failed.out + rest.assert_ok())), first(450));
}

#[tokio::test]
async fn an_export_with_no_items_says_so() {
    let nadeo = Nadeo::start().await;
    let empty = || Fault::Answer(answer(200, &[], r#"{"tops":[{"top":[]}]}"#));
    nadeo.script(move |seen| (!seen.is_auth()).then(empty));
    let output = get(&nadeo, &["--all", &top(1)]).await;
    assert_eq!(output.failed(0, &["no items", "IDs"]).out, "");
}

#[tokio::test]
async fn an_answer_with_no_list_is_an_error_and_not_the_end() {
    let nadeo = Nadeo::start().await;
    script_times(&nadeo, MEMBERS, usize::MAX, || ok("{}"));
    let output = get(&nadeo, &["--all", MEMBERS]).await;
    output.failed(1, &["no list of items", "{}"]);
    let page = || Fault::Answer(answer(200, &[], "<p>Back soon</p>"));
    nadeo.script(move |seen| seen.target.ends_with("offset=100").then(page));
    let output = get(&nadeo, &["--all", &top(1)]).await;
    output.failed(1, &["Back soon", "offset 100"]);
}

#[tokio::test]
async fn a_page_is_printed_before_the_next_comes_and_a_closed_pipe_ends_it_quietly() {
    let nadeo = Nadeo::start().await;
    let second_page = hold(&nadeo, |seen| seen.target.ends_with("offset=100"));
    let mut child = nadeo
        .command(&[])
        .args(["get", "--all", &top(1)])
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    for _ in 0..100 {
        lines.next_line().await.unwrap().unwrap();
    }
    drop(lines);
    drop(second_page);
    let output = child.wait_with_output().await.unwrap();
    assert_eq!(
        (output.status.code(), &output.stderr[..]),
        (Some(0), &b""[..])
    );
    assert_eq!(nadeo.calls().len(), 2);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_is_an_error() {
    let nadeo = Nadeo::start().await;
    let mut command = nadeo.command(&[]);
    command.args(["get", "--all", &top(1)]);
    let output = run(&mut after_shell("exec > /dev/full", &command), "").await;
    output.failed(1, &["cannot write the output", "offset 0"]);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_terminal_shows_progress_and_ctrl_c_says_where_to_go_on() {
    let nadeo = Nadeo::start().await;
    let _third_page = hold(&nadeo, |seen| seen.target.ends_with("offset=200"));
    let mut command = nadeo.command(&[("timeout", "1m")]);
    command.args(["get", "--all", &top(1)]);
    let command = after_shell("exec > top.jsonl", &command);
    let mut terminal = Terminal::run(&command);
    terminal.shows("200 items so far").await;
    until("the third page is asked for", async || {
        nadeo.calls().len() == 3
    })
    .await;
    terminal.type_in("\u{3}");
    let screen = terminal.ends(Some(1)).await;
    assert!(screen.contains("To go on from offset 200"), "{screen}");
    assert_eq!(positions(&contents(&nadeo, "top.jsonl")), first(200));
}

/// A proxy removes the header, so this one only pretends to be one.
#[tokio::test]
async fn only_pages_ask_for_low_priority() {
    let proxy = Nadeo::start().await;
    proxy.script(|seen| {
        let is_status = seen.target.ends_with("/status");
        let body = if is_status { r#"{"ready":true}"# } else { "[]" };
        Some(Fault::Answer(answer(200, &[], body)))
    });
    let listen = proxy.base.strip_prefix("http://").unwrap();
    for (flags, priority) in [(&["--all"][..], Some("low")), (&[], None)] {
        let mut command = command(proxy.home.path(), &[("listen", listen)]);
        run(command.args(["get", "/api/competitions"]).args(flags), "")
            .await
            .assert_ok();
        let seen = proxy.seen().pop().unwrap();
        let sent = seen.headers.get("x-proxy-priority");
        assert_eq!(sent.map(|value| value.to_str().unwrap()), priority);
    }
}
