//! Filling the room in a request with the IDs that a tool will ask for next.

use serde_json::{Value, json};
use tokio::time::Instant;

use crate::support::*;

async fn players(world: &World, length: u32) -> Vec<String> {
    let top = world
        .get(&top(1).replace("length=5", &format!("length={length}")))
        .await
        .json();
    world.nadeo.take_seen();
    let rows = top["tops"][0]["top"].as_array().unwrap();
    rows.iter()
        .map(|row| row["accountId"].as_str().unwrap().to_owned())
        .collect()
}

fn name(id: &str) -> String {
    format!("/api/display-names?accountId[]={id}")
}

#[tokio::test(start_paused = true)]
async fn neighbours_fill_a_request_up_to_its_limit_and_each_caller_gets_its_own() {
    let world = World::start(&[("rate", "400")]).await;
    let asked = Instant::now();
    for (position, id) in players(&world, 100).await.iter().enumerate() {
        let reply = world.get(&name(id)).await;
        assert!(reply.json().as_object().unwrap().keys().eq([id]));
        assert_eq!(
            reply.header("cache-status").ends_with("detail=read-ahead"),
            position % 50 != 0
        );
    }
    assert_eq!(world.nadeo.calls().len(), 2);
    assert!(asked.elapsed() < std::time::Duration::from_millis(50));
    assert_eq!(world.status().await["cache_hits"]["read-ahead"], 98);
}

#[tokio::test(start_paused = true)]
async fn a_request_stays_as_it_is_on_a_live_route_for_an_unmentioned_id_or_with_nothing_kept() {
    type Target = fn(&str) -> String;
    let cases: [(Settings<'_>, Settings<'_>, Target); 5] = [
        (&[], &[], |id| {
            format!("/accounts/skins/?accountIdList={id}")
        }),
        (&[], &[], |_| name_of(100_000)),
        (&[], &[("cache-control", "no-store")], name),
        (&[("cache_size", "0")], &[], name),
        (&[("merge", "false")], &[], name),
    ];
    for (settings, headers, target) in cases {
        let world = World::start(settings).await;
        let target = target(&players(&world, 10).await[0]);
        world.send(&target, headers, "").await.assert_ok();
        assert_eq!(world.nadeo.calls()[0].target, target);
    }
}

#[tokio::test(start_paused = true)]
async fn a_neighbour_that_spoils_the_request_costs_the_caller_nothing_but_time() {
    for code in [400, 404, 414, 500] {
        let world = World::start(&[]).await;
        let ids = players(&world, 10).await;
        let spoiler = ids[9].clone();
        world
            .nadeo
            .script(move |seen| seen.target.contains(&spoiler).then(|| status(code)));
        for id in &ids[..5] {
            assert!(world.get(&name(id)).await.assert_ok().json()[id].is_string());
        }
        assert_eq!(world.nadeo.calls().len(), 6, "{code}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_fuller_request_that_is_too_much_for_nadeo_gives_way_to_the_callers_own() {
    let faults: [(MakeFault, usize); 4] = [
        (|| status(502), 1),
        (|| status(504), 1),
        (|| Fault::Delay(secs(600)), 1),
        (|| Fault::Drop, 3),
    ];
    for (fault, wasted) in faults {
        let world = World::start(&[]).await;
        let ids = players(&world, 10).await;
        world
            .nadeo
            .script(move |seen| seen.target.contains('&').then(fault));
        for id in &ids[..5] {
            assert!(world.get(&name(id)).await.assert_ok().json()[id].is_string());
        }
        assert_eq!(world.nadeo.calls().len(), 5 + wasted);
    }
}

#[tokio::test(start_paused = true)]
async fn a_rule_for_some_leaderboards_does_not_end_reading_ahead() {
    for path in [
        "/api/token/leaderboard/group/Personal_Best/*",
        "/api/token/leaderboard/group/Personal_Best/map/{mapUid}/top",
    ] {
        let file = rules(&format!("[[route]]\npath = '{path}'\ncache = '30s'"));
        let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
        for id in players(&world, 10).await {
            world.get(&name(&id)).await.assert_ok();
        }
        assert_eq!(world.nadeo.calls().len(), 1, "{path}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_authors_of_a_long_list_of_maps_are_read_ahead_from_the_cache_too() {
    let mut world = World::start(&[]).await;
    let uids: Vec<String> = (0..150).map(map_uid).collect();
    let maps = format!("/maps/by-uid/?mapUidList={}", uids.join(","));
    let item =
        |n| json!({ "mapUid": map_uid(n), "author": account_id(n), "name": "x".repeat(650) });
    let body = (0..150).map(item).collect::<Value>().to_string();
    let mut once = Some(Fault::Answer(answer(200, &[], body)));
    world.nadeo.script(move |_| once.take());
    world.get(&maps).await.assert_ok();
    world.restart(&[]).await;
    assert!(world.get(&maps).await.is_hit());
    for n in 0..150 {
        world.get(&name_of(n)).await.assert_ok();
    }
    assert_eq!(world.nadeo.calls().len(), 1 + 3);
}

/// Each documented answer that lists maps or players, and its field that holds them. `[]` marks an
/// array of bare IDs.
const ANSWERS: [(&str, &str); 59] = [
    ("/accounts/clubTags/?accountIdList=x", "accountId"),
    ("/accounts/zones/?accountIdList=x", "accountId"),
    ("/accounts/skins?accountIdList=x", "accountId"),
    ("/webidentities/by-account/?accountIdList=x", "accountId"),
    ("/maps/?mapIdList=x", "mapUid"),
    ("/maps/by-id/?mapIdList=x", "author"),
    ("/maps/by-author", "mapUid"),
    ("/maps/by-submitter", "author"),
    ("/maps/favorites", "mapUid"),
    ("/maps/favorites/by-map-uids", "mapUid"),
    ("/mapRecords/", "accountId"),
    ("/v2/mapRecords/", "accountId"),
    ("/v2/mapRecords/by-account/", "accountId"),
    ("/v2/mapRecords/by-id/", "accountId"),
    ("/v2/accounts/a/mapRecords", "mapId"),
    ("/api/campaign/official", "mapUid"),
    ("/api/campaign/weekly-shorts", "mapUid"),
    ("/api/campaign/weekly-grands", "mapUid"),
    ("/api/campaign/cup-of-the-week", "mapUid"),
    ("/api/campaign/map/m", "totdMaps[]"),
    ("/api/campaign/map/m", "officialMaps[]"),
    ("/api/token/campaign/month", "mapUid"),
    ("/api/token/club", "authorAccountId"),
    ("/api/token/club/campaign", "mapUid"),
    ("/api/token/club/room", "maps[]"),
    ("/api/token/club/competition", "creatorAccountId"),
    ("/api/token/club/1/activity", "latestEditorAccountId"),
    ("/api/token/club/1/bucket/2", "itemId"),
    ("/api/token/club/1/campaign/2", "mapUid"),
    ("/api/token/club/1/map-review/2/map", "mapUid"),
    ("/api/token/club/1/member", "accountId"),
    ("/api/token/club/1/member/request", "accountId"),
    ("/api/token/club/1/room/2", "maps[]"),
    ("/api/token/leaderboard/group/g/top", "accountId"),
    ("/api/token/leaderboard/group/g/club/1/top", "accountId"),
    ("/api/token/leaderboard/group/g/map/m/medals", "accountId"),
    (
        "/api/token/leaderboard/group/g/map/m/surround/1/1",
        "accountId",
    ),
    (
        "/api/token/leaderboard/group/g/map/m/club/1/top",
        "accountId",
    ),
    ("/api/token/leaderboard/trophy", "accountId"),
    ("POST /api/token/leaderboard/trophy/player", "accountId"),
    ("POST /api/token/leaderboard/group/map", "mapUid"),
    ("/api/token/map", "uid"),
    ("/api/token/map/favorite", "uid"),
    ("/api/token/map/get-multiple", "author"),
    ("/api/token/map/map-review/totd/submitted-map", "uid"),
    ("/api/challenges", "admins[]"),
    ("/api/challenges/1/leaderboard", "player"),
    ("/api/challenges/1/records/maps/m", "player"),
    ("/api/club-competitions/1", "participant"),
    ("/api/competitions", "creator"),
    ("/api/competitions/1/leaderboard", "participant"),
    ("/api/competitions/1/participants", "participant"),
    ("/api/competitions/1/mode-teams", "AccountId"),
    ("/api/matches/1", "maps[]"),
    ("/api/matches/1/participants", "participant"),
    ("/api/matches/1/results", "participant"),
    ("/api/matchmaking/2/leaderboard", "player"),
    ("/api/matchmaking/2/leaderboard/players", "player"),
    ("/api/matchmaking/2/progression/players", "player"),
];

#[tokio::test(start_paused = true)]
async fn every_documented_answer_that_lists_maps_or_players_is_read_ahead() {
    type Spell = fn(u64) -> String;
    let world = World::start(&[]).await;
    for (first, (line, field)) in (0..).step_by(5).zip(ANSWERS) {
        let (id, look_up): (Spell, Spell) = match field {
            "mapId" => (sim::map_id, |n| {
                format!("/maps/by-id/?mapIdList={}", sim::map_id(n))
            }),
            "mapUid" | "uid" | "itemId" => (map_uid, map),
            _ if field.ends_with("aps[]") => (map_uid, map),
            _ => (account_id, name_of),
        };
        let ids = (first..first + 5).map(id);
        let body: Value = match field.strip_suffix("[]") {
            Some(field) => json!({ field: ids.collect::<Value>() }),
            None => ids.map(|id| json!({ field: id })).collect(),
        };
        let mut once = Some(Fault::Answer(answer(200, &[], body.to_string())));
        world
            .nadeo
            .script(move |seen| once.take_if(|_| !seen.is_auth()));
        world.get(line).await.assert_ok();
        world.nadeo.take_seen();
        for n in first..first + 5 {
            world.get(&look_up(n)).await.assert_ok();
        }
        assert_eq!(world.nadeo.calls().len(), 1, "{line} {field}");
    }
}

#[tokio::test(start_paused = true)]
async fn cache_clear_forgets_the_ids_from_before_it_in_every_process() {
    let world = World::start(&[]).await;
    let other = world.another(&[]);
    let clear = async || {
        let cleared = other.send(request("DELETE /_proxy/cache", &[], "")).await;
        assert!(cleared.unwrap().status().is_success());
    };
    let first = name(&players(&world, 20).await[0]);
    clear().await;
    world.get(&first).await.assert_ok();
    assert_eq!(world.nadeo.calls()[0].target, first);

    clear().await;
    for id in players(&world, 20).await {
        world.get(&name(&id)).await.assert_ok();
    }
    assert_eq!(world.nadeo.calls().len(), 1, "those from after it count");
}

#[tokio::test(start_paused = true)]
async fn where_nadeo_sends_no_store_nothing_is_read_ahead_and_the_status_says_so() {
    let world = World::start(&[]).await;
    let ids = players(&world, 50).await;
    let no_store = || Fault::Answer(answer(200, &[("cache-control", "no-store")], "[]"));
    world.nadeo.script(move |_| Some(no_store()));
    for id in &ids[..5] {
        world.get(&name(id)).await.assert_ok();
    }
    for (call, id) in world.nadeo.calls().iter().zip(&ids).skip(1) {
        assert_eq!(call.target, name(id));
    }
    let problems = async || world.status().await["problems"].to_string();
    assert_eq!(
        problems()
            .await
            .matches("`no-store` on /api/display-names")
            .count(),
        1
    );

    world.nadeo.script(|_| None);
    world.nadeo.take_seen();
    for id in &ids {
        world.get(&name(id)).await.assert_ok();
    }
    assert_eq!(
        (
            world.nadeo.calls().len(),
            problems().await.contains("no-store")
        ),
        (2, false)
    );
}

#[tokio::test]
async fn no_store_is_warned_of_once() {
    let nadeo = Nadeo::start().await;
    let proxy = nadeo.proxy(&[]).await;
    let no_store = || Fault::Answer(answer(200, &[("cache-control", "no-store")], "[]"));
    nadeo.script(move |seen| (!seen.is_auth()).then(no_store));
    for path in [name_of(1), name_of(2), map(1)] {
        proxy.get(&path).await.assert_ok();
    }
    proxy.logs("`no-store` on /maps/by-uid/").await;
    assert_eq!(
        proxy
            .log()
            .matches("`no-store` on /api/display-names")
            .count(),
        1
    );
}
