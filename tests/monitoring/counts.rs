//! The status's figures against what Nadeo saw.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use crate::support::*;

fn named(name: &str) -> [(&str, &str); 1] {
    [("x-proxy-caller", name)]
}

fn names(count: u64) -> String {
    let ids: Vec<_> = (0..count).map(account_id).collect();
    format!(
        "/api/display-names?accountId[]={}",
        ids.join("&accountId[]=")
    )
}

/// These fields of each row.
fn columns(rows: &Value, fields: &[&str]) -> Value {
    let pick = |row: &Value| Value::from_iter(fields.iter().map(|field| row[field].clone()));
    rows.as_array().unwrap().iter().map(pick).collect()
}

#[tokio::test(start_paused = true)]
async fn a_caller_is_charged_for_every_part_of_its_request() {
    let world = World::start(&[]).await;
    world
        .send(&names(500), &named("names"), "")
        .await
        .assert_ok();
    for n in 0..3 {
        world.send(&top(n), &named("boards"), "").await.assert_ok();
    }
    let status = world.status().await;
    assert_eq!(
        columns(&status["callers"], &["name", "asked", "forwarded", "sent"]),
        json!([["names", 1, 1, 10], ["boards", 3, 3, 3]])
    );
    assert_eq!(world.nadeo.calls().len(), 13);
    assert_eq!(
        status["last_minutes"],
        json!({ "asked": 4, "hung_up": 0, "sent": 16, "logins": 3, "probes": 0 })
    );
    let path = "/_proxy/status?caller=names";
    assert_eq!(
        world.get(path).await.json()["sent_for_caller"],
        json!({ "/api/display-names": 10 })
    );
}

#[tokio::test(start_paused = true)]
async fn a_retry_is_its_callers_and_a_probe_is_the_proxys() {
    let world = World::start(&[]).await;
    let mut faults = vec![status(401), retry_after(429, 1)];
    world
        .nadeo
        .script(move |seen| seen.target.contains("/top").then(|| faults.pop())?);
    world.send(&top(1), &named("bot"), "").await;
    let status = world.status().await;
    let calls = world.nadeo.calls();
    let tries = calls.iter().filter(|it| it.target == top(1)).count();
    let probes = calls.len() - tries;
    assert!(tries > 1 && probes > 0, "{calls:?}");
    assert_eq!(status["callers"][0]["sent"], tries);
    assert_eq!(status["clients"][0]["sent"], tries);
    assert_eq!(status["counters"]["probes"], probes);
    assert_eq!(
        columns(&status["routes"], &["asked", "sent", "probes"]),
        json!([[1, tries, null], [0, probes, probes]])
    );
}

#[tokio::test(start_paused = true)]
async fn a_hit_that_is_refreshed_saves_nothing() {
    let world = World::start(&[]).await;
    let terms = [("cache-control", "max-age=1, stale-while-revalidate=60")];
    for _ in 0..8 {
        world.send(&top(1), &terms, "").await.assert_ok();
        sleep(secs(3)).await;
    }
    let status = world.status().await;
    assert_eq!(world.nadeo.calls().len(), 8);
    assert_eq!(status["callers"][0]["sent"], 8);
    assert_eq!(status["counters"]["saved_by_cache"], 7);
    assert_eq!(status["counters"]["saved"], 0);

    world.get(ZONES).await;
    world.get(ZONES).await;
    assert_eq!(world.status().await["counters"]["saved"], 1);
}

#[tokio::test(start_paused = true)]
async fn callers_who_give_up_are_counted_with_the_fix() {
    let world = World::start(&[]).await;
    let ask = |n| {
        timeout(
            Duration::from_millis(1250),
            world.send(&top(n), &named("bot"), ""),
        )
    };
    let answers = join_all((0..100).map(ask)).await;
    assert_eq!(answers.iter().flatten().count(), 3);
    let status = world.status().await;
    assert_eq!(status["counters"]["hung_up"], 97);
    assert_eq!(status["callers"][0]["hung_up"], 97);
    let problem = status["problems"][0].as_str().unwrap();
    assert!(problem.contains("97 requests") && problem.contains("longer timeout"));

    sleep(secs(60)).await;
    assert_eq!(world.status().await["problems"], json!([]));
}

#[tokio::test(start_paused = true)]
async fn one_caller_who_leaves_is_no_problem_and_nadeos_errors_are_counted() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|seen| (seen.target == MEET).then(|| status(500)));
    assert_eq!(world.get(MEET).await.status, 500);
    assert!(
        timeout(Duration::from_millis(1), world.get(LIVE))
            .await
            .is_err()
    );
    let status = world.status().await;
    assert_eq!(status["counters"]["hung_up"], 1);
    assert_eq!(status["counters"]["nadeo_errors"], 1);
    assert_eq!(status["problems"], json!([]));
}

#[tokio::test(start_paused = true)]
async fn a_caller_leaves_the_list_after_five_minutes_and_its_cost_is_still_known() {
    let mut world = World::start(&[]).await;
    world.proxy.keep_history();
    world.send(MEET, &named("bot"), "").await.assert_ok();
    sleep(secs(290)).await;
    let callers = &world.status().await["callers"];
    assert_eq!(columns(callers, &["asked", "sent"]), json!([[1, 1]]));
    sleep(secs(15)).await;
    let status = world.get("/_proxy/status?caller=bot").await.json();
    assert_eq!(status["callers"], json!([]));
    assert_eq!(status["last_minutes"]["sent"], 0);
    assert_eq!(status["sent_for_caller"], json!({ MEET: 1 }));
}

#[tokio::test(start_paused = true)]
async fn the_limit_is_that_of_each_second_as_the_pace_eases_and_pauses() {
    let mut world = World::start(&[]).await;
    world.proxy.keep_history();
    sleep(Duration::from_millis(1100)).await;
    for n in 0..180 {
        world.get(&top(n)).await.assert_ok();
    }
    let mut pause = Some(retry_after(429, 20));
    world.nadeo.script(move |_| pause.take());
    tokio::spawn(world.get(MEET));
    sleep(secs(10)).await;

    let status = world.status().await;
    let mut limits: Vec<f64> = serde_json::from_value(status["limits"].clone()).unwrap();
    let history: Vec<[f64; 2]> = serde_json::from_value(status["history"].clone()).unwrap();
    assert_eq!(limits.len(), history.len());
    // The first has the logins from before the history began.
    for (second, ([_, sent], limit)) in history.iter().zip(&limits).enumerate().skip(1) {
        assert!(sent <= limit, "{sent} sent in second {second}: {limits:?}");
    }
    limits.dedup();
    assert_eq!(limits, [2.0, 1.0, 0.0]);
}

#[tokio::test]
async fn the_status_commands_rows_add_up() {
    let rig = Rig::start(&[]).await;
    rig.send(&names(500), &named("names"), "").await.assert_ok();
    for n in 0..7 {
        rig.send(&top(n), &named(&format!("bot {n}")), "").await;
    }
    let mut status = rig.nadeo.command(&[("listen", &rig.address.to_string())]);
    let output = run(status.arg("status"), "").await;
    for words in [
        "8 asked, 20 sent to Nadeo",
        "17 for callers, 3 for logins, 0 for probes",
        "names: 0 waiting, 1 asked, 10 sent",
        "bot 3: 0 waiting, 1 asked, 1 sent",
        "(others): 3 asked, 3 sent",
    ] {
        assert!(output.assert_ok().contains(words), "{}", output.out);
    }
    assert_eq!(rig.nadeo.seen().len(), 20);
}
