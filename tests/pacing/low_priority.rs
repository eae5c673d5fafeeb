//! Low priority is slow, but never starves.

use std::time::Duration;

use nadeo_proxy::harness::Embedded;
use tokio::time::{Instant, sleep};

use crate::support::*;

const LOW: Settings<'_> = &[("x-proxy-priority", "low")];

async fn world_with_latency(millis: u64, settings: Settings<'_>) -> World {
    let latency = Duration::from_millis(millis);
    let world = World::cold(
        Simulator::new(Options {
            latency,
            ..Options::default()
        }),
        settings,
    );
    sleep(secs(10)).await;
    world.nadeo.take_seen();
    world
}

async fn export(process: &Embedded, pages: u64) {
    for n in 0..pages {
        assert_eq!(
            process
                .send(request(&top(n), LOW, ""))
                .await
                .unwrap()
                .status(),
            200
        );
    }
}

async fn bot(world: &World, name: &str, requests: u64) {
    for n in 0..requests {
        let line = format!("{LIVE}?{name}{n}");
        world
            .send(&line, &[("x-proxy-caller", name)], "")
            .await
            .assert_ok();
    }
}

/// How many other requests came before each of low priority, since the one before it.
fn waits(world: &World) -> Vec<usize> {
    let calls = world.nadeo.calls();
    let runs = calls.split(|call| call.target.contains("/top"));
    let mut waits = Vec::from_iter(runs.map(<[Seen]>::len));
    waits.pop();
    waits
}

#[tokio::test(start_paused = true)]
async fn beside_a_bot_that_never_rests_an_export_gets_every_tenth_slot() {
    for (is_own_process, latency) in [(false, 0), (false, 50), (true, 0), (true, 50), (true, 300)] {
        let world = world_with_latency(latency, &[]).await;
        let own = world.exec(&[]);
        let exporter = if is_own_process { &own } else { &world.proxy };
        let late_export = async {
            sleep(secs(2)).await;
            export(exporter, 30).await;
        };
        // The burst is spent after 120.
        tokio::join!(bot(&world, "bot", 300), late_export);
        assert_eq!(
            waits(&world)[1..],
            [9; 29],
            "{is_own_process}, {latency} ms"
        );
        assert_default_pace(&sent(&world));
    }
}

#[tokio::test(start_paused = true)]
async fn it_is_a_tenth_however_many_bots_there_are() {
    let world = world_with_latency(50, &[]).await;
    let bots = ["a", "b", "c", "d"].map(|name| bot(&world, name, 30));
    tokio::join!(
        futures_util::future::join_all(bots),
        export(&world.proxy, 10)
    );
    assert_eq!(waits(&world)[1..], [9; 9]);
}

#[tokio::test(start_paused = true)]
async fn an_export_in_its_own_process_gets_every_slot_that_nobody_wants() {
    let world = world_with_latency(50, &[]).await;
    let own = world.exec(&[]);
    let started = Instant::now();
    export(&own, 40).await;
    assert!(started.elapsed() < 41 * GAP, "{:?}", started.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_normal_request_beside_an_export_takes_its_own_next_turn() {
    let world = world_with_latency(50, &[]).await;
    let own = world.another(&[]);
    let normal = async {
        for n in 0..10 {
            sleep(Duration::from_millis(1130)).await;
            assert_prompt(ask(&own, &club(n)), 2 * GAP + GAP / 5).await;
        }
    };
    tokio::join!(bot(&world, "bot", 60), export(&own, 6), normal);
}

#[tokio::test(start_paused = true)]
async fn the_tenth_counts_in_the_forecast_so_that_nobody_is_refused_late() {
    let world = world_with_latency(50, &[("max_wait", "30s")]).await;
    let flood = async {
        sleep(secs(2) + GAP / 2).await;
        let asked = Instant::now();
        let timed = |n| {
            let reply = world.get(&club(n));
            tokio::spawn(async move { (reply.await.status, asked.elapsed()) })
        };
        futures_util::future::join_all((0..80).map(timed)).await
    };
    let ((), replies) = tokio::join!(export(&world.proxy, 15), flood);
    for (status, waited) in replies.into_iter().map(Result::unwrap) {
        assert!(
            status == 200 || waited.is_zero(),
            "{status} after {waited:?}"
        );
    }
}
