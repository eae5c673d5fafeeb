//! One pace for every process on a state folder.

use std::fs;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn four_processes_keep_one_pace_and_take_turns() {
    let world = World::start(&[]).await;
    let started = Instant::now();
    let job = async |n: u64| {
        let process = world.another(&[]);
        for step in 0..50 {
            let reply = process.send(request(&club(n * 100 + step), &[], "")).await;
            assert_eq!(reply.unwrap().status(), 200);
        }
        started.elapsed().as_secs()
    };
    let ends = join_all((0..4).map(job)).await;
    assert_default_pace(&sent(&world));
    assert!(ends.iter().all(|end| (130..145).contains(end)), "{ends:?}");
}

#[tokio::test(start_paused = true)]
async fn two_accounts_on_one_folder_keep_one_pace() {
    let world = World::start(&[]).await;
    let (token, _) = world.nadeo.issue("NadeoLiveServices");
    let other = world.another(&pasted(&token));
    let both = (0..20).map(async |n| {
        let path = club(n);
        tokio::join!(world.get(&path), ask(&other, &path))
    });
    join_all(both).await;
    assert_eq!(world.nadeo.calls().len(), 40);
    assert_default_pace(&sent(&world));
}

#[cfg(unix)]
#[tokio::test]
async fn four_exec_runs_keep_one_pace() {
    let nadeo = Nadeo::start().await;
    let started = Instant::now();
    let job = async |n: u64| {
        let tool = Tool::start(nadeo.command(&[("rate", "10")])).await;
        for step in 0..5 {
            tool.call("live-services.trackmania.nadeo.live", &club(n * 100 + step))
                .await
                .assert_ok();
        }
    };
    join_all((0..4).map(job)).await;
    let seen = nadeo.seen();
    assert_eq!((nadeo.logins(), nadeo.calls().len()), (1, 20));
    // A slow machine can only make a request later than its slot.
    for (n, request) in (0..).zip(&seen) {
        assert!(
            request.at - started >= Duration::from_millis(100) * n,
            "request {n} came early"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_pause_outlasts_restarts_and_steps_of_the_clock() {
    for step in [0, 7200, -7200] {
        let mut world = World::start(&[]).await;
        let mut throttle = Some(Fault::Answer(answer(429, &[("retry-after", "600")], "")));
        world.nadeo.script(move |_| throttle.take());
        assert_eq!(world.get(LIVE).await.status, 429);
        sleep(secs(10)).await;
        world.step_clock(step);
        for rate in ["2", "off"] {
            world.proxy = world.another(&[("rate", rate)]);
            assert!(matches!(world.get(MEET).await.status, 429 | 503));
        }
        sleep(secs(585)).await;
        assert_eq!(world.nadeo.seen().len(), 1, "{step}");
        sleep(secs(10)).await;
        world.get(MEET).await.assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn a_crash_loop_keeps_the_gap_and_the_debt_at_any_rate() {
    let mut world = World::start(&[]).await;
    for n in 0..200 {
        world.proxy = world.another(&[]);
        world.get(&club(n)).await.assert_ok();
    }
    assert_default_pace(&sent(&world));

    sleep(secs(100)).await;
    world.nadeo.take_seen();
    for n in 0..3 {
        world.proxy = world.another(&[("rate", "0.1")]);
        world.get(&club(n)).await.assert_ok();
    }
    assert!(
        sent(&world)
            .windows(2)
            .all(|pair| pair[1] - pair[0] >= secs(10))
    );
}

#[tokio::test(start_paused = true)]
async fn a_cron_job_on_a_rested_folder_sends_at_once() {
    let mut world = World::start(&[]).await;
    world.proxy = world.another(&[]);
    let asked = Instant::now();
    world.get(LIVE).await.assert_ok();
    assert!(asked.elapsed().is_zero());
}

#[tokio::test(start_paused = true)]
async fn a_slower_process_is_not_starved_and_frees_no_burst() {
    let world = World::start(&[]).await;
    let slow = world.another(&[("rate", "0.5"), ("sustained_rate", "0.5")]);
    let slow_job = async {
        sleep(secs(70)).await;
        for n in 0..5 {
            assert_eq!(
                slow.send(request(&format!("{MEET}?{n}"), &[], ""))
                    .await
                    .unwrap()
                    .status(),
                200
            );
        }
        Instant::now()
    };
    let started = Instant::now();
    let (ended, _) = tokio::join!(slow_job, world.get_all((0..200).map(club)));
    assert!(ended - started < secs(90));
    assert_default_pace(&sent(&world));
}

#[tokio::test(start_paused = true)]
async fn a_damaged_file_neither_frees_a_burst_nor_blocks() {
    let huge = u64::MAX;
    let absurd = format!(
        r#"{{"version":1,"written":{{"unix_us":{huge},"uptime_us":{huge}}},"idle_us":0,"next_us":{huge},"debt_us":{huge},"pause_us":{huge},"holds":[],"line":[1,2]}}"#
    );
    for (contents, longest) in [(r#"{"version":1,"wri"#, 2), ("\0\0\0\0", 2), (&absurd, 610)] {
        let settings = [("max_wait", "1h")];
        let mut world = World::start(&settings).await;
        world.get_all((0..130).map(club)).await;
        fs::write(world.folder.path().join("pace.json"), contents).unwrap();
        world.proxy = world.another(&settings);
        let asked = Instant::now();
        world.get(LIVE).await.assert_ok();
        assert!(asked.elapsed() <= secs(longest), "{:?}", asked.elapsed());
        world.get_all((0..20).map(club)).await;
        assert_default_pace(&sent(&world));
    }
}

/// Spelled out here, so that a change to the format cannot change the test with it.
#[tokio::test(start_paused = true)]
async fn a_pace_file_in_format_1_opens_and_a_later_one_is_left_alone() {
    let mut world = World::start(&[]).await;
    let path = world.folder.path().join("pace.json");
    let file = serde_json::json!({
        "version": 1,
        "written": { "unix_us": world.nadeo.unix_time().as_micros() as u64, "uptime_us": null },
        "idle_us": 0, "next_us": 500_000, "debt_us": 1_000_000, "pause_us": 20_000_000,
        "holds": [{
            "way": 12_957_341_508_576_324_416_u64,
            "api": "meet", "cause": { "status": 503 }, "left_us": 100_000_000,
        }],
        "line": [],
    });
    fs::write(&path, file.to_string()).unwrap();
    world.proxy = world.another(&[]);
    let asked = Instant::now();
    world.get(LIVE).await.assert_ok();
    assert_eq!(asked.elapsed().as_secs(), 20);
    world.get(MEET).await.problem(503, "503");

    fs::write(&path, r#"{"version":2}"#).unwrap();
    world.get(LIVE).await.assert_ok();
    assert!(
        world.status().await["problems"]
            .to_string()
            .contains("later release")
    );
    assert_eq!(fs::read_to_string(&path).unwrap(), r#"{"version":2}"#);
}

#[tokio::test]
async fn an_unwritable_folder_gives_a_warning() {
    let nadeo = Nadeo::start().await;
    nadeo.write("state", "a file where the folder should be");
    let proxy = nadeo.proxy(&[("rate", "50")]).await;
    proxy.get(LIVE).await.assert_ok();
    assert!(
        proxy.status().await["problems"]
            .to_string()
            .contains("cannot keep the pace")
    );
    proxy.logs("cannot keep the pace").await;
}

#[tokio::test(start_paused = true)]
async fn a_revoked_token_from_another_process_is_no_false_alarm() {
    let world = World::start(&[]).await;
    let other = world.another(&[]);
    let ask_other = async || other.send(request(CORE, &[], "")).await.unwrap().status();
    assert_eq!(ask_other().await, 200);
    world.nadeo.revoke_all();
    world.get(CORE).await.assert_ok();
    world.nadeo.revoke_all();
    assert_eq!(ask_other().await, 200);
}

/// On this clock, a thread that slept would stop all else, and a wait would take no time.
#[tokio::test(start_paused = true)]
async fn a_locked_file_holds_up_only_what_needs_it_and_not_for_long() {
    let world = World::start(&[]).await;
    world.get(ZONES).await.assert_ok();
    for (name, line) in [("pace.json", LIVE), ("writes.json", WRITE)] {
        sleep(secs(5)).await;
        let frozen = fs::File::open(world.folder.path().join(name)).unwrap();
        frozen.lock().unwrap();
        let asked = Instant::now();
        let waiting = tokio::spawn(world.get(line));
        sleep(Duration::from_millis(200)).await;
        world.get("/_proxy/ready").await.assert_ok();
        assert!(!waiting.is_finished(), "{name}");
        waiting.await.unwrap().assert_ok();
        assert!(asked.elapsed() < secs(1), "{name}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_process_that_starts_while_the_files_are_locked_keeps_the_saved_cache() {
    let mut world = World::start(&[]).await;
    world.get(ZONES).await.assert_ok();
    world.proxy.close().await;
    let locks = ["writes.json", "backoff.json"].map(|name| {
        let file = fs::File::open(world.folder.path().join(name)).unwrap();
        file.lock().unwrap();
        file
    });
    world.proxy = world.another(&[]);
    sleep(Duration::from_millis(10)).await;
    drop(locks);
    assert!(world.get(ZONES).await.assert_ok().is_hit());
}
