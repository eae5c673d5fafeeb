//! `nadeo-proxy get --all` and `--limit`.

use std::ops::Range;

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::json::{int, items, text};
use crate::support::*;

/// The simulator's leaderboards have this many records.
const RECORDS: i64 = 1201;

fn positions(lines: &str) -> Vec<i64> {
    let entries = lines
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    entries.map(|entry| int(&entry["position"])).collect()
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

/// Leaderboards then hold the places that `page` picks from those asked for, in indented JSON.
fn script_pages(nadeo: &Nadeo, page: impl Fn(Range<i64>) -> Range<i64> + Send + 'static) {
    nadeo.script(move |seen| {
        if !seen.target.contains("/top?") {
            return None;
        }
        let offset = number(seen, "offset");
        let places = page(offset..offset + number(seen, "length"));
        let top: Value = places
            .map(|place| json!({ "position": place + 1 }))
            .collect();
        let body = format!("{:#}", json!({ "tops": [{ "top": top }] }));
        Some(Fault::Answer(answer(200, &[], body)))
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
        let lines = output
            .assert_ok()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap());
        // Values such as countdowns change from one answer to the next.
        let keys = |item: &Value| {
            item.as_object()
                .unwrap()
                .keys()
                .cloned()
                .collect::<Vec<_>>()
        };
        let printed: Vec<_> = lines.map(|item: Value| keys(&item)).collect();
        assert_eq!(
            printed,
            expected.iter().map(keys).collect::<Vec<_>>(),
            "{target}"
        );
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
    let (_, command) = failed.err.split_once(": nadeo-proxy get ").unwrap();
    let words: Vec<_> = command
        .split_whitespace()
        .map(|it| it.trim_matches('"'))
        .collect();
    let rest = get(&nadeo, &words).await;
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
    let unknown_group = top(1).replace("Personal_Best", "Other");
    let output = get(&nadeo, &["--all", &unknown_group]).await;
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
    let saved = std::fs::read_to_string(nadeo.path("top.jsonl")).unwrap();
    assert_eq!(positions(&saved), first(200));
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
