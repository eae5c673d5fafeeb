//! Clients share only a good answer, a request that each would have sent, and a wait that Nadeo
//! asks for.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::*;

const MAPS: &str = r#"
[site]
public = true
allow = ["/maps/by-uid/", "/api/token/map/{mapUid}", "/api/token/club/{clubId}", "/api/token/leaderboard/group/map"]
rate = 2

[friend]
key = "friends-key"
allow = ["*"]
"#;

/// Live answers 500 to these maps, and to its probe.
const UNKNOWN: u64 = 900_000;

fn fail_unknown_maps_and_the_probe(world: &World) {
    let unknown = map_uid(UNKNOWN);
    let fails = move |seen: &Seen| seen.target.contains("/month") || seen.target.contains(&unknown);
    world
        .nadeo
        .script(move |seen| fails(seen).then(|| status(500)));
}

/// Visitors ask for `line` ten times a second while `work` runs.
async fn beside_visitors<T>(world: &World, line: &str, work: impl Future<Output = T>) -> T {
    let visitors = async {
        loop {
            world.send(line, PUBLIC, "").await;
            sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        done = work => done,
        () = visitors => unreachable!(),
    }
}

#[tokio::test(start_paused = true)]
async fn a_visitors_bad_id_fails_no_other_clients_look_up() {
    for other in [OWNER, FRIEND] {
        let (world, _file) = world_with(MAPS).await;
        let bad = map_uid(666);
        world
            .nadeo
            .script(move |seen| seen.target.contains(&bad).then(|| status(502)));
        for n in 0..8 {
            world.send(&club(n), OWNER, "").await.assert_ok();
            let (bad, good) = tokio::join!(
                world.send(&map(666), PUBLIC, ""),
                world.send(&map(n), other, "")
            );
            assert_eq!((bad.status, good.status), (502, 200));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_visitors_failed_look_up_ends_reading_ahead_only_for_the_visitors() {
    let (world, _file) = world_with(MAPS).await;
    let campaign = "/api/campaign/official?offset=0&length=1";
    let campaign = world.send(campaign, OWNER, "").await.json();
    let playlist = campaign["campaignList"][0]["playlist"].as_array().unwrap();
    let lines = Vec::from_iter(playlist.iter().map(|map| {
        format!(
            "/maps/by-uid/?mapUidList={}",
            map["mapUid"].as_str().unwrap()
        )
    }));
    fail(&world, "by-uid", || status(502));
    for (line, sent) in lines.iter().zip([2, 1]) {
        world.nadeo.take_seen();
        assert_eq!(world.send(line, PUBLIC, "").await.status, 502);
        assert_eq!(world.nadeo.take_seen().len(), sent);
    }
    world.nadeo.script(|_| None);
    for line in &lines {
        world.send(line, OWNER, "").await.assert_ok();
    }
    assert_eq!(world.nadeo.calls().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_too_long_for_nadeo_gets_414_here_unless_it_is_the_owners() {
    let (world, _file) = world_with(MAPS).await;
    let long = "x".repeat(12 * 1024);
    for line in [
        format!("{}?{long}", club(1)),
        format!("{}&note={long}", map(1)),
        format!("{},{long}", map(1)),
        format!("POST /api/token/leaderboard/group/map?{long}"),
    ] {
        let asked = Instant::now();
        for client in [PUBLIC, FRIEND] {
            world.send(&line, client, "").await.problem(414, "8,150");
        }
        assert!(asked.elapsed().is_zero() && world.nadeo.take_seen().is_empty());
        world.send(&line, OWNER, "").await;
        assert!(!world.nadeo.take_seen().is_empty());
    }
    let list = Vec::from_iter((0..1000).map(map_uid)).join(",");
    let split = world
        .send(&format!("/maps/by-uid/?mapUidList={list}"), PUBLIC, "")
        .await;
    assert_eq!(split.assert_ok().json().as_array().unwrap().len(), 1000);
}

#[tokio::test(start_paused = true)]
async fn each_client_has_connections_of_its_own() {
    let (world, _file) = world_with(MAPS).await;
    world.network.use_http2();
    for (n, client) in [OWNER, PUBLIC, FRIEND, OWNER, PUBLIC]
        .into_iter()
        .enumerate()
    {
        world.send(&club(n), client, "").await.assert_ok();
        assert_eq!(world.network.open_connections(), (n + 1).min(3));
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_that_the_owner_shares_travels_on_the_owners_connection() {
    let (world, _file) = world_with(MAPS).await;
    world.send(&club(1), OWNER, "").await.assert_ok();
    let line = club(2);
    for reply in join_all([PUBLIC, OWNER].map(|client| world.send(&line, client, ""))).await {
        reply.assert_ok();
    }
    assert_eq!(
        (world.nadeo.calls().len(), world.network.open_connections()),
        (2, 1)
    );
}

#[tokio::test(start_paused = true)]
async fn whoever_joined_a_visitors_request_does_not_share_its_broken_connection() {
    let (world, _file) = world_with(MAPS).await;
    let mut drops = 0..3;
    world
        .nadeo
        .script(move |_| drops.next().map(|_| Fault::Drop));
    let visitor = tokio::spawn(world.send(&club(1), PUBLIC, ""));
    sleep(GAP / 2).await;
    world.send(&club(1), OWNER, "").await.assert_ok();
    visitor.await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn visitors_failures_do_not_use_up_the_owners_tries() {
    let (world, _file) = world_with(MAPS).await;
    fail_unknown_maps_and_the_probe(&world);
    let owner = async {
        sleep(secs(20)).await;
        for n in 0..8 {
            world.send(&live_map(n), OWNER, "").await.assert_ok();
            sleep(secs(5)).await;
        }
    };
    beside_visitors(&world, &live_map(UNKNOWN), owner).await;
}

#[tokio::test(start_paused = true)]
async fn an_owner_whose_own_try_failed_gets_the_next_one_in_any_process() {
    for is_in_other_process in [false, true] {
        let (world, _file) = world_with(MAPS).await;
        let other = world.another(&[]);
        let process = if is_in_other_process {
            &other
        } else {
            &world.proxy
        };
        let ask = async |n| {
            process
                .send(request(&live_map(n), OWNER, ""))
                .await
                .unwrap()
                .status()
        };
        fail_unknown_maps_and_the_probe(&world);
        let owner = async {
            sleep(secs(20)).await;
            assert_eq!(ask(UNKNOWN).await, 500);
            sleep(secs(100)).await;
            assert_eq!(ask(1).await, 200);
        };
        beside_visitors(&world, &live_map(UNKNOWN), owner).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_proxy_with_only_visitors_sends_little_in_a_ban_and_recovers() {
    let (mut world, file) = world_with(MAPS).await;
    world
        .nadeo
        .script(|seen| (!seen.is_auth()).then(|| status(403)));
    for _ in 0..5 {
        beside_visitors(&world, &club(1), sleep(secs(60))).await;
        world
            .restart(&[
                ("client_key", "owners-key"),
                ("clients_file", file.to_str().unwrap()),
            ])
            .await;
    }
    let sent = world.nadeo.calls().len();
    assert!(sent <= 25, "{sent}");
    world.nadeo.script(|_| None);
    beside_visitors(&world, &club(1), sleep(secs(300))).await;
    world.send(&club(2), PUBLIC, "").await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn odd_answers_to_a_visitors_merges_stop_merging_only_for_the_visitors() {
    let (world, _file) = world_with(MAPS).await;
    let sent_for_three = async |first: u64, client| {
        world.nadeo.take_seen();
        let lines = [first, first + 1, first + 2].map(map);
        for reply in join_all(lines.iter().map(|line| world.send(line, client, ""))).await {
            reply.assert_ok();
        }
        world.nadeo.calls().len()
    };
    world.nadeo.script(|seen| {
        let odd = || Fault::Answer(answer(200, &[], r#"{"items":[]}"#));
        seen.target.contains(',').then(odd)
    });
    for first in [10, 20] {
        sent_for_three(first, PUBLIC).await;
    }
    world.nadeo.script(|_| None);
    assert_eq!(sent_for_three(30, PUBLIC).await, 3);
    assert_eq!(sent_for_three(40, OWNER).await, 1);
    assert_eq!(sent_for_three(50, FRIEND).await, 1);
}

#[tokio::test(start_paused = true)]
async fn the_probe_after_a_visitors_401_travels_on_the_owners_connection() {
    let (world, _file) = world_with(MAPS).await;
    world.network.use_http2();
    fail(&world, "/club/1", || status(401));
    assert_eq!(world.send(&club(1), PUBLIC, "").await.status, 401);
    assert_eq!(world.network.open_connections(), 2);
    world.send(&club(2), OWNER, "").await.assert_ok();
    assert_eq!(world.network.open_connections(), 2);
}
