//! What each client asked, cost and was refused.

use std::sync::Arc;

use serde_json::{Value, json};
use tokio::time::sleep;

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
