//! A caller who shares another's request does not share its bad luck.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, UNIX_EPOCH};

use nadeo_proxy::harness::Embedded;
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

fn lose_first_request(world: &World) {
    let mut lost = Some(Fault::Delay(Duration::from_hours(1)));
    world.nadeo.script(move |_| lost.take());
}

#[tokio::test(start_paused = true)]
async fn a_second_try_does_not_join_the_request_that_was_lost() {
    for line in [top(1), map(1), live_map(1), name_of(1)] {
        let world = World::start(&[]).await;
        lose_first_request(&world);
        assert!(timeout(secs(3), world.get(&line)).await.is_err());
        timeout(secs(1), world.get(&line))
            .await
            .unwrap()
            .assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn those_who_join_a_lost_request_wait_two_seconds_and_then_share_another() {
    for line in [top(1), map(1)] {
        let world = World::start(&[]).await;
        lose_first_request(&world);
        let started = Instant::now();
        tokio::spawn(world.get(&line));
        sleep(secs(1)).await;
        for reply in world.get_all(vec![line; 20]).await {
            reply.assert_ok();
        }
        assert_eq!(started.elapsed(), secs(2));
        assert_eq!(world.nadeo.calls().len(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn the_hosts_sleep_does_not_count_as_waiting_for_a_lost_request() {
    let world = World::start(&[]).await;
    lose_first_request(&world);
    tokio::spawn(world.get(&top(1)));
    sleep(secs(1)).await;
    let joined = tokio::spawn(world.get(&top(1)));
    let _queued: Vec<_> = (2..8).map(|n| tokio::spawn(world.get(&top(n)))).collect();
    sleep(Duration::from_millis(100)).await;
    world.suspend(secs(600));
    joined.await.unwrap().assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_bot_that_shares_a_scrapers_request_keeps_its_turn_through_a_short_wait() {
    let world = World::start(&[]).await;
    let scrape = |n| tokio::spawn(world.send(&top(n), &[("x-proxy-caller", "scraper")], ""));
    let _scraper: Vec<_> = (0..100).map(scrape).collect();
    sleep(Duration::from_millis(1200)).await;
    let mut once = Some(retry_after(503, 1));
    world.nadeo.script(move |_| once.take());
    // This goes first, and gets the wait.
    tokio::spawn(world.send(&top(200), &[("x-proxy-caller", "third")], ""));
    tokio::task::yield_now().await;

    let asked = Instant::now();
    world
        .send(&top(99), &[("x-proxy-caller", "bot")], "")
        .await
        .assert_ok();
    assert!(asked.elapsed() < secs(4), "{:?}", asked.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_caller_is_not_refused_when_anothers_max_wait_ends() {
    let world = World::start(&[("max_wait", "10s")]).await;
    let as_caller = |name: &str, n| world.send(&top(n), &[("x-proxy-caller", name)], "");
    let scraper: Vec<_> = (0..19)
        .map(|n| tokio::spawn(as_caller("scraper", n)))
        .collect();
    // These take their turns in front of the scraper's last request, until that is refused.
    for n in 0..25 {
        sleep(Duration::from_millis(400)).await;
        tokio::spawn(as_caller(&n.to_string(), 100 + n));
    }
    as_caller("bot", 18).await.assert_ok();
    let last = scraper.into_iter().next_back().unwrap();
    last.await.unwrap().problem(429, "`max_wait`");
}

#[tokio::test(start_paused = true)]
async fn a_shared_request_that_panics_leaves_nothing_to_join() {
    let world = World::start(&[]).await;
    // The request's task is the next to read the clock, when its answer comes.
    let must_panic = Arc::new(AtomicBool::new(false));
    let (is_due, nadeo) = (Arc::clone(&must_panic), world.nadeo.clone());
    let wall = move || {
        assert!(!is_due.swap(false, Relaxed), "a fault in a shared request");
        UNIX_EPOCH + nadeo.unix_time()
    };
    let mut settings = sim::settings("http://simulator.invalid");
    settings.push(("state_dir", world.folder.path().display().to_string()));
    let proxy = Embedded::start(&settings, &world.network, wall).unwrap();
    let mut once = true;
    world.nadeo.script(move |_| {
        must_panic.store(std::mem::take(&mut once), Relaxed);
        None
    });

    assert_eq!(ask(&proxy, &top(1)).await.status, 503);
    let status = ask(&proxy, "/_proxy/status").await.json();
    assert_eq!(status["queue"]["under_way"], 0);
    assert_prompt(ask(&proxy, &top(1)), secs(1)).await;
}
