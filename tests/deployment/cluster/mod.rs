//! Three real replicas, a real Redis and the strict simulator.

mod replicas;
mod snapshot;

use tokio::time::{Instant, sleep};

use crate::support::*;
use replicas::{Cluster, RATE, sender};

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn replicas_share_one_login_an_audience_and_one_budget_fairly() {
    let mut cluster = Cluster::start(8).await;
    cluster.load(0);
    cluster.more_calls(20).await;
    assert_eq!(
        cluster.replicas[0].status().await["budget"]["rate"],
        f64::from(RATE),
        "one busy replica has the whole budget"
    );
    cluster.load(1);
    cluster.load(2);
    let calls = cluster.more_calls(150).await;
    for replica in 0..3 {
        assert!(calls.iter().filter(|call| sender(call) == replica).count() >= 35);
    }
    cluster.more_refreshes(6).await;
    assert_eq!(cluster.nadeo.logins(), 2);

    let keys = cluster.redis.command(&["keys", "*"]).await;
    assert_eq!(keys.matches(":chain:").count(), 3);
    for key in keys.lines() {
        assert!(
            key.starts_with("nadeo-proxy:v1:")
                && cluster.redis.command(&["ttl", key]).await.trim() != "-1",
            "{key}"
        );
    }
    for key in keys.lines().filter(|key| key.contains(":chain:")) {
        let stored = cluster.redis.command(&["hgetall", key]).await;
        assert!(
            stored.contains("sealed")
                && !stored.contains("eyJhbGci")
                && !stored.contains("eyJ0eXAi")
                && !stored.contains("expires_ms")
        );
    }
    cluster.finish().await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_429_pauses_every_replica() {
    let cluster = Cluster::start(3600).await;
    cluster
        .nadeo
        .script(|_| Some(Fault::Answer(answer(429, &[("retry-after", "300")], ""))));
    assert_eq!(cluster.replicas[0].get(LIVE).await.status, 429);
    for replica in &cluster.replicas {
        until("it knows of the pause", async || {
            replica.status().await["budget"]["paused_seconds"].as_u64() > Some(200)
        })
        .await;
        replica.get(MEET).await.problem(429, "Retry-After");
    }
    assert_eq!(cluster.nadeo.calls().len(), 1);
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_lease_holder_that_is_frozen_or_killed_is_replaced() {
    let mut cluster = Cluster::start(12).await;
    cluster.load_all();
    // Each holder has spent the refresh token and lost the answer, which costs one login.
    let (frozen, release) = cluster.catch_lease_holder().await;
    cluster.abandon(frozen);
    cluster.replicas[frozen].signal("STOP");
    drop(release);
    until("another has logged in", async || {
        cluster.nadeo.logins() == 3
    })
    .await;
    cluster.more_calls(30).await;
    cluster.replicas[frozen].signal("CONT");
    cluster.load(frozen);
    cluster.all_connected().await;
    cluster.more_refreshes(4).await;
    assert_eq!(
        cluster.nadeo.logins(),
        3,
        "the replica that woke brought back an old chain"
    );

    let (killed, _release) = cluster.catch_lease_holder().await;
    cluster.abandon(killed);
    cluster.replicas[killed].kill().await;
    cluster.more_refreshes(4).await;
    assert_eq!(cluster.nadeo.logins(), 4);
    assert!(
        cluster
            .nadeo
            .calls()
            .iter()
            .all(|call| call.authorised || sender(call) == frozen)
    );
    cluster.finish().await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn emptying_or_restarting_redis_costs_no_request_and_no_login() {
    let mut cluster = Cluster::start(12).await;
    cluster.load_all();
    for restart in [false, true] {
        cluster.more_refreshes(2).await;
        cluster.more_calls(30).await;
        if restart {
            cluster.redis.server.kill().await;
            cluster.redis.server = Redis::serve(&cluster.redis.host, &[]).await;
        } else {
            cluster.redis.command(&["flushall"]).await;
        }
    }
    cluster.more_refreshes(4).await;
    cluster.all_connected().await;
    assert_eq!(cluster.nadeo.logins(), 2);
    cluster.finish().await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn while_redis_hangs_replicas_keep_to_their_shares_and_renew_alone() {
    let mut cluster = Cluster::start(8).await;
    cluster.load_all();
    cluster.redis.server.signal("STOP");
    for replica in &cluster.replicas {
        replica.logs("keeps to 1/3 of the rate").await;
        assert!(
            replica.status().await["problems"]
                .to_string()
                .contains("Redis is away")
        );
    }
    cluster.more_refreshes(12).await;
    cluster.redis.server.signal("CONT");
    cluster.all_connected().await;
    cluster.more_refreshes(6).await;
    // Of three replicas with one refresh token, two had to log in, for each audience.
    assert_eq!(cluster.nadeo.logins(), 2 + 4);
    cluster.finish().await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_redis_that_keeps_stalling_does_not_stop_renewals() {
    let mut cluster = Cluster::start(8).await;
    cluster.load_all();
    let before = cluster.nadeo.refreshes();
    until("tokens are refreshed all the same", async || {
        cluster.redis.command(&["client", "pause", "900"]).await;
        cluster.more_calls(20).await;
        cluster.nadeo.refreshes() >= before + 6
    })
    .await;
    cluster.finish().await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn replicas_that_join_while_redis_stalls_keep_the_total_when_it_dies() {
    let mut cluster = Cluster::empty(3600).await;
    cluster.replicas = cluster.spawn(&["0"], RATE).await;
    let stall = async || {
        cluster.redis.server.signal("STOP");
        sleep(secs(1)).await;
        cluster.redis.server.signal("CONT");
        sleep(secs(1)).await;
    };
    stall().await;
    let mut late = Vec::new();
    for number in ["1", "2"] {
        late.extend(cluster.spawn(&[number], RATE).await);
        stall().await;
    }
    cluster.redis.server.kill().await;
    cluster.replicas.extend(late);
    cluster.load_all();
    cluster.more_calls(100).await;
    cluster.finish().await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn the_others_leave_room_for_a_replica_that_alone_is_cut_off() {
    let mut cluster = Cluster::empty(3600).await;
    let user = ["acl", "setuser", "cut", "on", ">secret", "~*", "+@all"];
    cluster.redis.command(&user).await;
    let url = format!("redis://cut:secret@{}:16379", cluster.redis.host);
    cluster.replicas = cluster.spawn(&["0", "1"], RATE).await;
    let cut_off = cluster.spawn_one("2", &url, RATE).await;
    cluster.replicas.push(cut_off);
    cluster.all_connected().await;
    cluster.load_all();
    cluster.redis.command(&["acl", "deluser", "cut"]).await;
    let calls = cluster.more_calls(140).await;
    assert!(calls.iter().filter(|call| sender(call) == 2).count() >= 20);
    cluster.finish().await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn an_eased_pace_stays_eased_when_redis_hangs_returns_and_is_emptied() {
    const SUSTAINED: u32 = RATE / 2;
    // Each replica may be one request ahead, and one more may be on its way at the start.
    const AHEAD: u64 = 6;
    let mut cluster = Cluster::empty(3600).await;
    cluster.replicas = cluster.spawn(&["0", "1", "2"], SUSTAINED).await;
    cluster.all_connected().await;
    let key = cluster.redis.command(&["keys", "*:pace"]).await;
    let use_up_burst = "redis.call('HSET', KEYS[1], 'debt', (redis.call('TIME')[1] + 61) * 1e6)";
    let eased = Instant::now();
    let seed = ["eval", use_up_burst, "1", key.trim()];
    cluster.redis.command(&seed).await;
    let before = cluster.nadeo.calls().len();
    cluster.load_all();
    let check = async |calls| {
        cluster.more_calls(calls).await;
        let sent = (cluster.nadeo.calls().len() - before) as u64;
        let took = eased.elapsed();
        assert!(
            took >= secs(sent.saturating_sub(AHEAD)) / SUSTAINED,
            "{sent} requests in {took:?}"
        );
    };
    check(20).await;
    cluster.redis.server.signal("STOP");
    check(40).await;
    cluster.redis.server.signal("CONT");
    check(50).await;
    cluster.redis.command(&["flushall"]).await;
    check(40).await;
    cluster.finish().await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_busy_replica_that_cannot_log_in_adopts_anothers_token() {
    let (nadeo, redis) = (Nadeo::start().await, Redis::start().await);
    nadeo.script(|seen| (seen.is_auth() && sender(seen) == 0).then(|| status(401)));
    let unlucky = Process::start(&mut nadeo.command(&[
        ("redis_url", &redis.url()),
        ("user_agent", "0"),
        ("state_dir", "0"),
    ]))
    .await;
    unlucky.get(LIVE).await.problem(503, "refused");
    // Replicas share the back-off, so the other's login is `doctor`'s.
    let mut lucky = nadeo.command(&[("redis_url", &redis.url()), ("user_agent", "1")]);
    run(lucky.arg("doctor"), "").await.assert_ok();
    until("it serves", async || unlucky.get(LIVE).await.status == 200).await;
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn replicas_share_a_refusal_and_redis_shows_no_credential() {
    let (nadeo, redis) = (Nadeo::start().await, Redis::start().await);
    let url = redis.url();
    for folder in ["0", "1", "2", "3"] {
        let settings = [
            ("redis_url", &*url),
            ("state_dir", folder),
            ("password", "mistyped"),
        ];
        let mut replica = Process::start(&mut nadeo.command(&settings)).await;
        for path in [CORE, LIVE] {
            replica.get(path).await.problem(503, "`password`");
        }
        replica.stop().await;
    }
    assert_eq!(nadeo.logins(), 2);
    let keys = redis.command(&["keys", "*:backoff:*"]).await;
    assert_eq!(keys.lines().count(), 2);
    for key in keys.lines() {
        let stored = redis.command(&["hgetall", key]).await;
        assert!(!format!("{key}{stored}").contains("mistyped") && !stored.contains("failures"));
        assert_ne!(redis.command(&["ttl", key]).await.trim(), "-1");
    }
    nadeo
        .proxy(&[("redis_url", &url)])
        .await
        .get(LIVE)
        .await
        .assert_ok();
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn four_replicas_that_scan_partly_private_clubs_log_in_as_one_proxy_does() {
    let cluster = Cluster::empty(3600).await;
    let replicas = cluster.spawn(&["0", "1", "2", "3"], RATE).await;
    cluster.nadeo.script(|seen| {
        let id: u64 = seen.target.strip_prefix("/api/token/club/")?.parse().ok()?;
        id.is_multiple_of(4).then(|| status(401))
    });
    let scan = async |replica: &Process| {
        for id in 0..16 {
            let expected = if id % 4 == 0 { 401 } else { 200 };
            assert_eq!(replica.get(&club(id)).await.status, expected);
        }
    };
    futures_util::future::join_all(replicas.iter().map(scan)).await;
    assert_eq!((cluster.nadeo.logins(), cluster.nadeo.refreshes()), (2, 0));
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn redis_over_tls_is_verified() {
    let (nadeo, identity) = (Nadeo::start().await, Identity::new());
    nadeo.write("ca.pem", &identity.ca_pem);
    nadeo.write("cert.pem", identity.certificate.pem());
    nadeo.write("key.pem", identity.key.serialize_pem());
    let port = unassigned_port().to_string();
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| nadeo.path(name).display().to_string());
    let tls = [
        "--port",
        "0",
        "--tls-port",
        &port,
        "--tls-cert-file",
        &cert,
        "--tls-key-file",
        &key,
        "--tls-auth-clients",
        "no",
    ];
    let _redis = Redis::serve("127.0.0.1", &tls).await;
    for (password, ca, connected) in [
        (REDIS_PASSWORD, "ca.pem", true),
        (REDIS_PASSWORD, "", false),
        ("wrong-password", "ca.pem", false),
    ] {
        let proxy = nadeo
            .proxy(&[
                (
                    "redis_url",
                    &format!("rediss://:{password}@localhost:{port}"),
                ),
                ("upstream_ca", ca),
            ])
            .await;
        assert_eq!(
            proxy.status().await["budget"]["replicas"]["connected"],
            connected
        );
        assert!(!proxy.log().contains(password));
    }
}

#[tokio::test]
async fn a_replica_that_starts_without_redis_works_on_a_cautious_share() {
    let rig = Rig::start(&[("redis_url", "redis://127.0.0.1:0"), ("rate", "80")]).await;
    rig.get(LIVE).await.assert_ok();
    rig.logs("Redis is away").await;
    assert_eq!(rig.status().await["budget"]["rate"], 10.0);
}

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_write_at_one_replica_drops_what_it_changes_at_the_others() {
    let cluster = Cluster::start(3600).await;
    let (writer, reader) = (&cluster.replicas[0], &cluster.replicas[1]);
    reader.get(ZONES).await.assert_ok();
    assert_eq!(reader.get(&live_map(1)).await.json()["favorite"], false);
    writer
        .get(&format!("POST /api/token/map/favorite/{}/add", map_uid(1)))
        .await;
    until("the reader sees the write", async || {
        reader.get(&live_map(1)).await.json()["favorite"] == true
    })
    .await;
    assert!(reader.get(ZONES).await.is_hit());
    writer.get("DELETE /_proxy/cache").await.assert_ok();
    until("the reader's cache is empty", async || {
        !reader.get(ZONES).await.is_hit()
    })
    .await;
}
