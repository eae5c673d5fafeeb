//! A 429 from Nadeo, which pauses everyone.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use crate::support::*;

const EDIT: &str = "POST /api/token/club/1/edit";

#[tokio::test(start_paused = true)]
async fn a_429_pauses_every_api_for_as_long_as_nadeo_asks() {
    let dated = [
        ("date", "Sun, 06 Nov 1994 08:49:00 GMT"),
        ("retry-after", "Sun, 06 Nov 1994 08:49:20 GMT"),
    ];
    for (headers, pause) in [
        (vec![("retry-after", "7")], 7),
        (dated.into(), 20),
        (vec![("retry-after", "soon")], 2),
    ] {
        let world = World::start(&[("rate", "off")]).await;
        let mut throttle = Some(Fault::Answer(answer(429, &headers, "")));
        world.nadeo.script(move |_| throttle.take());
        let write = tokio::spawn(world.send("POST /api/token/club/1/edit", &[], "{}"));
        sleep(secs(1)).await;
        world.get(CORE).await.assert_ok();
        write.await.unwrap().assert_ok();
        let sent = sent(&world);
        assert_eq!((sent.len(), (sent[1] - sent[0]).as_secs()), (3, pause));
    }
}

#[tokio::test(start_paused = true)]
async fn repeated_429s_back_off_and_the_last_is_relayed_when_time_runs_out() {
    let world = World::start(&[("max_wait", "60s")]).await;
    world.nadeo.script(|_| Some(status(429)));
    assert_eq!(world.get(LIVE).await.status, 429);
    let gaps: Vec<u64> = sent(&world)
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).as_secs())
        .collect();
    assert_eq!(gaps, [2, 4, 8, 16]);
}

#[tokio::test(start_paused = true)]
async fn a_very_long_pause_is_capped_and_the_queue_hears_of_it_at_once() {
    let world = World::start(&[]).await;
    let mut throttle = Some(Fault::Answer(answer(
        429,
        &[("retry-after", "999999999999")],
        "",
    )));
    world.nadeo.script(move |_| throttle.take());
    let started = Instant::now();
    let replies = world.get_all((0..5).map(club)).await;
    assert!(started.elapsed().is_zero() && replies[0].header("proxy-status").is_empty());
    assert_eq!(
        replies[4].problem(429, "Retry-After").header("retry-after"),
        "600"
    );
    sleep(secs(600)).await;
    world.get(LIVE).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn one_routes_429_pauses_the_others_three_times_and_is_then_its_callers() {
    for name in ["the writer", "another"] {
        let world = World::start(&[]).await;
        fail(&world, "/edit", || retry_after(429, 2));
        let write = tokio::spawn(world.send(EDIT, &[("x-proxy-caller", "the writer")], "{}"));
        sleep(secs(1)).await;
        let started = Instant::now();
        for path in [CORE, LIVE, MEET].repeat(4) {
            world
                .send(path, &[("x-proxy-caller", name)], "")
                .await
                .assert_ok();
        }
        assert!(
            started.elapsed() <= secs(3 * 2 + 12 / 2),
            "{:?}",
            started.elapsed()
        );
        assert_eq!(write.await.unwrap().status, 429);
        assert_eq!(world.nadeo.count("/edit"), 3);
        for pair in world.nadeo.calls().windows(2) {
            assert!(pair[0].method != "POST" || pair[1].at - pair[0].at >= secs(2));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn one_routes_429_does_not_keep_pausing_another_process() {
    let world = World::start(&[]).await;
    fail(&world, "/edit", || retry_after(429, 2));
    let other = world.another(&[]);
    let write = tokio::spawn(world.get(EDIT));
    // Its three pauses, and the probe between them.
    sleep(secs(7)).await;
    for _ in 0..20 {
        assert_prompt(ask(&other, LIVE), secs(1)).await;
    }
    assert_eq!(write.await.unwrap().status, 429);
}

#[tokio::test(start_paused = true)]
async fn a_limit_below_the_proxys_pace_still_fails_no_caller() {
    let world = World::start(&[]).await;
    let mut next = Instant::now();
    world.nadeo.script(move |seen| {
        if seen.at < next {
            return Some(retry_after(429, 1));
        }
        next = seen.at + secs(1);
        None
    });
    for reply in world.get_all((0..30).map(club)).await {
        reply.assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn under_an_overall_limit_nothing_leaves_inside_a_wait_and_no_tool_gets_429() {
    let world = World::start(&[]).await;
    let (mut next, mut paused_until) = (Instant::now(), Instant::now());
    let inside_a_wait = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&inside_a_wait);
    world.nadeo.script(move |seen| {
        count.fetch_add(usize::from(seen.at < paused_until), Relaxed);
        if seen.at < next {
            paused_until = seen.at + secs(2);
            return Some(retry_after(429, 2));
        }
        next = seen.at + secs(1);
        None
    });
    let tool = async |line: String| {
        for _ in 0..20 {
            world
                .send(&line, &[("x-proxy-caller", &line)], "")
                .await
                .assert_ok();
        }
    };
    join_all([CORE.into(), LIVE.into(), MEET.into(), club(1), top(1)].map(tool)).await;
    assert_eq!(inside_a_wait.load(Relaxed), 0);
    let calls = world.nadeo.calls();
    assert!(calls.len() < 2 * 100 + 2, "{}", calls.len());
}
