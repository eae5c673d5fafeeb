//! After a reset, a test finds nothing of the one before it.

use serde_json::{Value, json};

use super::client::{CLOCK, Demo, FAULTS, RECORDS, RESET};
use crate::support::*;

/// With `intercept` the demo has a state folder, which keeps the holds and waits too.
const WITH_AND_WITHOUT_FOLDER: [&[&str]; 2] = [&[], &["--intercept"]];

async fn reset(demo: &Demo) {
    demo.get::<Value>(format!("POST {RESET}")).await;
}

async fn fail(demo: &Demo, status: u16) {
    let fault = json!({ "status": status, "for": "1h" });
    demo.post::<Value>(FAULTS, fault).await;
}

async fn report(demo: &Demo) -> Value {
    demo.get("/_proxy/status").await
}

/// No request may wait in these demos, so one that is held fails.
async fn impatient(flags: &[&str]) -> Demo {
    Demo::with(&[flags, &["--rate", "off", "--max-wait", "1ms"]].concat()).await
}

#[tokio::test]
async fn records_and_copies_are_undone_and_the_clock_stays() {
    let demo = Demo::with(&["--now", "2025-06-10T12:00:00Z"]).await;
    demo.post::<Value>(CLOCK, json!({ "advance": "1d" })).await;
    let boards = async || -> [Value; 2] { [demo.get(top(1)).await, demo.get(top(2)).await] };
    let at_first = boards().await;
    demo.post::<Value>(RECORDS, json!({ "mapUid": map_uid(1) }))
        .await;
    demo.post::<Value>(RECORDS, json!({ "mapUid": map_uid(2), "remove": true }))
        .await;
    let is_cached = async || {
        demo.proxy
            .get(ZONES)
            .await
            .header("cache-status")
            .contains("hit")
    };
    assert_eq!((is_cached().await, is_cached().await), (false, true));

    let line = format!("POST {RESET}");
    let refused = demo.proxy.send(&line, &[], r#"{"clock": true}"#).await;
    refused.problem(400, "`clock` is unknown");
    assert_ne!(boards().await, at_first);

    reset(&demo).await;
    assert_eq!(boards().await, at_first);
    assert!(!is_cached().await);
    let clock: Value = demo.post(CLOCK, json!({ "advance": "0s" })).await;
    assert!(clock["now"].as_str().unwrap().starts_with("2025-06-11T12:"));
}

#[tokio::test]
async fn after_an_outage_a_request_is_served_at_once() {
    for flags in WITH_AND_WITHOUT_FOLDER {
        let demo = impatient(flags).await;
        fail(&demo, 403).await;
        until("Live is held", async || {
            demo.proxy
                .get(LIVE)
                .await
                .text()
                .contains("holds requests back")
        })
        .await;
        reset(&demo).await;
        assert_eq!(report(&demo).await["problems"], json!([]));
        assert_eq!(demo.status(LIVE).await, 200);
    }
}

#[tokio::test]
async fn after_a_429_a_request_is_served_at_once() {
    for flags in WITH_AND_WITHOUT_FOLDER {
        let demo = impatient(flags).await;
        fail(&demo, 429).await;
        assert_eq!(demo.status(LIVE).await, 429);
        reset(&demo).await;
        assert_eq!(demo.status(MEET).await, 200);
    }
}

#[tokio::test]
async fn after_a_refused_login_a_request_is_served_at_once() {
    for flags in WITH_AND_WITHOUT_FOLDER {
        let demo = Demo::with(flags).await;
        fail(&demo, 401).await;
        demo.post::<Value>(CLOCK, json!({ "advance": "2d" })).await;
        demo.proxy
            .get(LIVE)
            .await
            .problem(503, "the next try is in");
        reset(&demo).await;
        assert_eq!(demo.status(LIVE).await, 200);
    }
}
