//! IDs that the world did not make, with `--any-id` and without.

use serde_json::{Value, json};

use super::client::{Demo, Names, board};
use crate::support::json::{int, items, text};
use crate::support::{map, map_uid};

/// Made up, in the forms of the real game.
const UID: &str = "q7Zk2_hN0aLxw9RtB4mVc1YsE8d";
const MAP: &str = "91d3c7e2-5a40-4b6f-9e18-c2f07ab35d64";
const PLAYER: &str = "6f2a9c41-e87b-4d03-b5a6-1c9e40d7f382";
const SEASON: &str = "d48b1f67-03ce-49a2-a7f5-8e6b2c90a1d3";
const LIVE_CUP: &str = "LID-COMP-k3v8qz1mw5xr0ty";

#[tokio::test]
async fn a_map_keeps_its_ids_on_every_route_and_its_data_in_every_run() {
    let demo = Demo::with(&["--any-id"]).await;
    let [by_uid]: [Value; 1] = demo.get(format!("/maps/?mapUidList={UID}")).await;
    assert_eq!(
        demo.get::<Value>(format!("/maps/{}", text(&by_uid["mapId"])))
            .await,
        by_uid
    );
    let by_id: Value = demo.get(format!("/maps/{MAP}")).await;
    let live: Value = demo
        .get(format!("/api/token/map/{}", text(&by_id["mapUid"])))
        .await;
    assert_eq!((text(&live["mapId"]), &live["name"]), (MAP, &by_id["name"]));
    assert!(
        demo.download(text(&live["downloadUrl"]))
            .await
            .contains(MAP)
    );

    // Letters that only change places make another map.
    let reversed: String = UID.chars().rev().collect();
    let [other]: [Value; 1] = demo.get(format!("/maps/?mapUidList={reversed}")).await;
    assert_ne!(other["mapId"], by_uid["mapId"]);
    let again = Demo::with(&["--any-id"]).await;
    let [later]: [Value; 1] = again.get(format!("/maps/?mapUidList={UID}")).await;
    assert_eq!(later, by_uid);

    let top: Value = demo
        .get(format!(
            "/api/token/leaderboard/group/{SEASON}/map/{UID}/top"
        ))
        .await;
    let best = &top["tops"][0]["top"][0];
    let query = format!(
        "mapId={}&seasonId={SEASON}&accountIdList={}",
        text(&by_uid["mapId"]),
        text(&best["accountId"])
    );
    let [record]: [Value; 1] = demo.get(format!("/v2/mapRecords/?{query}")).await;
    assert_eq!(
        (&record["recordScore"]["time"], text(&record["scopeId"])),
        (&best["score"], SEASON)
    );
    assert!(
        demo.download(text(&record["url"]))
            .await
            .contains(text(&record["mapRecordId"]))
    );
    assert!(!demo.proxy.log().contains("does not have"));
}

#[tokio::test]
async fn any_player_has_a_name_and_records_behind_the_worlds_own_players() {
    let demo = Demo::with(&["--any-id"]).await;
    let names: Names = demo
        .get(format!("/api/display-names?accountId[]={PLAYER}"))
        .await;
    let name = &names[PLAYER];
    let ids: Names = demo
        .get(format!(
            "/api/display-names/account-ids?displayName[]={name}"
        ))
        .await;
    assert_eq!(ids[name], PLAYER);
    let [record]: [Value; 1] = demo
        .get(format!("/v2/accounts/{PLAYER}/mapRecords?mapIdList={MAP}"))
        .await;
    assert_eq!(
        (text(&record["accountId"]), text(&record["mapId"])),
        (PLAYER, MAP)
    );
    assert_eq!(
        demo.get::<Value>(format!("/mapRecords/{}", text(&record["mapRecordId"])))
            .await,
        record
    );
    let map: Value = demo.get(format!("/maps/{MAP}")).await;
    let last: Value = demo
        .get(format!(
            "{}/top?onlyWorld=true&offset=1200",
            board(text(&map["mapUid"]))
        ))
        .await;
    let behind = int(&record["recordScore"]["time"]) - int(&last["tops"][0]["top"][0]["score"]);
    assert!((1..20_000).contains(&behind), "{behind}");
}

#[tokio::test]
async fn any_club_campaign_and_competition_exists_and_leads_on() {
    let demo = Demo::with(&["--any-id"]).await;
    let club: Value = demo.get("/api/token/club/73115").await;
    let campaign: Value = demo.get("/api/token/club/73115/campaign/104211").await;
    assert_eq!(
        (int(&campaign["campaign"]["id"]), &campaign["clubName"]),
        (104_211, &club["name"])
    );
    let (group, uid) = (
        text(&campaign["campaign"]["seasonUid"]),
        text(&campaign["campaign"]["playlist"][4]["mapUid"]),
    );
    let top: Value = demo
        .get(format!(
            "/api/token/leaderboard/group/{group}/map/{uid}/top"
        ))
        .await;
    assert_eq!(items(&top["tops"][0]["top"]).len(), 5);
    assert_eq!(
        demo.get::<Value>("/api/token/club/73115/room/902417").await["id"],
        902_417
    );

    for id in [LIVE_CUP, "9000000"] {
        let cup: Value = demo.get(format!("/api/competitions/{id}")).await;
        assert!(
            cup["liveId"] == id || id.parse() == Ok(int(&cup["id"])),
            "{cup:?}"
        );
        assert_eq!(
            demo.get::<Value>(format!("/api/competitions/{}", cup["id"]))
                .await,
            cup
        );
        let [round]: [Value; 1] = demo.get(format!("/api/competitions/{id}/rounds")).await;
        let list: Value = demo
            .get(format!("/api/rounds/{}/matches", round["id"]))
            .await;
        let game: Value = demo
            .get(format!(
                "/api/matches/{}",
                text(&list["matches"][2]["clubMatchLiveId"])
            ))
            .await;
        assert_eq!(
            (text(&game["name"]), text(&game["status"])),
            (&*format!("{} - Match 3", text(&cup["name"])), "COMPLETED")
        );
    }
    assert_eq!(demo.get::<Value>("/api/matches/80399").await["id"], 80_399);
}

#[tokio::test]
async fn no_number_in_a_path_is_too_large_or_too_small() {
    let demo = Demo::with(&["--any-id"]).await;
    for n in [0, 1, 99, 1 << 36, (1 << 48) - 1, u64::MAX] {
        for target in [
            format!("/api/token/club/{n}/activity"),
            format!("/api/token/club/{n}/campaign/{n}"),
            format!("/api/token/club/{n}/map-review/{n}/map"),
            format!("/api/token/leaderboard/group/NLS-Simulated{n:026}/club/{n}/top"),
            format!("/seasons/5ea50000-0000-4000-8000-{:012x}", n >> 16),
            format!("/api/club-competitions/{n}"),
            format!("/api/rounds/{n}/matches"),
            format!("/api/matches/{n}/results"),
            map(n),
        ] {
            let status = demo.status(&target).await;
            assert!([200, 400, 404].contains(&status), "{target}: {status}");
        }
    }
}

#[tokio::test]
async fn without_the_flag_they_are_unknown_and_the_log_suggests_it_once() {
    let demo = Demo::start().await;
    let suggestions = || demo.proxy.log().matches("does not have").count();
    demo.get::<Value>(map(1)).await;
    demo.get::<Value>(format!("{}/top", board(&map_uid(1))))
        .await;
    assert_eq!(
        demo.status("/accounts/zones/?accountIdList=junk").await,
        400
    );
    assert_eq!(suggestions(), 0);
    for target in [
        format!("/maps/?mapUidList={UID}"),
        format!("/api/display-names?accountId[]={PLAYER}"),
    ] {
        assert_eq!(demo.get::<Value>(target).await, json!([]));
    }
    for target in [
        format!("/api/competitions/{LIVE_CUP}"),
        format!("/seasons/{SEASON}"),
        "/api/token/club/73115".into(),
    ] {
        assert_eq!(demo.status(target).await, 404);
    }
    demo.proxy.logs("run: nadeo-proxy demo --any-id").await;
    assert_eq!(suggestions(), 1);
}
