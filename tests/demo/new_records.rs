//! Records that fall: on request, and by themselves under `--lively`.

use serde_json::{Value, json};

use super::client::{Demo, RECORDS, board, straight};
use crate::support::sim::{RecordError, map_id};
use crate::support::*;

/// Made up, in the forms of the real game.
const UID: &str = "q7Zk2_hN0aLxw9RtB4mVc1YsE8d";
const PLAYER: &str = "6f2a9c41-e87b-4d03-b5a6-1c9e40d7f382";

async fn world_record(demo: &Demo, uid: &str) -> Value {
    let top: Value = demo.get(format!("{}/top", board(uid))).await;
    top["tops"][0]["top"][0].clone()
}

async fn ask(nadeo: &Simulator, target: String) -> Value {
    let reply = straight(nadeo, &format!("GET {target}"), String::new()).await;
    reply.assert_ok().json()
}

#[tokio::test]
async fn a_map_alone_gives_another_player_the_world_record_each_time() {
    let demo = Demo::start().await;
    let uid = map_uid(1);
    let mut before = world_record(&demo, &uid).await;
    for _ in 0..8 {
        let set: Value = demo.post(RECORDS, json!({ "mapUid": uid })).await;
        let after = world_record(&demo, &uid).await;
        let shown =
            json!({ "mapUid": uid, "accountId": after["accountId"], "time": after["score"] });
        assert_eq!(set, shown);
        assert_ne!(after["accountId"], before["accountId"]);
        assert!(after["score"].as_u64() < before["score"].as_u64());
        before = after;
    }
}

#[tokio::test]
async fn a_real_player_takes_a_real_maps_record_with_any_id() {
    let demo = Demo::with(&["--any-id"]).await;
    let body = json!({ "mapUid": UID, "accountId": PLAYER, "time": 9000 });
    assert_eq!(demo.post::<Value>(RECORDS, body.clone()).await, body);
    let best = world_record(&demo, UID).await;
    assert_eq!(
        (&best["accountId"], &best["score"]),
        (&body["accountId"], &body["time"])
    );
}

#[tokio::test]
async fn a_player_improves_by_some_milliseconds() {
    let demo = Demo::start().await;
    let (uid, player) = (map_uid(1), account_id(8));
    let body = json!({ "mapUid": uid, "accountId": player, "by": 200 });
    for time in [26_819, 26_619] {
        let set: Value = demo.post(RECORDS, body.clone()).await;
        assert_eq!(
            set,
            json!({ "mapUid": uid, "accountId": player, "time": time })
        );
        assert_eq!(world_record(&demo, &uid).await["score"], time);
    }
}

#[tokio::test]
async fn a_removed_record_is_gone_until_its_player_sets_one_however_slow() {
    let demo = Demo::start().await;
    let (uid, player) = (map_uid(1), account_id(8));
    let removal = json!({ "mapUid": uid, "remove": true });
    let removed: Value = demo.post(RECORDS, removal).await;
    assert_eq!(
        removed,
        json!({ "mapUid": uid, "accountId": player, "time": null })
    );
    assert_eq!(world_record(&demo, &uid).await["score"], 27_036);
    let own = format!(
        "/v2/mapRecords/by-account/?mapId={}&accountIdList={player}",
        map_id(1)
    );
    assert_eq!(demo.get::<Value>(&own).await, json!([]));

    let record =
        |field: &str, value: u64| json!({ "mapUid": uid, "accountId": player, field: value });
    for (body, words) in [
        (record("by", 1), "`by` needs a record"),
        (record("time", u32::MAX.into()), "`time` must be at most"),
    ] {
        let line = format!("POST {RECORDS}");
        let reply = demo.proxy.send(&line, &[], body.to_string()).await;
        reply.problem(400, words);
    }
    demo.post::<Value>(RECORDS, record("time", 90_000)).await;
    assert_eq!(
        demo.get::<Value>(&own).await[0]["recordScore"]["time"],
        90_000
    );
}

#[tokio::test]
async fn no_cup_changes() {
    let demo = Demo::start().await;
    let uid = map_uid(400_001);
    let results = async || {
        let mut all: Vec<Value> = Vec::new();
        for target in [
            "/api/competitions/1/leaderboard".into(),
            "/api/challenges/1/leaderboard".into(),
            format!("/api/challenges/1/records/maps/{uid}"),
            "/api/matches/100/results".into(),
        ] {
            all.push(demo.get(target).await);
        }
        all
    };
    let before = results().await;
    demo.post::<Value>(RECORDS, json!({ "mapUid": uid })).await;
    assert_eq!(results().await, before);
}

#[tokio::test]
async fn a_lively_demo_sets_a_record_on_the_map_that_a_tool_polls() {
    let demo = Demo::with(&["--any-id", "--lively"]).await;
    let first = world_record(&demo, UID).await;
    demo.proxy.logs("a record was set").await;
    let next = world_record(&demo, UID).await;
    assert!(next["score"].as_u64() < first["score"].as_u64());
}

#[tokio::test]
async fn a_lively_record_shows_in_the_answer_that_was_asked_for() {
    let board = board(&map_uid(3));
    for target in [
        format!("/live{board}/top?onlyWorld=true&length=1"),
        format!("/live{board}/top?zoneId=20e00000-0000-4000-8000-00000000000b"),
        format!("/live{board}/club/7/top?length=1"),
        format!("/live{board}/surround/1/1?score=1"),
        format!(
            "/live/api/token/leaderboard/group/NLS-Simulated{:026}/club/7/top",
            1
        ),
        format!(
            "/core/v2/mapRecords?mapId={}&accountIdList={}",
            map_id(3),
            account_id(900)
        ),
    ] {
        let nadeo = Simulator::new(Options::default());
        let mut before = ask(&nadeo, target.clone()).await;
        for _ in 0..3 {
            nadeo.set_watched_record().unwrap();
            let after = ask(&nadeo, target.clone()).await;
            assert_ne!(after, before, "{target}");
            before = after;
        }
    }
}

#[tokio::test]
async fn watched_maps_take_turns_and_a_map_that_was_only_described_comes_last() {
    let nadeo = Simulator::new(Options::default());
    let next = || nadeo.set_watched_record().map(|record| record.map_uid);
    assert_eq!(next(), None);
    ask(&nadeo, format!("/core{}", map(9))).await;
    assert_eq!(next(), Some(map_uid(9)));
    for n in [1, 2, 1] {
        ask(&nadeo, format!("/live{}", top(n))).await;
    }
    ask(&nadeo, format!("/live{}", live_map(8))).await;
    assert_eq!(
        [next(), next(), next()],
        [1, 2, 2].map(|n| Some(map_uid(n)))
    );
}

#[tokio::test]
async fn the_oldest_of_over_a_thousand_new_records_is_forgotten() {
    let nadeo = Simulator::new(Options::default());
    let first_map = async || ask(&nadeo, format!("/live{}", top(1))).await;
    let at_first = first_map().await;
    // One player's records on one map count once.
    for time in [9000, 8000] {
        nadeo
            .set_record(&map_uid(1), Some(&account_id(5)), Some(time))
            .unwrap();
    }
    for n in 2..=1000 {
        nadeo.set_record(&map_uid(n), None, None).unwrap();
    }
    assert_eq!(first_map().await["tops"][0]["top"][0]["score"], 8000);
    nadeo.set_record(&map_uid(1001), None, None).unwrap();
    assert_eq!(first_map().await, at_first);
}

#[tokio::test]
async fn a_record_of_one_millisecond_stays() {
    let nadeo = Simulator::new(Options::default());
    nadeo.set_record(&map_uid(1), None, Some(1)).unwrap();
    let beaten = nadeo.set_record(&map_uid(1), None, None);
    assert_eq!(beaten.unwrap_err(), RecordError::TooFast);
}
