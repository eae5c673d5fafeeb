//! How few requests Nadeo gets while it refuses them.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use crate::support::*;

/// One of many routes, which a word in the path tells apart.
fn route(n: u8) -> String {
    format!(
        "/api/token/club/1/{}{}",
        char::from(b'a' + n / 26),
        char::from(b'a' + n % 26)
    )
}

#[tokio::test(start_paused = true)]
async fn a_public_route_does_not_hide_a_ban() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|seen| (!seen.target.starts_with("/api/routes")).then(|| status(403)));
    for _ in 0..120 {
        world.get(CORE).await;
        world.get("/api/routes?usage=Client").await;
        sleep(secs(1)).await;
    }
    assert!(
        world.nadeo.calls().len() < 30,
        "{}",
        world.nadeo.calls().len()
    );
    assert!(world.status().await["problems"].to_string().contains("ban"));
}

#[tokio::test(start_paused = true)]
async fn in_a_ban_a_cron_job_sends_as_few_as_a_proxy_that_stays_up() {
    let mut sent = Vec::new();
    for is_cron_job in [false, true] {
        let mut world = World::start(&[]).await;
        world
            .nadeo
            .script(|seen| (!seen.is_auth()).then(|| status(403)));
        for _ in 0..60 {
            if is_cron_job {
                world.proxy.close().await;
                world.proxy = world.exec(&[]);
            }
            for n in 0..4 {
                world.get(&club(n)).await;
            }
            sleep(secs(60)).await;
        }
        sent.push(world.nadeo.calls().len());
    }
    assert!(sent[1] <= sent[0] && sent[0] <= 45, "{sent:?}");
}

#[tokio::test(start_paused = true)]
async fn a_ban_while_tools_use_30_routes_costs_some_40_requests_in_five_minutes() {
    let world = World::start(&[]).await;
    world.get(LIVE).await.assert_ok();
    world.nadeo.script(|_| Some(status(403)));
    let end = Instant::now() + Duration::from_mins(5);
    let tool = async |n| {
        while Instant::now() < end {
            world
                .send(&route(n), &[("x-proxy-caller", &route(n))], "")
                .await;
            sleep(secs(1)).await;
        }
    };
    join_all((0..30).map(tool)).await;
    assert!(
        world.nadeo.calls().len() <= 40,
        "{}",
        world.nadeo.calls().len()
    );
}

#[tokio::test(start_paused = true)]
async fn tokens_that_died_with_the_password_cost_few_requests_until_there_is_a_new_one() {
    for is_cron_job in [false, true] {
        let mut world = World::start(&[]).await;
        world.nadeo.change_password("new");
        world.nadeo.revoke_all();
        for n in 0..120 {
            if is_cron_job {
                world.proxy.close().await;
                world.proxy = world.exec(&[]);
            }
            world.get(&club(n)).await.problem(503, "`password`");
            sleep(secs(5)).await;
        }
        assert!(
            world.nadeo.calls().len() < 50,
            "{}",
            world.nadeo.calls().len()
        );
        world
            .run_once(&[("password", "new")], &club(0))
            .await
            .assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn ten_quiet_minutes_forget_an_outage() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|seen| (!seen.is_auth()).then(|| status(403)));
    world.get_all((0..20).map(club)).await;
    sleep(Duration::from_mins(10)).await;
    assert!(!world.status().await["problems"].to_string().contains("ban"));
    for n in 0..4 {
        assert_eq!(world.get(&club(n)).await.status, 403);
    }
}

/// Spelled out here, so that a change to the format cannot change the test with it.
#[tokio::test(start_paused = true)]
async fn a_health_file_in_format_1_opens_and_a_later_one_is_left_alone() {
    let mut world = World::start(&[]).await;
    let path = world.folder.path().join("health.json");
    let file = serde_json::json!({
        "version": 1,
        "apis": { "live:c6b5b244f2a01e26": {
            "written": { "unix_us": world.nadeo.unix_time().as_micros() as u64, "uptime_us": null },
            "failures": {
                "count": 7, "cause": { "status": 403 }, "ago_us": 0, "routes": [6_300_408_939_435_558_543_u64], "answer_us": 0,
                "outage": { "wait_us": 64_000_000, "next_try_us": 50_000_000, "needs_probe": false },
            },
            "no_probe_us": 0,
            "route_waits_us": [[11_844_858_150_473_967_078_u64, 100_000_000]],
        }},
    });
    std::fs::write(&path, file.to_string()).unwrap();
    world.proxy = world.another(&[]);
    let banned = world.get(&club(1)).await;
    assert_eq!(banned.problem(503, "ban").header("retry-after"), "50");
    let held = world.get(&top(1)).await;
    assert_eq!(held.problem(503, "route").header("retry-after"), "100");

    std::fs::write(&path, r#"{"version":2}"#).unwrap();
    world.get(LIVE).await.assert_ok();
    assert_eq!(std::fs::read_to_string(&path).unwrap(), r#"{"version":2}"#);
}
