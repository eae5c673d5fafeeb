//! Faults on demand, as a tool sees them through the proxy.

use std::pin::pin;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{Instant, timeout};

use super::client::{CLOCK, Demo, FAULTS};
use crate::support::*;

async fn add(demo: &Demo, fault: Value) {
    demo.post::<Value>(FAULTS, fault).await;
}

async fn end_all(demo: &Demo) {
    demo.get::<Value>(format!("DELETE {FAULTS}")).await;
}

async fn until_served(demo: &Demo, target: &str) {
    until("it is served again", async || {
        demo.status(target).await == 200
    })
    .await;
}

#[tokio::test]
async fn in_an_outage_a_tool_gets_errors_and_old_copies_and_then_service() {
    let demo = Demo::start().await;
    let zones = demo.proxy.get(ZONES).await;
    demo.post::<Value>(CLOCK, json!({ "advance": "25h" })).await;
    demo.get::<Value>(CORE.replace('1', &account_id(1))).await;
    demo.get::<Value>(LIVE).await;

    add(&demo, json!({ "status": 503, "for": "10m" })).await;
    let old = demo.proxy.get(ZONES).await;
    assert_eq!(old.assert_ok().body, zones.body);
    assert!(
        old.header("cache-status").contains("stale-if-error"),
        "{old:?}"
    );
    let failed = demo.proxy.get(LIVE).await;
    assert_eq!(
        (failed.status, failed.header("content-type")),
        (503, "text/html")
    );
    assert_eq!(failed.header("proxy-status"), "");

    end_all(&demo).await;
    until_served(&demo, LIVE).await;
}

#[tokio::test]
async fn a_path_picks_the_requests_and_the_newest_fault_applies() {
    let demo = Demo::start().await;
    let boards = "/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top";
    add(
        &demo,
        json!({ "status": 404, "for": "10m", "path": "/api/token/*" }),
    )
    .await;
    add(
        &demo,
        json!({ "status": 500, "for": "10m", "path": boards }),
    )
    .await;
    for (target, status) in [(&*top(1), 500), (LIVE, 404), (MEET, 200), (ZONES, 200)] {
        assert_eq!(demo.status(target).await, status, "{target}");
    }
    end_all(&demo).await;
    assert_eq!(
        (demo.status(top(1)).await, demo.status(LIVE).await),
        (200, 200)
    );
}

#[tokio::test]
async fn a_fault_ends_in_real_time_whatever_the_clock_does() {
    let demo = Demo::start().await;
    add(&demo, json!({ "status": 500, "for": "10m", "path": LIVE })).await;
    demo.post::<Value>(CLOCK, json!({ "advance": "1h" })).await;
    assert_eq!(demo.status(LIVE).await, 500);

    add(
        &demo,
        json!({ "status": 404, "for": "300ms", "path": MEET }),
    )
    .await;
    until_served(&demo, MEET).await;
}

#[tokio::test]
async fn a_dropped_connection_is_the_proxys_to_report() {
    let demo = Demo::start().await;
    add(&demo, json!({ "drop": true, "for": "10m", "path": LIVE })).await;
    demo.proxy.get(LIVE).await.problem(502, "");
    end_all(&demo).await;
    until_served(&demo, LIVE).await;
}

#[tokio::test]
async fn a_delayed_answer_comes_after_its_delay_or_when_the_faults_are_ended() {
    let demo = Demo::start().await;
    add(&demo, json!({ "delay": "400ms", "for": "10m" })).await;
    let asked = Instant::now();
    assert_eq!(demo.status(LIVE).await, 200);
    assert!(asked.elapsed() >= Duration::from_millis(400));

    add(&demo, json!({ "delay": "1h", "for": "10m" })).await;
    let mut status = pin!(demo.status(LIVE));
    assert!(timeout(secs(1), &mut status).await.is_err());
    end_all(&demo).await;
    assert_eq!(status.await, 200);
}

#[tokio::test]
async fn there_are_at_most_a_hundred_at_once() {
    let demo = Demo::start().await;
    let fault = json!({ "status": 404, "for": "10m", "path": LIVE });
    for count in 1..=100 {
        assert_eq!(
            demo.post::<Value>(FAULTS, fault.clone()).await["faults"],
            count
        );
    }
    let line = format!("POST {FAULTS}");
    let refused = demo.proxy.send(&line, &[], fault.to_string()).await;
    refused.problem(400, "DELETE");
    end_all(&demo).await;
    add(&demo, fault).await;
}
