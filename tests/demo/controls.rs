//! Who may call the routes under `/_proxy/demo/`, and what they do with bad input.

use serde_json::{Value, json};

use super::client::{CLOCK, Demo, FAULTS, RECORDS, RESET};
use crate::support::*;

#[tokio::test]
async fn they_do_not_exist_outside_the_demo() {
    let rig = Rig::start(&[]).await;
    for route in [RECORDS, CLOCK, FAULTS, RESET] {
        let reply = rig.send(&format!("POST {route}"), &[], "{}").await;
        reply.problem(404, "no such page");
    }
    assert!(rig.nadeo.calls().is_empty());
}

#[tokio::test]
async fn they_need_the_owners_key_and_refuse_other_sites() {
    let home = tempfile::tempdir().unwrap();
    let key = "a-long-enough-client-key";
    let settings = [
        ("listen", "127.0.0.1:0"),
        ("client_key", key),
        ("read_only", "true"),
    ];
    let demo = Process::start(command(home.path(), &settings).arg("demo")).await;
    for (method, route, body) in [
        ("POST", RECORDS, json!({ "mapUid": map_uid(1) })),
        ("POST", CLOCK, json!({ "advance": "1h" })),
        ("POST", FAULTS, json!({ "drop": true, "for": "1s" })),
        ("DELETE", FAULTS, Value::Null),
        ("POST", RESET, Value::Null),
    ] {
        let line = format!("{method} {route}");
        let send = async |headers| demo.send(&line, headers, body.to_string()).await;
        let owner = [("x-proxy-key", key)];
        let other_site = [owner[0], ("origin", "https://example.org")];
        send(&[]).await.problem(401, "client_key");
        assert_eq!(send(&other_site).await.status, 403);
        send(&owner).await.assert_ok();
    }
}

#[tokio::test]
async fn a_wrong_method_is_told_the_right_ones() {
    let demo = Demo::start().await;
    for (route, allowed) in [
        (RECORDS, "POST"),
        (CLOCK, "POST"),
        (FAULTS, "POST, DELETE"),
        (RESET, "POST"),
    ] {
        let reply = demo.proxy.get(route).await;
        assert_eq!(reply.problem(405, allowed).header("allow"), allowed);
    }
}

#[tokio::test]
async fn a_wrong_route_is_told_the_demos_routes() {
    let demo = Demo::start().await;
    for line in [
        "POST /_proxy/demo/record",
        "POST /_proxy/demo/records/1",
        "GET /_proxy/demo/",
        "GET /_proxy/demo",
    ] {
        let reply = demo.proxy.get(line).await;
        reply.problem(404, "records, clock, faults and reset");
    }
}

#[tokio::test]
async fn bad_input_gets_a_400_that_names_the_field_and_changes_nothing() {
    let demo = Demo::with(&["--now", "2025-06-10T12:00:00Z"]).await;
    let before: Value = demo.get(top(1)).await;
    let uid = map_uid(1);
    let record = |field: &str, value: Value| json!({ "mapUid": uid, field: value });
    let by = |value: Value| json!({ "mapUid": uid, "accountId": account_id(8), "by": value });
    let fault = |field: &str, value: Value| json!({ "status": 503, "for": "1h", field: value });
    for (route, body, words) in [
        (RECORDS, json!({}), "`mapUid` is missing"),
        (RECORDS, json!({ "mapUid": 1 }), "`mapUid` must"),
        (
            RECORDS,
            json!({ "mapUid": map_uid(99_999) }),
            "`mapUid` is not",
        ),
        (
            RECORDS,
            record("accountId", json!("SimPlayer1")),
            "`accountId`",
        ),
        (
            RECORDS,
            record("accountId", json!(account_id(1201))),
            "--any-id",
        ),
        (RECORDS, record("time", json!(0)), "`time`"),
        (RECORDS, record("time", json!(-1)), "`time`"),
        (RECORDS, record("time", json!(19.5)), "`time`"),
        (RECORDS, record("time", json!("19000")), "`time`"),
        (RECORDS, record("time", json!(u64::MAX)), "`time` beats no"),
        (RECORDS, record("score", json!(1)), "`score` is unknown"),
        (RECORDS, record("a\nb", json!(1)), "`a\\nb` is unknown"),
        (
            RECORDS,
            json!({ "mapUid": uid, "accountId": account_id(8), "time": 27_020 }),
            "`time` is slower than this player's record, which is 27019",
        ),
        (RECORDS, record("by", json!(200)), "`accountId` is missing"),
        (RECORDS, by(json!(0)), "`by` must be a whole"),
        (RECORDS, by(json!(-200)), "`by` must be a whole"),
        (RECORDS, by(json!("200")), "`by` must be a whole"),
        (RECORDS, by(json!(27_019)), "`by` must be less"),
        (RECORDS, by(json!(u64::MAX)), "`by` must be less"),
        (RECORDS, record("remove", json!("yes")), "`remove` must"),
        (
            RECORDS,
            json!({ "mapUid": uid, "remove": true, "time": 9000 }),
            "one of `time`, `by` and `remove`",
        ),
        (
            RECORDS,
            json!({ "mapUid": uid, "accountId": account_id(8), "by": 1, "time": 9000 }),
            "one of `time`, `by` and `remove`",
        ),
        (
            RECORDS,
            json!({ "mapUid": uid, "remove": true, "accountId": "SimPlayer1" }),
            "`accountId` is not",
        ),
        (RECORDS, json!([uid]), "JSON object"),
        (RECORDS, json!({ "mapUid": "x".repeat(5000) }), "4 KiB"),
        (CLOCK, json!({}), "`advance`"),
        (CLOCK, json!({ "advance": 3600 }), "`advance`"),
        (CLOCK, json!({ "advance": "-1h" }), "`advance`"),
        (
            CLOCK,
            json!({ "advance": "5M" }),
            "`advance` has a capital `M`",
        ),
        (
            CLOCK,
            json!({ "advance": "80years" }),
            "`advance` is too long",
        ),
        (
            CLOCK,
            json!({ "advance": "18446744073709551615s" }),
            "`advance`",
        ),
        (CLOCK, json!({ "advance": "1d", "now": "" }), "`now`"),
        (FAULTS, json!({ "status": 503 }), "`for` is missing"),
        (
            FAULTS,
            json!({ "for": "1h" }),
            "`status`, `delay` and `drop`",
        ),
        (FAULTS, json!({ "drop": "yes", "for": "1h" }), "`drop`"),
        (FAULTS, json!({ "delay": "soon", "for": "1h" }), "`delay`"),
        (FAULTS, fault("drop", json!(true)), "exactly one"),
        (FAULTS, fault("status", json!(200)), "`status`"),
        (FAULTS, fault("status", json!(66_039)), "`status`"),
        (FAULTS, fault("for", json!("0s")), "`for`"),
        (FAULTS, fault("for", json!("2d")), "`for`"),
        (FAULTS, fault("path", json!("zones")), "`path`"),
        (
            FAULTS,
            fault("path", json!("/live/api/*")),
            "`path` must look like",
        ),
    ] {
        let line = format!("POST {route}");
        let reply = demo.proxy.send(&line, &[], body.to_string()).await;
        reply.problem(400, words);
    }
    assert_eq!(demo.get::<Value>(top(1)).await, before);
    let clock: Value = demo.post(CLOCK, json!({ "advance": "0s" })).await;
    assert!(clock["now"].as_str().unwrap().starts_with("2025-06-10T12:"));
}

#[tokio::test]
async fn a_fault_on_no_documented_route_gets_a_warning() {
    let demo = Demo::start().await;
    for path in [
        "/api/token/leaderboard/*",
        "/v2/authentication/*",
        "/api/token/leaderbord/*",
    ] {
        let fault = json!({ "status": 503, "for": "1h", "path": path });
        demo.post::<Value>(FAULTS, fault).await;
    }
    // The log keeps its order, so this line comes after any warning.
    demo.get::<Value>(ZONES).await;
    demo.proxy.logs(ZONES).await;
    assert_eq!(demo.proxy.log().matches("may never happen").count(), 1);
}
