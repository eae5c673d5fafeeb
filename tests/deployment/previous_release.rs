//! The previous release, which `.ci/previous` builds, on one state folder or Redis with this one.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::process::Command;
use tokio::time::Instant;

use crate::support::*;

const PREVIOUS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/previous/nadeo-proxy");

async fn previous(nadeo: &Nadeo, settings: Settings<'_>) -> Process {
    let present = nadeo.command(settings);
    let variables = present.as_std().get_envs();
    let mut command = Command::new(PREVIOUS);
    command
        .env_clear()
        .envs(variables.filter_map(|(name, value)| Some((name, value?))))
        .current_dir(nadeo.home.path());
    Process::start(&mut command).await.ready().await
}

async fn short_lived_tokens() -> Nadeo {
    let options = Options {
        token_life: secs(12),
        ..Options::default()
    };
    Nadeo::with(options, None).await
}

/// At a rate of 10, they keep one pace, and pass one token pair back and forth.
async fn assert_they_work_as_one(nadeo: &Nadeo, both: [&Process; 2]) {
    let started = Instant::now();
    nadeo.take_seen();
    let ask = |n: usize| async move { both[n % 2].get(&club(n)).await.status };
    assert_eq!(join_all((0..30).map(ask)).await, [200; 30]);
    assert!(started.elapsed() >= Duration::from_millis(2800));
    until("tokens were refreshed", async || nadeo.refreshes() >= 4).await;
    for proxy in both {
        proxy.get(CORE).await.assert_ok();
        assert_eq!(proxy.status().await["problems"], serde_json::json!([]));
    }
    assert_eq!(nadeo.logins(), 0);
}

#[tokio::test]
#[ignore = "needs the previous release; see .ci/run"]
async fn the_previous_releases_folder_opens_whole() {
    let nadeo = Nadeo::start().await;
    let mut old = previous(&nadeo, &[("intercept", "true")]).await;
    let cached = [ZONES, &map(1), &live_map(2), &name_of(3)];
    let mut answers = Vec::new();
    for path in cached {
        answers.push(old.get(path).await.assert_ok().json());
    }
    nadeo.script(|seen| (seen.api == "meet").then(|| retry_after(503, 600)));
    assert_eq!(old.get(MEET).await.status, 503);
    old.stop().await;
    let ca = std::fs::read(nadeo.path("state/ca.pem")).unwrap();
    nadeo.take_seen();

    let new = nadeo.proxy(&[("intercept", "true")]).await;
    for (path, answer) in cached.into_iter().zip(answers) {
        assert_eq!(new.get(path).await.assert_ok().json(), answer);
    }
    new.get(MEET).await.problem(503, "503");
    new.get(LIVE).await.assert_ok();
    assert_eq!(nadeo.seen().len(), 1, "{:?}", nadeo.seen());
    assert_eq!(std::fs::read(nadeo.path("state/ca.pem")).unwrap(), ca);
}

#[tokio::test]
#[ignore = "needs the previous release; see .ci/run"]
async fn the_previous_release_works_beside_this_one_on_a_folder() {
    let nadeo = short_lived_tokens().await;
    let settings = [("rate", "10"), ("sustained_rate", "10")];
    let old = previous(&nadeo, &settings).await;
    let new = nadeo.proxy(&settings).await;
    assert_they_work_as_one(&nadeo, [&old, &new]).await;

    nadeo.script(|seen| seen.target.contains("/top").then(|| retry_after(503, 600)));
    assert_eq!(new.get(&top(1)).await.status, 503);
    old.get(LIVE).await.assert_ok();
    new.get(&top(2)).await.problem(503, "route");

    assert_eq!(old.get(&live_map(1)).await.json()["favorite"], false);
    let write = format!("POST /api/token/map/favorite/{}/add", map_uid(1));
    new.get(&write).await;
    assert_eq!(old.get(&live_map(1)).await.json()["favorite"], true);
}

#[tokio::test]
#[ignore = "needs the previous release; see .ci/run"]
async fn each_release_takes_up_the_others_outage() {
    for old_meets_it in [false, true] {
        let nadeo = Nadeo::start().await;
        let old = previous(&nadeo, &[]).await;
        let new = nadeo.proxy(&[]).await;
        let (first, other) = if old_meets_it { (old, new) } else { (new, old) };
        let is_banned =
            async |proxy: &Process| proxy.status().await["problems"].to_string().contains("ban");
        nadeo.script(|_| Some(status(403)));
        until("Live is down", async || first.get(LIVE).await.status == 503).await;
        until("the other has heard of it", async || {
            is_banned(&other).await
        })
        .await;
        nadeo.script(|_| None);
        other.get(&club(1)).await.assert_ok();
        until("the first has heard of its end", async || {
            !is_banned(&first).await
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server and the previous release; see .ci/run"]
async fn each_release_honours_the_others_pause_on_a_folder_and_through_redis() {
    for (has_redis, old_hears_it) in [(false, false), (false, true), (true, false), (true, true)] {
        let (nadeo, redis) = (Nadeo::start().await, Redis::start().await);
        let url = redis.url();
        let settings = |folder| match has_redis {
            true => vec![("redis_url", &*url), ("state_dir", folder)],
            false => Vec::new(),
        };
        let old = previous(&nadeo, &settings("old")).await;
        let new = nadeo.proxy(&settings("new")).await;
        let (first, other) = if old_hears_it { (old, new) } else { (new, old) };
        nadeo.script(|_| Some(retry_after(429, 600)));
        assert_eq!(first.get(LIVE).await.status, 429);
        until("the other has heard of the pause", async || {
            other.status().await["budget"]["paused_seconds"].as_u64() > Some(500)
        })
        .await;
        other.get(CORE).await.problem(429, "`max_wait`");
        assert_eq!(nadeo.calls().len(), 1);
    }
}

#[tokio::test]
#[ignore = "needs redis-server and the previous release; see .ci/run"]
async fn the_previous_releases_redis_opens_whole_and_serves_both() {
    let (nadeo, redis) = (short_lived_tokens().await, Redis::start().await);
    let url = redis.url();
    let settings = |folder| {
        let pace = [("rate", "10"), ("sustained_rate", "10")];
        [pace, [("redis_url", &*url), ("state_dir", folder)]].concat()
    };
    let old = previous(&nadeo, &settings("old")).await;
    let new = nadeo.proxy(&settings("new")).await;
    assert_eq!(nadeo.logins(), 2);
    assert_they_work_as_one(&nadeo, [&old, &new]).await;
    assert_eq!(old.status().await["budget"]["replicas"]["count"], 2);
}

#[tokio::test]
#[ignore = "needs the previous release; see .ci/run"]
async fn each_release_reads_the_others_status() {
    let nadeo = Nadeo::start().await;
    let settings = [("rate", "10")];
    let old = previous(&nadeo, &settings).await;
    let new = nadeo.proxy(&settings).await;
    for proxy in [old, new] {
        for line in [LIVE, LIVE, LIVE, LIVE, ZONES, ZONES] {
            proxy.get(line).await.assert_ok();
        }
        let mut tables = Vec::new();
        for program in [PREVIOUS, env!("CARGO_BIN_EXE_nadeo-proxy")] {
            let mut command = Command::new(program);
            command.env_clear().env("HOME", nadeo.home.path());
            command.args(["status", "--listen", &proxy.address.to_string()]);
            let output = run(&mut command, "").await;
            let changes_with_time = |line: &&str| {
                ["Started", "Pace", " in "]
                    .iter()
                    .any(|it| line.contains(it))
            };
            let lines = output.assert_ok().lines();
            let steady = lines.filter(|line| !changes_with_time(line));
            tables.push(Vec::from_iter(steady).join("\n"));
        }
        assert!(tables[0].contains("/zones/: 2 asked, "), "{}", tables[0]);
        assert_eq!(tables[0], tables[1]);
    }
}
