//! Metrics, the log and the status page.

mod clients;
mod counts;
mod edits;
mod failing_routes;
mod routes;
mod suggestions;

use serde_json::Value;

use crate::support::*;

const TOP: &str = "/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top";

#[tokio::test(start_paused = true)]
async fn metrics_count_requests_savings_waits_and_renewals() {
    let world = World::start(&[]).await;
    world
        .get_all([LIVE.into(), LIVE.into(), map(1), map(2), map(3)])
        .await;
    world.get(&map(1)).await;
    world.get("TRACE /").await;
    let metrics = world.get("/_proxy/metrics").await;
    for line in [
        r#"requests_total{api="core",route="/maps/by-uid/",outcome="merged",status="2xx"} 2"#,
        r#"requests_total{api="none",route="none",outcome="refused",status="4xx"} 1"#,
        r#"saved_requests_total{by="cache"} 1"#,
        r#"saved_requests_total{by="sharing"} 1"#,
        r#"saved_requests_total{by="merging"} 2"#,
        r#"token_renewals_total{audience="OAuth",kind="login",result="ok"} 1"#,
        r#"token_expiry_timestamp_seconds{audience="NadeoServices"} 1"#,
        "queue_seconds_sum 1.5",
        "upstream_seconds_count 2",
        "budget_used_total 5",
        "queue_depth 0",
        "ready 1",
    ] {
        assert!(
            metrics.text().contains(&format!("\nnadeo_proxy_{line}")),
            "no {line} in\n{}",
            metrics.text()
        );
    }
}

#[tokio::test]
async fn callers_cannot_add_series_or_grow_the_status() {
    let rig = Rig::start(&[]).await;
    let series_after = async |numbers: std::ops::Range<u64>| {
        for n in numbers {
            for path in [
                format!("/maps/{}", sim::map_id(n)),
                format!("/unknown-{n}/x"),
                "/%ff".into(),
            ] {
                rig.send(&path, &[("x-proxy-caller", &format!("caller {n}"))], "")
                    .await;
            }
        }
        rig.get("/_proxy/metrics")
            .await
            .assert_ok()
            .text()
            .lines()
            .count()
    };
    assert_eq!(series_after(0..1).await, series_after(1..1001).await);
    assert!(rig.get("/_proxy/status").await.body.len() < 20_000);
}

#[tokio::test]
async fn each_request_is_one_plain_line_whatever_the_caller_sends() {
    for format in ["text", "json"] {
        let rig = Rig::start(&[("log_format", format)]).await;
        raw(rig.address, "GET /a%0Ab\"\u{9b}31m?secret=1 HTTP/1.1\r\nHost: localhost\r\nX-Proxy-Caller: x\" status=200\t\u{9b}0m\r\n\r\n").await;
        rig.get("/_proxy/health").await;
        rig.get("/last").await;
        rig.logs("/last").await;
        let log = rig.log();
        let lines: Vec<&str> = log
            .lines()
            .filter(|line| line.contains("outcome"))
            .collect();
        assert!(
            lines.len() == 2 && !log.contains("secret") && !log.contains(['\u{1b}', '\u{9b}']),
            "{log}"
        );
        if format == "json" {
            let events: Vec<Value> = log
                .lines()
                .map(|line| serde_json::from_str(line).unwrap())
                .collect();
            assert_eq!(
                (
                    &events[events.len() - 1]["path"],
                    &events[events.len() - 1]["status"]
                ),
                (&"/last".into(), &404.into())
            );
        }
    }
}

#[tokio::test]
async fn the_page_is_served_under_a_strict_policy_and_holds_no_data() {
    let rig = Rig::start(&[("client_key", "k3y")]).await;
    assert_eq!(rig.get("/").await.redirect_from("/"), "/_proxy/");
    for path in [
        "/_proxy/",
        "/_proxy/page.js",
        "/_proxy/page.css",
        "/_proxy/icon.svg",
        "/favicon.ico",
    ] {
        let reply = rig.get(path).await;
        let policy = reply.assert_ok().header("content-security-policy");
        assert!(
            policy.starts_with("default-src 'none'")
                && !policy.contains("unsafe")
                && !reply.text().contains("DemoAccount")
        );
    }
    rig.get("/_proxy/other").await.problem(404, "no such page");
    rig.get("POST /_proxy/health").await.problem(405, "GET");
    assert!(rig.nadeo.calls().is_empty());
}

#[tokio::test]
#[ignore = "needs Chromium and the npm packages in tests/outside; .ci/run installs them"]
async fn the_page_works_in_a_browser_with_a_key_and_with_markup_from_callers() {
    let rig = Rig::start(&[("client_key", "k3y"), ("rate", "20")]).await;
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/outside/page.mjs");
    let output = run(
        tokio::process::Command::new("node").args([script, &rig.address.port().to_string(), "k3y"]),
        "",
    )
    .await;
    assert_eq!(output.assert_ok().trim(), "the page works");
    assert!(
        rig.nadeo
            .calls()
            .iter()
            .all(|call| !call.target.contains("cross-site"))
    );
}

#[tokio::test]
#[ignore = "needs Chromium and the npm packages in tests/outside; .ci/run installs them"]
async fn the_page_tells_what_goes_on_in_a_demo() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/outside/page-scenes.mjs");
    let mut node = tokio::process::Command::new("node");
    node.args([
        "--test-reporter=tap",
        script,
        env!("CARGO_BIN_EXE_nadeo-proxy"),
    ]);
    let output = run(&mut node, "").await;
    assert!(
        output.assert_ok().contains("\n# pass 14\n"),
        "{}",
        output.out
    );
}

#[tokio::test]
async fn a_released_log_filter_still_picks_the_request_lines() {
    let filter = "error,nadeo_proxy::cli=info,nadeo_proxy::admin=info";
    let rig = Rig::start(&[("log", filter)]).await;
    rig.get(LIVE).await.assert_ok();
    rig.logs("outcome=forwarded").await;
    assert!(!rig.log().contains("logged in"));
}
