//! The one budget: its pace, its fairness and its limits.

use std::time::Duration;

use futures_util::future::join_all;
use proptest::prelude::*;
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

fn bulk(world: &World, count: u64) -> Vec<tokio::task::JoinHandle<Reply>> {
    (0..count)
        .map(|n| tokio::spawn(world.send(&club(n), &[("x-proxy-caller", "bulk")], "")))
        .collect()
}

#[tokio::test(start_paused = true)]
async fn the_pace_is_even_eases_after_a_minute_and_recovers_when_idle() {
    let world = World::start(&[("max_wait", "10m")]).await;
    for _ in 0..2 {
        assert!(
            world
                .get_all((0..200).map(club))
                .await
                .iter()
                .all(|reply| reply.status == 200)
        );
        let gaps: Vec<u128> = world
            .nadeo
            .take_seen()
            .windows(2)
            .map(|pair| (pair[1].at - pair[0].at).as_millis())
            .collect();
        assert!(
            gaps[..120].iter().all(|gap| *gap == 500) && gaps[120..].iter().all(|gap| *gap == 1000),
            "{gaps:?}"
        );
        sleep(secs(61)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn behind_a_bulk_job_a_bot_waits_one_slot_even_for_what_the_job_asked_too() {
    let world = World::start(&[]).await;
    let names: Vec<_> = (0..2025)
        .map(|n| tokio::spawn(world.send(&name_of(n), &[("x-proxy-caller", "bulk")], "")))
        .collect();
    let job = bulk(&world, 500);
    for path in [MEET, &name_of(9999), &club(70), &name_of(1500)] {
        sleep(Duration::from_millis(1100)).await;
        let asked = Instant::now();
        world
            .send(path, &[("user-agent", "bot")], "")
            .await
            .assert_ok();
        assert!(
            asked.elapsed() <= GAP,
            "{path} waited {:?}",
            asked.elapsed()
        );
    }
    join_all(names.into_iter().chain(job)).await;
    assert_default_pace(&sent(&world));
}

#[tokio::test(start_paused = true)]
async fn a_renewal_goes_ahead_of_the_queue() {
    let world = World::start(&[]).await;
    let job = bulk(&world, 50);
    sleep(secs(2) + GAP / 2).await;
    world.nadeo.revoke_all();
    assert!(
        join_all(job)
            .await
            .into_iter()
            .all(|reply| reply.unwrap().status == 200)
    );
    assert!(
        world
            .nadeo
            .calls()
            .iter()
            .filter(|call| !call.authorised && call.target.contains("/club/"))
            .count()
            <= 2
    );
}

#[tokio::test(start_paused = true)]
async fn callers_who_hang_up_give_their_places_back() {
    let lines: [fn(u64) -> String; 3] = [|n| club(n), map, |n| format!("POST {}/edit", club(n))];
    for line in lines {
        let world = World::start(&[]).await;
        world.get(MEET).await.assert_ok();
        let started = Instant::now();
        let impatient = (0..20).map(|n| timeout(GAP / 2, world.get(&line(n))));
        assert!(join_all(impatient).await.iter().all(Result::is_err));
        world.get(&line(99)).await.assert_ok();
        assert_eq!(started.elapsed(), GAP);
        sleep(secs(30)).await;
        assert_eq!(world.nadeo.calls().len(), 2);
    }
}

#[tokio::test]
async fn a_closed_socket_counts_as_hanging_up() {
    let rig = Rig::start(&[]).await;
    rig.nadeo
        .script(|_| Some(Fault::Answer(answer(429, &[("retry-after", "50")], ""))));
    let first = tokio::spawn(send(rig.address, request(MEET, &[], "")));
    rig.logs("Nadeo answered 429").await;
    let callers: Vec<_> = (0..20)
        .map(|n| tokio::spawn(send(rig.address, request(&club(n), &[], ""))))
        .collect();
    until("all are queued", async || {
        rig.status().await["queue"]["waiting"] == 21
    })
    .await;
    callers
        .iter()
        .chain([&first])
        .for_each(tokio::task::JoinHandle::abort);
    until("the queue is empty", async || {
        rig.status().await["queue"]["waiting"] == 0
    })
    .await;
    rig.logs("hung_up").await;
}

#[tokio::test(start_paused = true)]
async fn of_5000_requests_those_that_cannot_be_served_get_an_honest_429_at_once() {
    for callers in [1, 5000] {
        let world = World::start(&[("max_wait", "60s")]).await;
        let started = Instant::now();
        let timed = |n: u64| {
            let reply = world.send(
                &club(n),
                &[("x-proxy-caller", &(n % callers).to_string())],
                "",
            );
            tokio::spawn(async move { (reply.await, started.elapsed()) })
        };
        let mut tasks: Vec<_> = (0..5000).map(timed).collect();
        let (last, _) = tasks.pop().unwrap().await.unwrap();
        sleep(secs(
            last.problem(429, "`max_wait`")
                .header("retry-after")
                .parse()
                .unwrap(),
        ))
        .await;
        let retry = timed(4999);

        let (served, refused): (Vec<_>, Vec<_>) = join_all(tasks)
            .await
            .into_iter()
            .map(Result::unwrap)
            .partition(|(reply, _)| reply.status == 200);
        assert!(
            (119..=121).contains(&served.len()) && served.iter().all(|(_, took)| *took <= secs(60))
        );
        assert!(
            refused
                .iter()
                .all(|(reply, took)| reply.status == 429 && took.is_zero())
        );
        retry.await.unwrap().0.assert_ok();
        assert_default_pace(&sent(&world));
    }
}

#[tokio::test(start_paused = true)]
async fn the_queue_is_bounded_in_bytes_without_shutting_others_out() {
    let world = World::start(&[]).await;
    let body = bytes::Bytes::from(vec![0; 1 << 20]);
    let uploads: Vec<_> = (0..100)
        .map(|_| {
            tokio::spawn(world.send(
                "POST /api/token/club/1/edit",
                &[("x-proxy-caller", "bulk")],
                body.clone(),
            ))
        })
        .collect();
    tokio::task::yield_now().await;
    world
        .send("POST /api/token/club/2/edit", &[], "{}")
        .await
        .assert_ok();
    let replies: Vec<Reply> = join_all(uploads)
        .await
        .into_iter()
        .map(Result::unwrap)
        .collect();
    assert!((30..=34).contains(&replies.iter().filter(|reply| reply.status == 200).count()));
    replies[99].problem(429, "queue is full");
}

/// Requests that come at once.
#[derive(Debug)]
struct Wave {
    after_ms: u64,
    requests: u64,
    kind: u8,
    callers: u64,
    patience: Duration,
}

fn any_wave() -> impl Strategy<Value = Wave> {
    let fields = (0..40_000_u64, 1..150_u64, 0..6_u8, 1..9_u64, 1..90_u64);
    fields.prop_map(|(after_ms, requests, kind, callers, patience)| Wave {
        after_ms,
        requests,
        kind,
        callers,
        patience: secs(patience),
    })
}

impl Wave {
    fn request_line(&self, n: u64) -> String {
        match self.kind {
            0 => club(n),
            1 => club(n + self.after_ms),
            2 => map(n + self.after_ms),
            3 => name_of(n),
            4 => format!("POST {}/edit", club(n)),
            _ => format!("{CORE}?{n}"),
        }
    }
}

async fn assert_pace_holds_through(waves: &[Wave]) {
    let nadeo = Simulator::new(Options {
        token_life: secs(120),
        ..Options::default()
    });
    let world = World::cold(nadeo, &[]);
    world.nadeo.script(|seen| match seen.target.as_str() {
        "/api/token/club/3" => Some(Fault::Drop),
        "/api/token/club/77" => Some(status(429)),
        target if target.ends_with('5') => Some(Fault::Delay(secs(3))),
        _ => None,
    });
    let mut tasks = Vec::new();
    for wave in waves {
        sleep(Duration::from_millis(wave.after_ms)).await;
        if wave.kind == 0 {
            world.nadeo.revoke_all();
        }
        for n in 0..wave.requests {
            let caller = (n % wave.callers).to_string();
            let reply = world.send(&wave.request_line(n), &[("x-proxy-caller", &caller)], "");
            tasks.push(tokio::spawn(timeout(wave.patience, reply)));
        }
    }
    let replies = join_all(tasks).await.into_iter().map(Result::unwrap);
    let answered = replies
        .flatten()
        .filter(|reply| reply.status == 200)
        .count();

    // Once the last pause is over, a new caller is served at the full pace.
    sleep(secs(130)).await;
    let asked = Instant::now();
    let late = world.get_all((0..10).map(|n| format!("{MEET}?{n}"))).await;
    assert!(late.iter().all(|reply| reply.status == 200) && asked.elapsed() < secs(10));

    let calls = world.nadeo.calls().len() - 10;
    assert!(
        answered * 2 + 10 >= calls,
        "{answered} answers from {calls} requests"
    );
    assert_default_pace(&sent(&world));
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn no_arrival_pattern_breaks_the_pace(waves in prop::collection::vec(any_wave(), 1..12)) {
        on_paused_clock(assert_pace_holds_through(&waves));
    }
}
