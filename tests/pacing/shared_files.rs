//! When the files that processes share are written, and what a busy lock does to that.

use std::fs::{self, File};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::support::*;

const FILES: [&str; 4] = ["pace.json", "health.json", "writes.json", "backoff.json"];

fn lock(world: &World, name: &str) -> File {
    let file = File::open(world.folder.path().join(name)).unwrap();
    file.lock().unwrap();
    file
}

async fn unlock_after(file: File, millis: u64) {
    sleep(Duration::from_millis(millis)).await;
    drop(file);
}

#[tokio::test(start_paused = true)]
async fn idle_processes_write_nothing() {
    let mut world = World::start(&[]).await;
    let mut other = world.another(&[]);
    world.proxy.keep_history();
    other.keep_history();
    world.get(LIVE).await.assert_ok();
    ask(&other, WRITE).await.assert_ok();
    sleep(secs(5)).await;
    let contents = || FILES.map(|name| fs::read_to_string(world.folder.path().join(name)).unwrap());
    let before = contents();
    for _ in 0..60 {
        world.status().await;
        sleep(secs(1)).await;
    }
    assert_eq!(contents(), before);
}

#[tokio::test(start_paused = true)]
async fn a_wait_that_comes_while_its_file_is_locked_is_saved_before_a_cron_job_ends() {
    for (name, code) in [("health.json", 503), ("pace.json", 429)] {
        let mut world = World::start(&[]).await;
        world.get(MEET).await.assert_ok();
        world.proxy.close().await;
        let path = world.folder.path().join(name);
        world.nadeo.script(move |_| {
            let file = File::open(&path).unwrap();
            file.lock().unwrap();
            tokio::spawn(unlock_after(file, 100));
            Some(retry_after(code, 600))
        });
        assert_eq!(world.run_once(&[], LIVE).await.status, code);
        sleep(secs(5)).await;
        world.nadeo.script(|_| None);
        assert_eq!(world.run_once(&[], LIVE).await.status, code, "{name}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_is_kept_when_the_locks_holder_has_written_meanwhile() {
    let world = World::start(&[]).await;
    let other = world.another(&[]);
    let path = world.folder.path().join("health.json");
    world.get(MEET).await.assert_ok();
    // What the other process writes after a failure is put back while the lock is held.
    let before = fs::read(&path).unwrap();
    fail(&world, "/top", || retry_after(503, 600));
    assert_eq!(ask(&other, &top(1)).await.status, 503);
    let others = fs::read(&path).unwrap();
    fs::write(&path, before).unwrap();
    world.nadeo.script(move |_| {
        let (path, others, file) = (path.clone(), others.clone(), File::open(&path).unwrap());
        file.lock().unwrap();
        tokio::spawn(async move {
            unlock_after(file, 100).await;
            fs::write(path, others).unwrap();
        });
        Some(retry_after(503, 600))
    });
    assert_eq!(world.get(LIVE).await.status, 503);
    sleep(secs(1)).await;
    world.nadeo.script(|_| None);
    for line in [LIVE, &top(1)] {
        world.run_once(&[], line).await.problem(503, "route");
    }
}

#[tokio::test(start_paused = true)]
async fn two_brief_collisions_are_no_frozen_holder() {
    let world = World::start(&[]).await;
    let first = lock(&world, "pace.json");
    world.status().await;
    drop(first);
    sleep(secs(5)).await;
    let second = lock(&world, "pace.json");
    let asked = Instant::now();
    tokio::spawn(unlock_after(second, 100));
    world.get(LIVE).await.assert_ok();
    assert!(asked.elapsed() >= Duration::from_millis(100));
}

#[tokio::test(start_paused = true)]
async fn a_request_that_leaves_late_while_the_pace_is_locked_keeps_its_distance() {
    let world = World::start(&[]).await;
    let connected = world.another(&[]);
    ask(&connected, &club(1)).await.assert_ok();
    sleep(secs(5)).await;
    world.nadeo.take_seen();
    world.network.delay_connections(Duration::from_millis(300));
    let late = tokio::spawn(world.get(&club(2)));
    sleep(Duration::from_millis(290)).await;
    tokio::spawn(unlock_after(lock(&world, "pace.json"), 20));
    ask(&connected, &club(3)).await.assert_ok();
    late.await.unwrap().assert_ok();
    let calls = world.nadeo.calls();
    assert!(calls[1].at - calls[0].at >= GAP);
}

/// Windows lets nobody else read a locked file. A full device fails in its place here.
#[cfg(any(target_os = "linux", windows))]
#[tokio::test(start_paused = true)]
async fn a_file_that_cannot_be_used_beside_a_frozen_holder_blames_that_process() {
    let world = World::start(&[]).await;
    #[cfg(target_os = "linux")]
    {
        let path = world.folder.path().join("pace.json");
        fs::remove_file(&path).unwrap();
        std::os::unix::fs::symlink("/dev/full", path).unwrap();
    }
    let _frozen = lock(&world, "pace.json");
    world.get(LIVE).await.assert_ok();
    let problems = world.status().await["problems"].to_string();
    assert!(
        problems.contains("stopped") && !problems.contains("state_dir"),
        "{problems}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_pause_whose_stamp_lies_in_the_future_runs_out_across_cron_jobs() {
    let mut world = World::start(&[]).await;
    world.proxy.close().await;
    let file = serde_json::json!({
        "version": 1, "written": { "unix_us": u64::MAX, "uptime_us": u64::MAX },
        "idle_us": 0, "next_us": 0, "debt_us": 0, "pause_us": 600_000_000, "holds": [], "line": [],
    });
    fs::write(world.folder.path().join("pace.json"), file.to_string()).unwrap();
    assert_eq!(world.run_once(&[], LIVE).await.status, 429);
    sleep(secs(600)).await;
    world.run_once(&[], LIVE).await.assert_ok();
}
