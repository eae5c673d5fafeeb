//! A client takes no more than its turn and its rate, and low priority a tenth.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use super::*;

const SLOW_FRIEND: &str = "[friend]\nkey = 'friends-key'\nallow = ['*']\nrate = 0.1";
const LOW: (&str, &str) = ("x-proxy-priority", "low");

/// Each with a browser and a name of its own.
fn visitors(world: &World, count: u64) -> Vec<JoinHandle<Reply>> {
    let visit = |n: u64| {
        let name = n.to_string();
        tokio::spawn(world.send(
            &top(n),
            &[("user-agent", &name), ("x-proxy-caller", &name)],
            "",
        ))
    };
    (0..count).map(visit).collect()
}

async fn timed(reply: impl Future<Output = Reply>) -> Duration {
    let asked = Instant::now();
    reply.await.assert_ok();
    asked.elapsed()
}

fn gaps(calls: &[Seen]) -> Vec<Duration> {
    calls
        .windows(2)
        .map(|pair| pair[1].at - pair[0].at)
        .collect()
}

#[tokio::test(start_paused = true)]
async fn a_thousand_visitors_are_one_caller_at_half_the_sustained_rate() {
    let (world, _file) = world_with(CLIENTS).await;
    let crowd = visitors(&world, 1000);
    for n in 0..30 {
        sleep(Duration::from_millis(300)).await;
        assert!(timed(world.send(&club(n), OWNER, "")).await <= 2 * GAP);
    }
    let replies: Vec<Reply> = join_all(crowd)
        .await
        .into_iter()
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        replies.iter().filter(|reply| reply.status == 200).count(),
        64
    );
    assert!(
        !replies[999]
            .problem(429, "queue is full")
            .header("retry-after")
            .is_empty()
    );
    let mut calls = world.nadeo.calls();
    calls.retain(|call| call.target.contains("/top"));
    assert!(gaps(&calls).iter().all(|gap| *gap >= secs(2)));
}

#[tokio::test(start_paused = true)]
async fn retries_and_probes_count_against_a_clients_rate_and_hold_up_nobody() {
    let (world, _file) = world_with(SLOW_FRIEND).await;
    world
        .nadeo
        .script(|seen| (seen.target == club(7)).then(|| status(401)));
    let started = Instant::now();
    let private = tokio::spawn(world.send(&club(7), FRIEND, ""));
    sleep(secs(3)).await;
    assert!(timed(world.send(MEET, OWNER, "")).await <= GAP);
    assert_eq!(private.await.unwrap().status, 401);
    // The request, a probe, and the request again.
    assert_eq!(
        (world.nadeo.calls().len() - 1, started.elapsed()),
        (3, secs(20))
    );
}

#[tokio::test(start_paused = true)]
async fn a_shared_request_leaves_on_the_first_turn_of_any_caller_who_pays() {
    let (world, _file) = world_with(SLOW_FRIEND).await;
    world.send(&club(1), FRIEND, "").await.assert_ok();
    let started = Instant::now();
    let friends = tokio::spawn(world.send(&club(2), FRIEND, ""));
    sleep(secs(1)).await;
    // Its retry too must not wait for the friend's turn.
    let mut once = Some(Fault::Drop);
    world.nadeo.script(move |_| once.take());
    assert!(timed(world.send(&club(2), OWNER, "")).await <= GAP);
    friends.await.unwrap().assert_ok();
    world.send(&club(3), FRIEND, "").await.assert_ok();
    assert_eq!(started.elapsed(), secs(10));
}

#[tokio::test(start_paused = true)]
async fn a_merge_that_fails_does_not_leave_the_owner_to_a_clients_rate() {
    let (world, _file) = world_with(SLOW_FRIEND).await;
    world.send(&club(1), FRIEND, "").await.assert_ok();
    let _friends: Vec<_> = (0..12)
        .map(|n| tokio::spawn(world.send(&map(n), FRIEND, "")))
        .collect();
    sleep(secs(1)).await;
    let mut once = Some(status(500));
    world
        .nadeo
        .script(move |seen| once.take_if(|_| seen.target.contains(&map_uid(0))));
    assert!(timed(world.send(&map(20), OWNER, "")).await <= GAP);
}

#[tokio::test(start_paused = true)]
async fn a_clients_long_requests_cannot_use_up_the_owners_memory() {
    let (world, _file) = world_with(SLOW_FRIEND).await;
    world.send(&club(1), FRIEND, "").await.assert_ok();
    let long = format!("{}?{}", club(2), "x".repeat(7000));
    let waiting = (0..400).map(|_| tokio::spawn(world.send(&long, FRIEND, "")));
    let replies = join_all(waiting).await.into_iter().map(Result::unwrap);
    assert!(replies.filter(|reply| reply.status == 429).count() > 100);
}

#[tokio::test(start_paused = true)]
async fn cache_hits_are_free_and_saving_the_file_frees_no_request() {
    let (world, file) = world_with(SLOW_FRIEND).await;
    let started = Instant::now();
    for _ in 0..5 {
        assert!(timed(world.send(ZONES, FRIEND, "")).await.is_zero());
    }
    std::fs::write(&file, format!("{SLOW_FRIEND}\ncache = '1s'")).unwrap();
    sleep(secs(2)).await;
    world.send(&club(1), FRIEND, "").await.assert_ok();
    assert_eq!(started.elapsed(), secs(10));
}

#[tokio::test(start_paused = true)]
async fn refreshes_that_wait_behind_a_busy_bot_do_not_fill_a_clients_queue() {
    let clients = rules(CLIENTS);
    let routes = rules(
        "[[route]]\npath = '/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top'\nstale_while_revalidate = '1h'",
    );
    let world = World::start(&[
        ("client_key", "owners-key"),
        ("clients_file", clients.to_str().unwrap()),
        ("routes_file", routes.to_str().unwrap()),
    ])
    .await;
    for n in 0..64 {
        world.get(&top(n)).await.assert_ok();
    }
    sleep(secs(60)).await;

    let _bot: Vec<_> = (0..40)
        .map(|n| tokio::spawn(world.send(&club(n), OWNER, "")))
        .collect();
    sleep(GAP).await;
    for n in 0..64 {
        assert!(world.get(&top(n)).await.is_hit());
    }
    sleep(GAP).await;
    assert!(timed(world.get(&top(64))).await <= 2 * GAP);
}

#[tokio::test(start_paused = true)]
async fn beside_an_export_of_low_priority_a_bots_round_takes_a_tenth_longer() {
    let world = World::start(&[]).await;
    let round = async || {
        let started = Instant::now();
        for n in 0..30 {
            world.get(&top(n)).await.assert_ok();
        }
        started.elapsed()
    };
    let alone = round().await;
    sleep(secs(60)).await;
    world.nadeo.take_seen();

    let started = Instant::now();
    let export = async {
        for n in 0..200 {
            world.send(&club(n), &[LOW], "").await.assert_ok();
        }
    };
    let bot = async {
        sleep(secs(70)).await;
        round().await
    };
    let ((), beside) = tokio::join!(export, bot);
    assert!(beside <= alone + alone / 9, "{beside:?} against {alone:?}");
    // Half of the burst, and then the sustained rate.
    assert_eq!(started.elapsed().as_secs(), 200 + 30 - 31);
}

#[tokio::test(start_paused = true)]
async fn callers_of_low_priority_take_turns_and_max_wait_applies() {
    let world = World::start(&[("max_wait", "20s")]).await;
    let low =
        |name, line: String| tokio::spawn(world.send(&line, &[LOW, ("x-proxy-caller", name)], ""));
    let first: Vec<_> = (0..20).map(|n| low("first", club(n))).collect();
    sleep(GAP / 2).await;
    assert!(timed(async { low("second", top(1)).await.unwrap() }).await <= GAP);
    join_all(first).await;

    let mut ten = Vec::from_iter((2..12).map(|n| low("second", top(n))));
    for n in 0..50 {
        world.get(&club(n)).await.assert_ok();
    }
    let too_late = ten.split_off(4);
    for reply in join_all(ten).await {
        reply.unwrap().assert_ok();
    }
    for reply in join_all(too_late).await {
        reply.unwrap().problem(429, "`max_wait`");
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_of_low_priority_waits_for_the_others_too() {
    let faults: [MakeFault; 2] = [|| Fault::Drop, || retry_after(429, 1)];
    for fault in faults {
        let world = World::start(&[]).await;
        let mut once = Some(fault());
        world.nadeo.script(move |_| once.take());
        let export = tokio::spawn(world.send(&top(1), &[LOW], ""));
        sleep(GAP / 2).await;
        world.get_all((0..5).map(club)).await;
        export.await.unwrap().assert_ok();
        let calls = world.nadeo.calls();
        assert_eq!((calls.len(), &calls[6].target), (7, &top(1)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_clients_normal_request_goes_before_its_own_low_ones() {
    let file = rules("[friend]\nkey = 'friends-key'\nallow = ['*']\nrate = 1");
    let access = [
        ("client_key", "owners-key"),
        ("clients_file", file.to_str().unwrap()),
    ];
    for (max_wait, waiting) in [("10s", 12), ("2m", 70)] {
        let world = World::start(&[&access[..], &[("max_wait", max_wait)]].concat()).await;
        let low = |n| tokio::spawn(world.send(&club(n), &[FRIEND[0], LOW], ""));
        let _export: Vec<_> = (0..waiting).map(low).collect();
        sleep(Duration::from_millis(1)).await;
        let _one_more = low(waiting);
        sleep(Duration::from_millis(1)).await;
        assert!(timed(world.send(&top(1), FRIEND, "")).await <= secs(1));
    }
}

#[cfg(unix)]
#[tokio::test]
async fn exec_with_low_priority_lets_nine_other_requests_go_first() {
    let rig = Rig::start(&[("rate", "20"), ("sustained_rate", "20")]).await;
    // Everyone is in the queue before it moves.
    let mut pause = Some(retry_after(429, 8));
    rig.nadeo.script(move |_| pause.take());
    let listen = rig.address.to_string();
    let mut exec = command(rig.nadeo.home.path(), &[("listen", &listen)]);
    exec.args([
        "exec",
        "--low-priority",
        "--",
        env!("CARGO_BIN_EXE_nadeo-proxy"),
        "get",
        MEET,
    ]);
    let others: Vec<_> = (0..10)
        .map(|n| tokio::spawn(send(rig.address, request(&club(n), &[], ""))))
        .collect();
    rig.logs("Nadeo answered 429").await;
    run(&mut exec, "").await.assert_ok();
    join_all(others).await;
    // The first got the 429.
    assert_eq!(rig.nadeo.calls()[1 + 9].target, MEET);
}
