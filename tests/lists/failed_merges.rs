//! A merged request that goes wrong, and lists over Nadeo's limits.

use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use crate::support::*;

const POSITIONS: &str = "/api/token/leaderboard/group/map";

fn live_maps(numbers: std::ops::Range<u64>) -> String {
    let uids: Vec<String> = numbers.map(map_uid).collect();
    format!("/api/token/map/get-multiple?mapUidList={}", uids.join(","))
}

fn page() -> Fault {
    Fault::Answer(answer(
        200,
        &[("content-type", "text/html")],
        "<h1>Back soon</h1>",
    ))
}

fn cut_off() -> Fault {
    let frames = [
        Ok(Frame::data(Bytes::from("[{"))),
        Err(std::io::ErrorKind::UnexpectedEof.into()),
    ];
    Fault::Answer(http::Response::new(
        StreamBody::new(stream::iter(frames)).boxed_unsync(),
    ))
}

fn fail_first(world: &World, times: usize, fault: fn() -> Fault) {
    let mut faults = std::iter::repeat_with(fault).take(times);
    world.nadeo.script(move |_| faults.next());
}

#[track_caller]
fn assert_own_maps(replies: &[Reply]) {
    for (n, reply) in (0..).zip(replies) {
        let maps = reply.assert_ok().json();
        assert_eq!(
            (&maps[0]["mapUid"], &maps[1]),
            (&json!(map_uid(n)), &Value::Null)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn one_or_two_bad_answers_to_290_merged_look_ups_cost_a_few_requests() {
    let faults: [MakeFault; 5] = [
        || status(500),
        || status(400),
        || status(200),
        page,
        cut_off,
    ];
    for fault in faults {
        for (times, most) in [(1, 3), (2, 5)] {
            let world = World::start(&[]).await;
            fail_first(&world, times, fault);
            assert_own_maps(&world.get_all((0..290).map(map)).await);
            assert!(
                world.nadeo.calls().len() <= most,
                "{}",
                world.nadeo.calls().len()
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn one_id_that_spoils_a_request_is_found_by_halving() {
    for spoiler in [0, 137, 289] {
        let world = World::start(&[]).await;
        world
            .nadeo
            .script(move |seen| seen.target.contains(&map_uid(spoiler)).then(|| status(500)));
        for (n, reply) in (0..).zip(world.get_all((0..290).map(map)).await) {
            assert_eq!(reply.status, if n == spoiler { 500 } else { 200 });
            assert!(n == spoiler || reply.json()[0]["mapUid"] == map_uid(n));
        }
        assert!(
            world.nadeo.calls().len() <= 20,
            "{}",
            world.nadeo.calls().len()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_merge_that_fails_costs_one_request_more_than_going_direct_or_three_if_it_is_large() {
    let tag = |n| format!("/accounts/clubTags/?accountIdList={}", account_id(n));
    for code in [400, 404, 500] {
        for (callers, extra) in [(1, 0), (2, 1), (3, 1), (8, 1), (30, 3)] {
            let world = World::start(&[]).await;
            world
                .nadeo
                .script(move |seen| seen.target.contains("clubTags").then(|| status(code)));
            let replies = world.get_all((0..callers).map(tag)).await;
            assert!(replies.iter().all(|reply| reply.status == code), "{code}");
            assert_eq!(
                sent_to(&world, "clubTags") as u64,
                callers + extra,
                "{code}"
            );
        }
    }
}

fn sent_to(world: &World, route: &str) -> usize {
    let calls = world.nadeo.calls();
    calls
        .iter()
        .filter(|call| call.target.contains(route))
        .count()
}

#[tokio::test(start_paused = true)]
async fn a_failure_that_no_id_has_a_part_in_goes_to_every_caller_at_once() {
    // A 401 is sent again, to see whether the token is to blame.
    for (code, most) in [(401, 3), (502, 1), (503, 1), (504, 1)] {
        let world = World::start(&[]).await;
        world
            .nadeo
            .script(move |seen| seen.target.contains("DemoMap").then(|| status(code)));
        let replies = world.get_all((0..30).map(map)).await;
        assert!(replies.iter().all(|reply| reply.status == code), "{code}");
        assert!(sent_to(&world, "DemoMap") <= most, "{code}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_merged_answer_that_is_cut_off_is_asked_for_again_ahead_of_the_queue() {
    let world = World::start(&[]).await;
    fail_first(&world, 1, cut_off);
    let replies = world
        .get_all((0..20).map(map).chain((0..30).map(club)))
        .await;
    assert_own_maps(&replies[..20]);
    assert!(world.nadeo.calls()[1].target.contains("mapUidList"));
}

#[tokio::test(start_paused = true)]
async fn the_parts_of_a_list_that_ran_out_of_time_are_kept() {
    let world = World::start(&[("max_wait", "20s")]).await;
    let busy = async |name: &str| {
        sleep(secs(1)).await;
        for n in 0..200 {
            world
                .send(
                    &format!("{MEET}?{name}{n}"),
                    &[("x-proxy-caller", name)],
                    "",
                )
                .await;
        }
    };
    let list = async {
        for _ in 0..5 {
            if world.get(&live_maps(0..2300)).await.status == 200 {
                return;
            }
        }
        panic!("it never got through");
    };
    tokio::join!(list, join_all([busy("a"), busy("b")]));
    assert_eq!(
        world
            .nadeo
            .calls()
            .iter()
            .filter(|call| call.api == "live")
            .count(),
        23
    );
}

#[tokio::test(start_paused = true)]
async fn a_list_over_the_limit_is_whole_whatever_state_merging_is_in() {
    let long = live_maps(0..250);
    for merge in ["true", "false"] {
        for (fault, times) in [(page as MakeFault, 1), (|| status(200), 2)] {
            let world = World::start(&[("merge", merge)]).await;
            fail_first(&world, times, fault);
            world
                .get_all([live_maps(900..901), live_maps(901..902)])
                .await;
            for (path, headers, body) in [
                (long.clone(), &[][..], ""),
                (format!("{long}&_=1"), &[], ""),
                (format!("{long},not-a-uid"), &[], ""),
                (long.clone(), &[("if-none-match", "\"a\"")], ""),
                (long.clone(), &[], "{\"a\":1}"),
            ] {
                let maps = world.send(&path, headers, body).await.assert_ok().json();
                assert_eq!(maps["mapList"].as_array().unwrap().len(), 250);
            }
            world
                .get(&format!("{long}&mapUidList=a"))
                .await
                .problem(400, "limit");
        }
    }
}

fn post_positions(world: &World, count: u64) -> impl Future<Output = Reply> + use<> {
    let scores: Vec<String> = (0..count)
        .map(|n| format!("scores[{}]={n}", map_uid(n)))
        .collect();
    let maps: Value = (0..count)
        .map(|n| json!({ "mapUid": map_uid(n), "groupUid": "Personal_Best" }))
        .collect();
    let body = json!({ "maps": maps }).to_string();
    let length = body.len().to_string();
    world.send(
        &format!("POST {POSITIONS}?{}", scores.join("&")),
        &[("content-length", &length)],
        body,
    )
}

/// Answers for the first 50 maps alone, as Nadeo does.
fn positions(seen: &Seen) -> Fault {
    assert_eq!(seen.headers["content-length"], seen.body.len().to_string());
    let body: Value = serde_json::from_slice(&seen.body).unwrap();
    let maps = body["maps"].as_array().unwrap();
    assert_eq!(seen.target.matches("scores[").count(), maps.len());
    assert!(
        maps.iter()
            .all(|map| seen.target.contains(map["mapUid"].as_str().unwrap()))
    );
    Fault::Answer(answer(
        200,
        &[],
        json!(maps[..maps.len().min(50)]).to_string(),
    ))
}

#[tokio::test(start_paused = true)]
async fn a_post_of_more_than_50_maps_is_whole_or_an_error() {
    let empty = || Fault::Answer(answer(200, &[], "[]"));
    let faults: [(MakeFault, u16); 3] = [(empty, 200), (|| status(500), 500), (page, 502)];
    for (fault, expected) in faults {
        let world = World::start(&[]).await;
        let mut count = 0;
        world.nadeo.script(move |seen| {
            count += 1;
            Some(if count == 2 { fault() } else { positions(seen) })
        });
        let reply = timeout(secs(60), post_positions(&world, 120))
            .await
            .unwrap();
        assert_eq!(reply.status, expected);
        if expected == 200 {
            let uids: Vec<Value> = reply
                .json()
                .as_array()
                .unwrap()
                .iter()
                .map(|map| map["mapUid"].clone())
                .collect();
            assert_eq!(uids, (0..120).map(map_uid).collect::<Vec<_>>());
        }
        world.nadeo.take_seen();
        post_positions(&world, 50).await.assert_ok();
        assert_eq!(world.nadeo.calls().len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_caller_who_joins_a_request_in_flight_does_not_get_the_error_of_anothers_id() {
    for code in [400, 404, 500] {
        let slow = Options {
            latency: secs(2),
            ..Options::default()
        };
        let world = World::cold(Simulator::new(slow), &[]);
        sleep(secs(20)).await;
        world
            .nadeo
            .script(move |seen| seen.target.contains(&map_uid(2)).then(|| status(code)));
        let first = tokio::spawn(world.get(&live_maps(1..3)));
        sleep(secs(1)).await;
        let joiner = world.get(&live_maps(1..2)).await;
        assert_eq!(joiner.assert_ok().json()["mapList"][0]["uid"], map_uid(1));
        assert_eq!(first.await.unwrap().status, code);
        assert_eq!(world.nadeo.calls().len(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn a_post_that_would_take_too_many_parts_is_refused_before_any_is_sent() {
    let world = World::start(&[]).await;
    let post = |maps: usize| {
        let body = json!({ "maps": vec![0; maps] }).to_string();
        world.send(&format!("POST {POSITIONS}"), &[], body)
    };
    world
        .nadeo
        .script(|_| Some(Fault::Answer(answer(200, &[], "[1]"))));
    post(2001).await.problem(400, "ask for fewer IDs");
    assert_eq!(world.nadeo.calls().len(), 0);
    assert_eq!(post(2000).await.json(), json!(vec![1; 40]));
}

#[tokio::test(start_paused = true)]
async fn one_programs_many_bad_ids_do_not_stand_for_anothers_good_one() {
    let world = World::start(&[]).await;
    world.nadeo.script(|seen| {
        let is_spoiled = (0..25).any(|n| seen.target.contains(&map_uid(n)));
        is_spoiled.then(|| status(400))
    });
    let script = (0..25).map(|n| world.send(&map(n), &[("x-proxy-caller", "script")], ""));
    let bot = world.send(&map(99), &[("x-proxy-caller", "bot")], "");
    let replies = join_all(script.chain([bot])).await;
    assert!(replies[..25].iter().all(|reply| reply.status == 400));
    assert_eq!(replies[25].assert_ok().json()[0]["mapUid"], map_uid(99));
    assert!(sent_to(&world, "by-uid") <= 26 + 3);
}

#[tokio::test(start_paused = true)]
async fn callers_who_joined_a_refresh_keep_their_turn_when_it_fails() {
    let world = World::start(&[]).await;
    let old_will_do = [("cache-control", "max-age=1, stale-while-revalidate=600")];
    world.get(&map(0)).await.assert_ok();
    sleep(secs(5)).await;
    let bulk = (0..100).map(|n| world.send(&club(n), &[("x-proxy-caller", "bulk")], ""));
    tokio::spawn(join_all(bulk));
    sleep(secs(1)).await;
    assert!(world.send(&map(0), &old_will_do, "").await.is_hit());
    let mut once = Some(status(500));
    world
        .nadeo
        .script(move |seen| once.take_if(|_| seen.api == "core"));
    let replies = timeout(secs(10), world.get_all((0..12).map(|n| map(n + 1)))).await;
    assert!(replies.unwrap().iter().all(|reply| reply.status == 200));
}

#[tokio::test(start_paused = true)]
async fn a_list_that_just_fits_is_one_request() {
    let world = World::start(&[]).await;
    let uids: Vec<_> = (0..291)
        .map(|n| format!("{n:a>width$}", width = if n < 22 { 26 } else { 27 }))
        .collect();
    let target = format!("/maps/by-uid/?mapUidList={}", uids.join(","));
    assert_eq!(target.len(), 8150);
    world.get(&target).await.assert_ok();
    assert_eq!(world.nadeo.calls().len(), 1);
}
