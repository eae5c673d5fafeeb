//! That the contract test finds what differs, covers the catalogue, and is safe to run and to paste.

use std::sync::Arc;

use axum::extract::Request;
use parking_lot::Mutex;
use serde_json::json;
use tower::ServiceExt;

use super::reader::{MOST_REQUESTS, POSTS_THAT_READ};
use super::report::Report;
use super::{DURING_A_CUP, run, run_on_demo, schema};
use crate::support::*;

const KEY: &str = "a-key-of-some-length";

/// Between two cups.
async fn strict_nadeo(server_account: bool) -> Nadeo {
    let options = Options {
        strict: true,
        finite: true,
        server_account,
        start: Some(secs(1_757_541_600)),
        ..Options::default()
    };
    Nadeo::with(options, None).await
}

#[track_caller]
fn assert_says(report: &Report, lines: &[&str]) {
    let text = report.to_string();
    for line in lines {
        assert!(text.contains(line), "{line}\n{text}");
    }
    for value in [
        "-0000-",
        "DemoMap",
        "Sim",
        "LID-",
        "simulated",
        "127.0.0.1",
        KEY,
    ] {
        assert!(!text.contains(value), "{value}\n{text}");
    }
}

#[tokio::test]
async fn it_reads_every_route_that_the_demo_has_ids_for() {
    let report = run_on_demo(&["--strict", "--messy", "--now", DURING_A_CUP]).await;
    assert!(report.passes(), "{report}");
    let skipped = report.unchecked.values().flatten();
    let mut routes: Vec<&str> = skipped.filter_map(|it| it.strip_prefix("GET ")).collect();
    routes.sort_unstable();
    assert_eq!(
        routes,
        [
            "/api/token/club/{clubId}/room/{activityId}/get-password",
            "/api/token/map-review/{reviewType}/connect",
            "/api/user",
            "/api/user/clubs/admin",
            "/api/user/maps/favorite",
            "/maps/by-account/",
            "/storageObjects/{storageObjectId}",
        ]
    );
}

#[tokio::test]
async fn it_reports_the_demo_without_strict() {
    let report = run_on_demo(&["--now", DURING_A_CUP]).await;
    assert!(!report.passes() && !report.is_cut_short, "{report}");
    assert_says(
        &report,
        &[
            "GET /api/token/club/{clubId}/member: with no length and offset: expected a refusal, got 200 with a JSON object",
            "from one who is no admin: expected a refusal",
            "a track's start in January: expected 18:00 UTC",
            "a cup's length: expected 2 to 3 hours",
            "competition.partition: expected other platforms' cups too",
            "answer.joinLink, after the end: expected null, got string",
            "two months after the match: expected 404, got 200",
        ],
    );
}

#[tokio::test]
async fn it_reports_a_null_and_a_record_that_differs_and_goes_on() {
    let nadeo = strict_nadeo(false).await;
    nadeo.script(|seen| {
        let body = match seen.path() {
            "/zones/" => json!([{ "zoneId": null, "name": "SimZone" }]),
            "/api/display-names" => json!({ account_id(1): null }),
            "/v2/mapRecords/by-id/" => json!([{ "accountId": account_id(0) }]),
            _ => return None,
        };
        Some(Fault::Answer(answer(200, &[], body.to_string())))
    });
    let proxy = nadeo.proxy(&[]).await;
    let report = run(&proxy.address.to_string(), None).await;
    assert_says(
        &report,
        &[
            "GET /zones/: answer[].zoneId: expected string, got null",
            "GET /zones/: answer[].parentId: expected this field, got none",
            "GET /api/display-names: answer.*: expected string, got null",
            "the record by its ID: expected the record by account, got another accountId",
        ],
    );
    assert!(report.read.contains("GET /api/matches/{matchId}"));
    assert!(!report.passes());
}

#[tokio::test]
async fn it_passes_with_a_server_account_a_key_and_no_oauth_and_reads_past_the_cache() {
    let nadeo = strict_nadeo(true).await;
    let proxy = nadeo
        .proxy(&[NO_OAUTH[0], NO_OAUTH[1], ("client_key", KEY)])
        .await;
    proxy
        .send(ZONES, &[("x-proxy-key", KEY)], "")
        .await
        .assert_ok();
    let report = run(&format!("http://{}/", proxy.address), Some(KEY)).await;
    assert!(report.passes() && report.read.len() > 60, "{report}");
    assert_says(
        &report,
        &["a dedicated server's", "no working OAuth application"],
    );
    assert_eq!(nadeo.count(ZONES), 2);
    for seen in nadeo.calls() {
        assert!(seen.method == "GET" || POSTS_THAT_READ.contains(&seen.path()));
    }

    let report = run(&proxy.address.to_string(), Some("another")).await;
    assert!(!report.passes() && report.requests == 4, "{report}");
    assert_says(&report, &["the proxy itself answered 401", "CONTRACT_KEY"]);
}

#[tokio::test]
async fn whatever_fails_it_sends_no_five_failing_requests_in_a_row() {
    let faults: [fn(usize, &str) -> bool; 5] = [
        |_, _| false,
        |_, _| true,
        |count, _| count > 40,
        |count, _| count % 3 != 0,
        |count, target| count > 20 && target.starts_with("/api/token/"),
    ];
    let nadeo = strict_nadeo(false).await;
    let proxy = nadeo.proxy(&[]).await;
    for (case, fails) in faults.into_iter().enumerate() {
        let (report, statuses) = run_with_faults(&proxy, fails, 502).await;
        let mut failures = statuses.split(|status| *status < 400);
        assert!(failures.all(|run| run.len() < 5), "{case}: {statuses:?}");
        assert!(statuses.len() == report.requests && report.requests <= MOST_REQUESTS);
        assert_eq!(report.passes(), case == 0, "{case}: {report}");
        assert_says(&report, &[]);
        if case == 4 {
            assert!(report.read.contains("GET /api/competitions"), "{report}");
        }
    }
    let (_, maintenance_pages) = run_with_faults(&proxy, |_, _| true, 200).await;
    assert!(maintenance_pages.len() < 5, "{maintenance_pages:?}");
}

/// Stands before the proxy, and gives the requests that `fails` picks a web page with `status`.
/// Returns each one's status too.
async fn run_with_faults(
    proxy: &Process,
    fails: fn(usize, &str) -> bool,
    status: u16,
) -> (Report, Vec<u16>) {
    let statuses = Arc::new(Mutex::new(Vec::new()));
    let (log, address) = (Arc::clone(&statuses), proxy.address);
    let relay = async move |request: Request| {
        let (head, body) = request.into_parts();
        let count = log.lock().len();
        let page = http::Response::builder().header("content-type", "text/html");
        let mut response = page.status(status).body(axum::body::Body::empty()).unwrap();
        if !fails(count, head.uri.path()) {
            let body = axum::body::to_bytes(body, 1 << 20).await.unwrap();
            let reply = send(address, Request::from_parts(head, body)).await;
            *response.status_mut() = reply.status.try_into().unwrap();
            *response.headers_mut() = reply.headers;
            *response.body_mut() = reply.body.into();
        }
        log.lock().push(response.status().as_u16());
        response
    };
    let router = axum::Router::new().fallback(relay);
    let service = hyper::service::service_fn(move |request| router.clone().oneshot(request));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let io = hyper_util::rt::TokioIo::new(stream);
            tokio::spawn(
                hyper::server::conn::http1::Builder::new().serve_connection(io, service.clone()),
            );
        }
    });
    let report = run(&url, None).await;
    let statuses = statuses.lock().clone();
    (report, statuses)
}

#[test]
fn a_schema_is_followed_through_its_choices_and_its_exceptions() {
    let room = json!({ "$ref": "#/components/schemas/Room" });
    let found = |field: &str, value| {
        let all = schema::differences(&room, &json!({ field: value }));
        let own = all
            .into_iter()
            .filter(|it| it.subject.starts_with(&format!("answer.{field}")));
        own.map(|it| format!("{} {}", it.subject, it.came))
            .collect::<Vec<_>>()
    };
    assert_eq!(found("scriptSettings", json!([])), [""; 0]);
    assert_eq!(found("maps", json!({ "0": "uid" })), [""; 0]);
    assert_eq!(found("serverInfo", json!(null)), [""; 0]);
    assert_eq!(
        found("serverInfo", json!(1.5)),
        ["answer.serverInfo number"]
    );
    assert_eq!(found("maps", json!([true])), ["answer.maps[] boolean"]);
    let server = found("serverInfo", json!({ "playerCount": "3" }));
    assert!(server.contains(&"answer.serverInfo.playerCount string".to_owned()));
}
