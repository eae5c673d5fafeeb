//! An API that refuses or fails everything, as against one that honestly refuses some things.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

fn fail_live(world: &World, fault: fn() -> Fault) {
    world
        .nadeo
        .script(move |seen| (seen.api == "live").then(fault));
}

fn live_calls(world: &World) -> usize {
    world
        .nadeo
        .calls()
        .iter()
        .filter(|call| call.api == "live")
        .count()
}

#[tokio::test(start_paused = true)]
async fn an_api_that_fails_everything_gets_rare_tries_until_one_is_good() {
    let page = || {
        Fault::Answer(answer(
            200,
            &[("content-type", "text/html")],
            "<h1>Back soon</h1>",
        ))
    };
    let faults: [(MakeFault, u16, &str); 5] = [
        (|| status(403), 503, "403"),
        (|| status(500), 503, "500"),
        (page, 503, "web page"),
        (|| Fault::Drop, 502, "no connection"),
        (|| Fault::Delay(Duration::from_hours(1)), 504, "silence"),
    ];
    for (fault, status, words) in faults {
        let world = World::start(&[]).await;
        world.get(LIVE).await.assert_ok();
        fail_live(&world, fault);
        let started = Instant::now();
        for n in 0.. {
            world.get(&club(n)).await;
            sleep(Duration::from_millis(500)).await;
            if started.elapsed() > secs(1200) {
                break;
            }
        }
        assert!(
            // Seven to find out, and then a try and a probe for each of 24 waits.
            live_calls(&world) <= 1 + 7 + 2 * 24,
            "{} requests in 20 minutes of {words}",
            live_calls(&world)
        );

        // A try or its probe may be due.
        while world.get(&club(0)).await.header("retry-after").is_empty() {}
        let asked = Instant::now();
        assert!(
            !world
                .get(&club(0))
                .await
                .problem(status, words)
                .header("retry-after")
                .is_empty()
        );
        assert!(asked.elapsed().is_zero());
        assert!(world.status().await["problems"].to_string().contains(words));
        world.get(MEET).await.assert_ok();

        world.nadeo.script(|_| None);
        while world.get(&club(0)).await.status != 200 {
            assert!(asked.elapsed() <= secs(300), "no try came");
            sleep(secs(1)).await;
        }
        world.get(LIVE).await.assert_ok();
        assert!(!world.status().await["problems"].to_string().contains(words));
    }
}

#[tokio::test(start_paused = true)]
async fn those_in_the_queue_are_told_at_once_and_so_is_another_process() {
    let world = World::start(&[]).await;
    fail_live(&world, || status(403));
    let started = Instant::now();
    let replies = world.get_all((0..100).map(club)).await;
    assert!(started.elapsed() < secs(5) && live_calls(&world) <= 8);
    replies[99].problem(503, "ban");

    let other = world.another(&[]);
    ask(&other, &club(0)).await.problem(503, "403");
    let write = "POST /api/token/club/1/edit";
    assert_eq!(ask(&other, write).await.status, 403, "the route's one try");
    sleep(Duration::from_millis(100)).await;
    world.get(write).await.problem(503, "403");
}

#[tokio::test]
async fn the_log_says_why_an_api_gets_no_requests() {
    let rig = Rig::start(&[]).await;
    rig.nadeo.script(|_| Some(status(403)));
    until("it is turned away", async || {
        rig.get(LIVE).await.status == 503
    })
    .await;
    rig.logs("WARN Live answers 403").await;
}

#[tokio::test(start_paused = true)]
async fn retry_after_on_a_503_is_honoured_for_that_route_across_a_restart() {
    let mut world = World::start(&[]).await;
    fail_live(&world, || {
        Fault::Answer(answer(503, &[("retry-after", "120")], ""))
    });
    assert_eq!(world.get(&club(0)).await.status, 503);
    for second in 0..109 {
        if second == 60 {
            world.restart(&[]).await;
        }
        world.get(&club(second)).await.problem(503, "503");
        sleep(secs(1)).await;
    }
    assert_eq!(live_calls(&world), 1);
    world.nadeo.script(|_| None);
    world.get(MEET).await.assert_ok();
    sleep(secs(2)).await;
    // What is left of the wait is short, and is sat out.
    world.get(&club(0)).await.assert_ok();
    let calls = world.nadeo.calls();
    assert!(calls[2].at - calls[0].at >= secs(120));
}

#[tokio::test(start_paused = true)]
async fn a_shorter_retry_after_that_was_on_its_way_does_not_end_a_longer_one() {
    let options = Options {
        latency: 2 * GAP,
        ..Options::default()
    };
    let world = World::cold(Simulator::new(options), &[]);
    sleep(secs(10)).await;
    let mut waits = [600, 1].into_iter();
    world
        .nadeo
        .script(move |_| Some(retry_after(503, waits.next()?)));
    world.get_all([1, 2].map(club)).await;
    sleep(secs(5)).await;
    world.get(&club(3)).await.problem(503, "route");
    assert_eq!(live_calls(&world), 2);
}

#[tokio::test(start_paused = true)]
async fn a_run_of_honest_refusals_stops_nobody() {
    // With no route that is known to work; with one; and with one that has since become private.
    for known in [None, Some(LIVE.to_owned()), Some(club(0))] {
        let world = World::start(&[]).await;
        if let Some(path) = known {
            world.get(&path).await.assert_ok();
        }
        world
            .nadeo
            .script(|seen| seen.target.contains("/club/").then(|| status(403)));
        for n in 0..100 {
            let private = world.get(&club(n)).await;
            let unknown = world
                .get(&format!("/api/token/map/{}", sim::unknown_map_uid(n)))
                .await;
            assert_eq!((private.status, unknown.status), (403, 500));
        }
        assert!(live_calls(&world) <= 215, "{}", live_calls(&world));
    }
}

#[tokio::test(start_paused = true)]
async fn a_short_retry_after_on_a_503_is_waited_out() {
    for path in [club, map] {
        let world = World::start(&[]).await;
        let mut once = Some(Fault::Answer(answer(503, &[("retry-after", "3")], "")));
        world.nadeo.script(move |_| once.take());
        let replies = world.get_all((0..50).map(path)).await;
        assert!(replies.iter().all(|reply| reply.status == 200));
        let mut calls = world.nadeo.calls();
        let route = path(0);
        calls.retain(|call| call.target.starts_with(&route[..14]));
        assert!(calls[1].at - calls[0].at >= secs(3));
    }
}

#[tokio::test(start_paused = true)]
async fn short_retry_afters_without_end_become_a_hold_that_spares_other_apis() {
    let world = World::start(&[]).await;
    fail_live(&world, || {
        Fault::Answer(answer(503, &[("retry-after", "10")], ""))
    });
    let replies = world.get_all((0..50).map(club)).await;
    replies[49].problem(503, "503");
    assert!(live_calls(&world) <= 7, "{}", live_calls(&world));
    sleep(secs(10)).await;
    for n in 0..60 {
        let asked = Instant::now();
        world.get(&format!("{MEET}?{n}")).await.assert_ok();
        assert!(asked.elapsed() <= secs(1));
        sleep(secs(2)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_silence_that_ends_while_the_probes_are_out_holds_nobody() {
    let world = World::start(&[]).await;
    world.get(LIVE).await.assert_ok();
    fail_live(&world, || Fault::Delay(Duration::from_hours(1)));
    world.get_all((0..5).map(club)).await;
    tokio::spawn(world.get(&club(5)));
    sleep(secs(35)).await;
    assert_eq!(live_calls(&world), 1 + 6 + 2);
    world.nadeo.script(|_| None);
    for n in 0..60 {
        world.get(&club(n)).await.assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn a_429_to_a_try_does_not_end_a_ban() {
    let throttles: [MakeFault; 2] = [
        || status(429),
        || Fault::Answer(answer(429, &[("retry-after", "120")], "")),
    ];
    for throttle in throttles {
        let world = World::start(&[]).await;
        fail_live(&world, || status(403));
        world.get_all((0..20).map(club)).await;
        fail_live(&world, throttle);
        for n in 0..90 {
            if let Ok(reply) = timeout(secs(5), world.get(&club(n))).await {
                assert!(matches!(reply.status, 429 | 503), "{reply:?}");
            }
            assert!(world.status().await["problems"].to_string().contains("ban"));
            sleep(secs(1)).await;
        }
        assert!(live_calls(&world) <= 25, "{}", live_calls(&world));
    }
}

#[tokio::test(start_paused = true)]
async fn a_process_whose_fault_may_be_its_own_holds_no_other() {
    let wrong_url = [("live_url", "http://mistyped.invalid/live")];
    let wrong_way_out = [("outbound_proxy", "http://127.0.0.1:1")];
    let cases: [(Settings<'_>, MakeFault, u16, &str); 5] = [
        (&wrong_url, || status(403), 503, "ban"),
        (&wrong_way_out, || status(403), 503, "ban"),
        (&wrong_url, || Fault::Drop, 502, "no connection"),
        (&wrong_way_out, || Fault::Drop, 502, "no connection"),
        (&[], || Fault::Drop, 502, "no connection"),
    ];
    for (settings, fault, status, cause) in cases {
        let world = World::start(settings).await;
        fail_live(&world, fault);
        world.get_all((0..20).map(club)).await;
        world.nadeo.script(|_| None);
        let held = world.get(&club(0)).await;
        held.problem(status, "holds requests back");
        held.problem(status, cause);
        let other = world.another(&[]);
        ask(&other, &club(0)).await.assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_process_that_must_log_in_sits_out_a_short_pause() {
    let world = World::start(&[]).await;
    let mut once = Some(Fault::Answer(answer(429, &[("retry-after", "8")], "")));
    world.nadeo.script(move |_| once.take());
    tokio::spawn(world.get(CORE));
    sleep(secs(1)).await;
    std::fs::remove_file(world.folder.path().join("tokens.json")).unwrap();
    let other = world.another(&[]);
    Reply::from(other.send(request(LIVE, &[], "")).await.unwrap()).assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_503_whose_retry_after_is_unreadable_is_not_sent_again() {
    let world = World::start(&[]).await;
    fail_live(&world, || {
        Fault::Answer(answer(503, &[("retry-after", "soon")], ""))
    });
    assert_eq!(world.get(LIVE).await.status, 503);
    assert_eq!(world.nadeo.calls().len(), 1);
}
