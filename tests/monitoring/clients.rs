//! What each client asked, cost and was refused.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use super::TOP;
use crate::support::*;

const SITE: &str = "[site]\npublic = true\nallow = ['/zones/']\n";
const FRIEND: &str = "[friend]\nkey = 'friends-key'\nallow = ['/api/token/club/{clubId}']\n";
const AS_OWNER: Settings<'_> = &[("x-proxy-key", "owners-key")];
const AS_FRIEND: Settings<'_> = &[("x-proxy-key", "friends-key")];
const REQUESTS: [(&str, Settings<'_>); 9] = [
    (ZONES, &[]),
    (ZONES, &[]),
    (ZONES, &[]),
    ("/api/token/club/1", AS_FRIEND),
    ("/api/token/club/2", AS_FRIEND),
    ("/api/token/club/2/member?key=friends-key", AS_FRIEND),
    // As `exec` does at its start.
    ("/_proxy/status", AS_FRIEND),
    (MEET, AS_OWNER),
    (MEET, &[("x-proxy-key", "wrong-key")]),
];

fn access(file: &tempfile::TempPath) -> [(&str, &str); 2] {
    [
        ("client_key", "owners-key"),
        ("clients_file", file.to_str().unwrap()),
    ]
}

#[tokio::test]
async fn the_status_and_the_metrics_count_each_client_and_show_no_key() {
    let file = rules(&format!(
        "{SITE}{FRIEND}[idle]\nkey = 'idle-key'\nallow = ['*']"
    ));
    let rig = Rig::start(&access(&file)).await;
    for (line, headers) in REQUESTS {
        rig.send(line, headers, "").await;
    }
    let status = rig.send("/_proxy/status", AS_OWNER, "").await;
    let clients = status.json()["clients"].take();
    let row = |it: &Value| {
        json!([
            it["name"],
            it["kind"],
            it["asked"],
            it["sent"],
            it["refused"]
        ])
    };
    assert_eq!(
        Value::from_iter(clients.as_array().unwrap().iter().map(row)),
        json!([
            ["friend", "key", 4, 2, 2],
            ["site", "public", 3, 1, 0],
            ["owner", "owner", 1, 1, 0],
            ["(unknown)", "other", 1, 0, 1],
            ["idle", "key", 0, 0, 0],
        ])
    );
    let refusal = &clients[0]["last_refusal"];
    assert_eq!(refusal["path"], "/api/token/club/2/member");
    assert_eq!(refusal["status"], 403);

    let metrics = rig.send("/_proxy/metrics", AS_OWNER, "").await;
    for (name, count) in [("asked", 4), ("sent", 2), ("refused", 2)] {
        let line = format!("nadeo_proxy_client_{name}_total{{client=\"friend\"}} {count}\n");
        assert!(metrics.text().contains(&line), "{}", metrics.text());
    }
    let listen = rig.address.to_string();
    let mut command = rig.nadeo.command(&[("listen", &listen), access(&file)[0]]);
    let table = run(command.arg("status"), "").await;
    for words in [
        "friend: 4 asked, 2 sent, 2 refused",
        "can add \"/api/token/club/{clubId}/member\"",
    ] {
        assert!(table.assert_ok().contains(words), "{}", table.out);
    }
    for text in [status.text(), metrics.text(), &table.out, &rig.log()] {
        assert!(!text.contains("-key"), "{text}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_is_removed_keeps_its_row() {
    let file = rules(FRIEND);
    let world = World::start(&access(&file)).await;
    world.send(&club(1), AS_FRIEND, "").await.assert_ok();
    std::fs::write(&file, SITE).unwrap();
    sleep(secs(2)).await;
    let status = world.send("/_proxy/status", AS_OWNER, "").await.json();
    assert_eq!(status["clients"][0]["kind"], "removed");
    assert_eq!(status["clients"][0]["sent"], 1);
}

#[tokio::test(start_paused = true)]
async fn the_log_has_a_line_for_each_minute_in_which_a_named_client_did_anything() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let writer = Arc::new(log.reopen().unwrap());
    let subscriber = tracing_subscriber::fmt()
        .with_ansi(false)
        .with_writer(writer);
    let _guard = tracing::subscriber::set_default(subscriber.finish());
    let file = rules(&format!("{SITE}{FRIEND}"));
    let mut world = World::start(&access(&file)).await;
    world.proxy.keep_history();
    for (line, headers) in REQUESTS {
        world.send(line, headers, "").await;
    }
    sleep(secs(60)).await;
    world.get(ZONES).await;
    sleep(secs(180)).await;

    let log = std::fs::read_to_string(&log).unwrap();
    let lines = log
        .lines()
        .filter_map(|line| line.split_once("last minute "));
    assert_eq!(
        Vec::from_iter(lines.map(|(_, fields)| fields)),
        [
            "client=\"friend\" asked=4 sent=2 refused=2",
            "client=\"site\" asked=3 sent=1 refused=0",
            "client=\"site\" asked=1 sent=0 refused=0",
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn asking_for_the_status_with_no_key_is_nobodys_refusal() {
    for clients in [SITE, FRIEND] {
        let file = rules(clients);
        let world = World::start(&access(&file)).await;
        let refused = async || {
            let status = world.send("/_proxy/status", AS_OWNER, "").await.json();
            status["counters"]["refused"].clone()
        };
        let first_look = world.get("/_proxy/status").await;
        first_look.problem(401, "`client_key`");
        assert_eq!(refused().await, 0);
        world.get("/_proxy/metrics").await;
        let wrong_key = [("x-proxy-key", "wrong-key")];
        world.send("/_proxy/status", &wrong_key, "").await;
        assert_eq!(refused().await, 2);
    }
}

/// Visitors, who each ask for another leaderboard.
fn visit(world: &World, count: u64) -> Vec<JoinHandle<Reply>> {
    Vec::from_iter((0..count).map(|n| tokio::spawn(world.get(&top(n)))))
}

fn site_with(fields: &str) -> tempfile::TempPath {
    rules(&format!(
        "[site]\npublic = true\nallow = ['{TOP}']\n{fields}"
    ))
}

#[tokio::test(start_paused = true)]
async fn the_time_to_clear_the_queue_is_what_it_takes_at_a_clients_own_rate() {
    for (rate, seconds) in [("0.5", 38), ("100", 10)] {
        let file = site_with(&format!("rate = {rate}"));
        let world = World::start(&access(&file)).await;
        let started = Instant::now();
        let visitors = visit(&world, 20);
        sleep(Duration::from_millis(100)).await;
        let status = world.send("/_proxy/status", AS_OWNER, "").await.json();
        assert_eq!(status["queue"]["waiting"], 19);
        assert_eq!(status["queue"]["wait_seconds"], seconds);
        join_all(visitors).await;
        assert!(started.elapsed().abs_diff(secs(seconds)) < secs(1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_names_a_clients_rate_if_that_is_what_holds_it_up() {
    for (rate, words, is_own_rate) in [
        ("0.5", "queue is full", true),
        ("0.01", "`max_wait`", true),
        ("100", "queue is full", false),
    ] {
        let file = site_with(&format!("rate = {rate}"));
        let world = World::start(&access(&file)).await;
        let last = visit(&world, 100).pop().unwrap().await.unwrap();
        assert!(!last.problem(429, words).header("retry-after").is_empty());
        let status = world.send("/_proxy/status", AS_OWNER, "").await.json();
        let problem = status["problems"][0].as_str().unwrap();
        for words in ["the client `site`", "`rate` or `cache`"] {
            assert_eq!(problem.contains(words), is_own_rate, "{problem}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_write_names_all_that_it_lacks() {
    let write = format!("POST /api/token/map/favorite/{}/add", map_uid(1));
    for (fields, names_path, names_writes) in [
        ("allow = ['/zones/']", true, true),
        ("allow = ['/zones/']\nwrites = true", true, false),
        ("allow = ['*']", false, true),
    ] {
        let file = rules(&format!("{SITE}[friend]\nkey = 'friends-key'\n{fields}"));
        let world = World::start(&access(&file)).await;
        let reply = world.send(&write, AS_FRIEND, "").await;
        let text = reply.problem(403, "`friend`").text();
        assert_eq!(
            text.contains("/favorite/{mapUid}/add"),
            names_path,
            "{text}"
        );
        assert_eq!(text.contains("`writes = true`"), names_writes, "{text}");
        world.get(&write).await.problem(403, "as it is public");
    }
}
