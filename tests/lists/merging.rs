//! Merging and splitting on the list routes.

use std::time::Duration;

use futures_util::future::join_all;
use http_body_util::Full;
use proptest::prelude::*;
use serde_json::json;
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

/// The API, and the target up to the first ID.
const LISTS: [(&str, &str); 11] = [
    ("core", "/maps/by-uid/?mapUidList="),
    ("core", "/maps/by-id/?mapIdList="),
    ("core", "/accounts/clubTags/?accountIdList="),
    ("core", "/accounts/clubTags?accountIdList[]="),
    ("core", "/accounts/zones/?accountIdList="),
    ("core", "/webidentities/by-account/?accountIdList="),
    (
        "core",
        "/v2/mapRecords/by-account/?mapId=3a900000-0000-4000-8000-000000000001&accountIdList=",
    ),
    (
        "core",
        "/v2/mapRecords/by-account/?mapId=3a900000-0000-4000-8000-000000000002&accountIdList=",
    ),
    ("core", "/v2/mapRecords/by-id/?mapRecordIdList="),
    ("live", "/api/token/map/get-multiple?mapUidList="),
    ("oauth", "/api/display-names?accountId[]="),
];

fn target(start: &str, ids: impl IntoIterator<Item = String>, comma: &str) -> String {
    let repeated = start
        .ends_with("[]=")
        .then(|| format!("&{}", start.rsplit('?').next().unwrap()));
    format!(
        "{start}{}",
        ids.into_iter()
            .collect::<Vec<_>>()
            .join(repeated.as_deref().unwrap_or(comma))
    )
}

fn tags(players: std::ops::Range<u64>) -> String {
    target(LISTS[2].1, players.map(account_id), ",")
}

async fn straight_from(nadeo: &Simulator, api: &str, target: &str) -> Reply {
    let token = match api {
        "core" => format!("nadeo_v1 t={}", nadeo.issue("NadeoServices").0),
        "live" => format!("nadeo_v1 t={}", nadeo.issue("NadeoLiveServices").0),
        _ => format!("Bearer {}", nadeo.issue("OAuth").0),
    };
    Reply::read(
        nadeo
            .handle(
                request(&format!("/{api}{target}"), &[("authorization", &token)], "")
                    .map(Full::new),
            )
            .await
            .unwrap(),
    )
    .await
}

#[tokio::test(start_paused = true)]
async fn five_hundred_single_look_ups_take_at_most_3_requests_and_2_5_seconds() {
    let world = World::start(&[]).await;
    let started = Instant::now();
    for (n, reply) in (0..).zip(world.get_all((0..500).map(map)).await) {
        assert_eq!(
            reply
                .assert_ok()
                .json()
                .as_array()
                .unwrap()
                .iter()
                .map(|map| &map["mapUid"])
                .collect::<Vec<_>>(),
            [&map_uid(n)]
        );
    }
    assert!(world.nadeo.calls().len() <= 3 && started.elapsed() <= Duration::from_millis(2500));
}

#[tokio::test(start_paused = true)]
async fn a_thousand_display_names_take_at_most_21_requests_and_count_so_against_max_wait() {
    let world = World::start(&[("max_wait", "11s")]).await;
    for (n, reply) in (0..).zip(world.get_all((0..1000).map(name_of)).await) {
        assert_eq!(
            reply.assert_ok().json(),
            json!({ account_id(n): format!("SimPlayer{n}") })
        );
    }
    assert!(world.nadeo.calls().len() <= 21);
}

#[tokio::test(start_paused = true)]
async fn a_lone_look_up_leaves_at_once_and_unchanged() {
    let world = World::start(&[]).await;
    let (path, asked) = (
        format!(
            "/maps/by-uid?mapUidList={1}%2C{0},{1}",
            map_uid(1),
            map_uid(2)
        ),
        Instant::now(),
    );
    let reply = world.send(&path, &[("x-mine", "1")], "").await;
    let call = &world.nadeo.calls()[0];
    assert_eq!(
        (&call.target, call.at, call.headers.contains_key("x-mine")),
        (&path, asked, true)
    );
    assert_eq!(
        reply.body,
        straight_from(&world.nadeo, "core", &path).await.body
    );
}

#[tokio::test(start_paused = true)]
async fn merged_items_keep_their_bytes_and_the_answer_says_what_happened() {
    let world = World::start(&[]).await;
    let [a, b] = [
        r#"{ "mapUid":"a", "n":1.10, "s":"\u00e9\/" }"#,
        r#"{"z":1e3,"mapUid":"b"}"#,
    ];
    world.nadeo.script(move |_| {
        Some(Fault::Answer(answer(
            200,
            &[("cache-control", "no-store")],
            format!("[{b},\n{a}]"),
        )))
    });
    let replies = world
        .get_all(["a", "b", "c"].map(|uid| format!("{}{uid}", LISTS[0].1)))
        .await;
    assert_eq!(
        replies.iter().map(Reply::text).collect::<Vec<_>>(),
        [format!("[{a}]"), format!("[{b}]"), "[]".into()]
    );
    assert_eq!(
        replies[1].header("cache-status"),
        "nadeo-proxy; fwd=uri-miss; collapsed; detail=merged"
    );
    assert_eq!(replies[1].header("cache-control"), "no-store");
}

#[tokio::test(start_paused = true)]
async fn an_overlapping_list_asks_only_for_what_is_missing_and_still_wanted() {
    let world = World::start(&[]).await;
    world.get(&tags(0..3)).await.assert_ok();
    let (gone, reply) = tokio::join!(
        timeout(Duration::from_millis(100), world.get(&tags(7..9))),
        world.get(&tags(1..5))
    );
    assert!(gone.is_err() && reply.header("cache-status").contains("fwd=partial"));
    assert_eq!(
        (
            reply.json().as_array().unwrap().len(),
            &world.nadeo.calls()[1].target
        ),
        (4, &tags(3..5))
    );
}

#[tokio::test(start_paused = true)]
async fn an_unknown_name_gives_an_empty_array_and_is_asked_for_again_after_a_minute() {
    let world = World::start(&[]).await;
    let unknown = |n| format!("{}{}", LISTS[10].1, sim::unknown_account_id(n));
    for (wait, requests) in [(0, 1), (30, 1), (31, 2)] {
        sleep(secs(wait)).await;
        let replies = world.get_all([unknown(1), unknown(2), name_of(1)]).await;
        assert_eq!(
            (
                replies[0].text(),
                replies[1].text(),
                world.nadeo.calls().len()
            ),
            ("[]", "[]", requests)
        );
    }
}

#[tokio::test]
async fn a_thousand_ids_in_one_url_are_split_and_give_one_whole_answer() {
    let rig = Rig::start(&[("cache_size", "0")]).await;
    for spell in [str::to_owned, str::to_uppercase] {
        rig.nadeo.take_seen();
        let path = target(LISTS[5].1, (0..1000).map(|n| spell(&account_id(n))), ",");
        let reply = rig.get(&path).await;
        assert_eq!(
            (
                path.len() / 1000,
                reply.assert_ok().json().as_array().unwrap().len(),
                rig.nadeo.calls().len()
            ),
            (37, 2000, 5)
        );
        assert!(reply.header("cache-status").ends_with("detail=split"));
    }
    let maps = rig
        .get(&target(LISTS[9].1, (0..250).map(map_uid), "%2C"))
        .await
        .assert_ok()
        .json();
    assert_eq!(
        (
            maps["mapList"].as_array().unwrap().len(),
            &maps["itemCount"]
        ),
        (250, &250.into())
    );
}

#[tokio::test(start_paused = true)]
async fn a_split_list_with_one_bad_part_gives_one_error() {
    let faults: [(MakeFault, u16); 4] = [
        (|| status(400), 400),
        (|| status(503), 503),
        (|| status(200), 502),
        (|| Fault::Drop, 502),
    ];
    for (fault, expected) in faults {
        let world = World::start(&[]).await;
        world
            .nadeo
            .script(move |seen| seen.target.contains(&account_id(600)).then(fault));
        assert_eq!(world.get(&tags(0..1000)).await.status, expected);
    }
    let world = World::start(&[("max_wait", "1s")]).await;
    world.get(&tags(0..1000)).await.problem(429, "`max_wait`");
    sleep(secs(5)).await;
    assert!(world.nadeo.calls().is_empty());
}

#[tokio::test(start_paused = true)]
async fn one_malformed_id_among_50_callers_fails_only_its_own() {
    let world = World::start(&[]).await;
    let replies = world
        .get_all((0..50).map(|n| {
            if n == 25 {
                format!("{},oops", tags(n..n + 1))
            } else {
                tags(n..n + 1)
            }
        }))
        .await;
    assert!(
        replies
            .iter()
            .enumerate()
            .all(|(n, reply)| reply.status == if n == 25 { 400 } else { 200 })
    );
    assert_eq!(world.nadeo.calls().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn when_every_merged_request_is_refused_or_odd_each_callers_own_is_sent() {
    let stranger = json!([{ "accountId": "someone-else" }]).to_string();
    for (code, body, stops) in [
        (400, "{}", false),
        (500, "{}", false),
        (200, r#"{"items":[]}"#, true),
        (200, stranger.as_str(), true),
    ] {
        let (world, body) = (World::start(&[]).await, body.to_owned());
        world.nadeo.script(move |seen| {
            seen.target
                .contains(',')
                .then(|| Fault::Answer(answer(code, &[], body.clone())))
        });
        for first in [0, 10] {
            for (n, reply) in (first..).zip(
                world
                    .get_all((first..first + 3).map(|n| tags(n..n + 1)))
                    .await,
            ) {
                assert_eq!(reply.assert_ok().json()[0]["accountId"], account_id(n));
            }
        }
        assert_eq!(world.nadeo.calls().len(), 8);
        assert_eq!(
            world.status().await["problems"]
                .to_string()
                .contains("not merging"),
            stops
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_list_route_needs_only_a_rule_and_merge_can_be_turned_off() {
    let rule = "[[route]]\npath = '/maps/'\nlist = { commas = 'mapUidList', ids = 'uid', max = 4, answer = { shape = 'array', id = 'mapUid' } }";
    let file = rules(rule);
    for (merge, requests) in [("true", 2), ("false", 8)] {
        let world =
            World::start(&[("routes_file", file.to_str().unwrap()), ("merge", merge)]).await;
        let replies = world
            .get_all((0..8).map(|n| format!("/maps/?mapUidList={}", map_uid(n))))
            .await;
        assert_eq!(
            (&replies[7].json()[0]["mapUid"], world.nadeo.calls().len()),
            (&map_uid(7).into(), requests)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_list_has_nadeos_order_from_the_cache_in_part_or_whole_and_when_it_is_split() {
    for merge in ["true", "false"] {
        for (api, start) in [LISTS[0], LISTS[2], LISTS[9], LISTS[10]] {
            let world = World::start(&[("merge", merge)]).await;
            let path =
                |numbers: &[u64]| target(start, numbers.iter().map(|n| id(start, *n, 10)), ",");
            for numbers in [&[7, 2, 5][..], &[7, 2, 5], &[5, 7, 2], &[9, 2, 1, 7]] {
                let straight = straight_from(&world.nadeo, api, &path(numbers)).await;
                assert_eq!(world.get(&path(numbers)).await.text(), straight.text());
            }
            let mut numbers: Vec<u64> = (1..=400).rev().collect();
            let long = world.get(&path(&numbers)).await;
            if api == "core" {
                numbers.reverse();
            }
            let place = |n: &u64| long.text().find(&id(start, *n, 10)).unwrap();
            assert!(numbers.iter().map(place).is_sorted(), "{start}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_rule_says_how_a_list_is_ordered() {
    let file = rules("[[route]]\npath = '/accounts/clubTags/'\nlist.order = 'asked'");
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    world.get(&tags(1..3)).await.assert_ok();
    let hit = world
        .get(&target(LISTS[2].1, [2, 1].map(account_id), ","))
        .await;
    assert!(hit.is_hit() && hit.json()[0]["accountId"] == account_id(2));
}

#[tokio::test(start_paused = true)]
async fn age_counts_the_wait_for_the_rest_of_a_list() {
    let world = World::start(&[]).await;
    world.get(&tags(0..2)).await.assert_ok();
    sleep(secs(20)).await;
    world.nadeo.script(|_| Some(Fault::Delay(secs(10))));
    assert_eq!(world.get(&tags(0..4)).await.header("age"), "30");
}

#[tokio::test(start_paused = true)]
async fn a_full_list_with_a_last_comma_is_one_request() {
    for merge in ["true", "false"] {
        let world = World::start(&[("merge", merge)]).await;
        for (maps, requests) in [(100, 1), (200, 2)] {
            let path = target(LISTS[9].1, (0..maps).map(map_uid), ",") + ",";
            assert_eq!(world.get(&path).await.json()["itemCount"], maps);
            assert_eq!(world.nadeo.take_seen().len(), requests);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_uid_that_is_too_long_for_core_travels_alone() {
    let world = World::start(&[]).await;
    let paths = (0..16).map(|n| map(n) + if n == 7 { "x" } else { "" });
    for (n, reply) in world.get_all(paths).await.iter().enumerate() {
        assert_eq!(reply.status, if n == 7 { 400 } else { 200 });
    }
    assert_eq!(world.nadeo.calls().len(), 2);
}

fn id(start: &str, n: u64, kind: u8) -> String {
    let is_uid = start.contains("Uid");
    let known = if is_uid { map_uid(n) } else { account_id(n) };
    match kind {
        0 => known.to_uppercase(),
        1 => ["not-an-id", "", "%20", "a%2Cb"][n as usize % 4].into(),
        2..=9 if is_uid => sim::unknown_map_uid(n),
        2..=9 => sim::unknown_account_id(n),
        _ => known,
    }
}

#[derive(Debug)]
struct LookUp {
    delay: Duration,
    /// Each by its number and kind.
    ids: Vec<(u64, u8)>,
    comma: &'static str,
}

fn any_look_up() -> impl Strategy<Value = LookUp> {
    let ids = prop::collection::vec((0..120_u64, 0..80_u8), 1..25);
    (0..3000_u64, ids, any::<bool>()).prop_map(|(delay, ids, is_encoded)| LookUp {
        delay: Duration::from_millis(delay),
        ids,
        comma: if is_encoded { "%2C" } else { "," },
    })
}

async fn compare_on_every_list_route(look_ups: &[LookUp]) {
    let nadeo = Simulator::new(Options {
        latency: Duration::from_millis(80),
        ..Options::default()
    });
    let world = World::cold(nadeo, &[("max_wait", "1h"), ("rate", "10")]);
    let mut comparisons = Vec::new();
    for (api, start) in LISTS {
        for look_up in look_ups {
            let ids = look_up.ids.iter().map(|(n, kind)| id(start, *n, *kind));
            let path = target(start, ids, look_up.comma);
            let through = world.get(&path);
            let nadeo = world.nadeo.clone();
            let delay = look_up.delay;
            comparisons.push(tokio::spawn(async move {
                sleep(delay).await;
                let through = through.await;
                let straight = straight_from(&nadeo, api, &path).await;
                assert_eq!(
                    (through.status, through.json()),
                    (straight.status, straight.json()),
                    "{path}"
                );
            }));
        }
    }
    assert!(join_all(comparisons).await.iter().all(Result::is_ok));
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn look_ups_get_the_same_through_the_proxy_as_straight_from_nadeo(
        look_ups in prop::collection::vec(any_look_up(), 1..16),
    ) {
        on_paused_clock(compare_on_every_list_route(&look_ups));
    }
}
