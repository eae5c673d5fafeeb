//! From campaigns to maps, leaderboards, records and names.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::client::{Demo, Names, board, straight_from_live};
use super::types::core::{CoreMap, Favorites, MapRecord};
use super::types::live::*;
use crate::support::{Options, Simulator, account_id, map_uid, secs};

#[tokio::test]
async fn ids_lead_from_a_campaign_to_its_maps_records_and_names() {
    let demo = Demo::start().await;
    let seasons: Campaigns<FullCampaign> = demo.get("/api/token/campaign/official").await;
    let season = &seasons.campaign_list[0];
    assert_eq!(season.playlist.len(), 25);
    let mut leaders = BTreeSet::new();
    let mut with_new_leaders = 0;
    for track in &season.playlist {
        let top: Board = demo.get(format!("{}/top", board(&track.map_uid))).await;
        let before = leaders.len();
        leaders.extend(top.tops[0].top.iter().map(|row| row.account_id.clone()));
        with_new_leaders += usize::from(leaders.len() > before);
    }
    assert_eq!((leaders.len(), with_new_leaders), (60, 20));

    let uid = &season.playlist[7].map_uid;
    let live: LiveMap = demo.get(format!("/api/token/map/{uid}")).await;
    let id = &live.map_id;
    let map: CoreMap = demo.get(format!("/maps/{id}")).await;
    assert_eq!((&map.map_uid, map.author_score), (uid, live.author_time));
    for list in [
        format!("?mapUidList={uid}"),
        format!("?mapIdList={id}"),
        format!("by-uid/?mapUidList={uid}"),
        format!("by-id/?mapIdList={id}"),
    ] {
        let found: [CoreMap; 1] = demo.get(format!("/maps/{list}")).await;
        assert_eq!(found[0], map);
    }
    assert_eq!(map.name, format!("{} - 08", season.name));
    let file = demo.download(&map.file_url).await;
    assert!(
        file.starts_with("This is not a game file") && file.contains(id),
        "{file}"
    );
    assert_eq!(file, Demo::start().await.download(&live.download_url).await);
    assert_ne!(file, demo.download(&map.thumbnail_url).await);
    assert_eq!(demo.status(format!("/storageObjects/{id}")).await, 307);
    let origin: MapOrigin = demo.get(format!("/api/campaign/map/{uid}")).await;
    assert_eq!(&origin.official_maps[7], uid);

    let group = &season.season_uid;
    let page: Board = demo
        .get(format!(
            "/api/token/leaderboard/group/{group}/map/{uid}/top?onlyWorld=true&offset=40&length=3"
        ))
        .await;
    let rows = &page.tops[0].top;
    let row = &rows[1];
    let player = &row.account_id;
    assert_eq!(row.position, 42);
    for route in [
        format!("/v2/mapRecords/by-account/?mapId={id}&seasonId={group}"),
        format!("/v2/mapRecords/?mapId={id}"),
        format!("/mapRecords/?mapIdList={id}"),
    ] {
        let [record]: [MapRecord; 1] = demo.get(format!("{route}&accountIdList={player}")).await;
        assert_eq!(record.record_score.time, row.score);
        let record_id = &record.map_record_id;
        let listed: [MapRecord; 1] = demo
            .get(format!("/v2/mapRecords/by-id/?mapRecordIdList={record_id}"))
            .await;
        let alone: MapRecord = demo.get(format!("/mapRecords/{record_id}")).await;
        assert_eq!((&listed[0], &alone), (&record, &record));
        assert!(demo.download(&record.url).await.contains(record_id));
    }

    let score = row.score - 1;
    let around: Board = demo
        .get(format!(
            "{}/surround/1/1?onlyWorld=true&score={score}",
            board(uid)
        ))
        .await;
    let scores: Vec<i64> = around.tops[0].top.iter().map(|row| row.score).collect();
    assert_eq!(scores, [rows[0].score, score, row.score]);
    let maps = json!({ "maps": [{ "mapUid": uid, "groupUid": "Personal_Best" }] });
    let [placed]: [Position; 1] = demo
        .post(
            &format!("/api/token/leaderboard/group/map?scores[{uid}]={score}"),
            maps.clone(),
        )
        .await;
    assert_eq!(placed.zones[0].ranking.position, 42);
    let [placed]: [Position; 1] = demo.post("/api/token/leaderboard/group/map", maps).await;
    let [own]: [MapRecord; 1] = demo
        .get(format!(
            "/v2/accounts/{}/mapRecords?mapIdList={id}",
            account_id(0)
        ))
        .await;
    assert_eq!(own.record_score.time, placed.score);

    let names: Names = demo
        .get(format!("/api/display-names?accountId[]={player}"))
        .await;
    let name = &names[player];
    let ids: Names = demo
        .get(format!(
            "/api/display-names/account-ids?displayName[]={name}"
        ))
        .await;
    assert_eq!(&ids[name], player);
}

#[tokio::test]
async fn each_series_pages_back_from_the_campaign_that_is_on() {
    let demo = Demo::start().await;
    for (series, size) in [
        ("official", 25),
        ("weekly-shorts", 5),
        ("weekly-grands", 1),
        ("cup-of-the-week", 1),
    ] {
        let list: Campaigns<Campaign> = demo.get(format!("/api/campaign/{series}?length=2")).await;
        let older: Campaigns<Campaign> = demo.get(format!("/api/campaign/{series}?offset=1")).await;
        let newest = &list.campaign_list[0];
        assert_eq!(older.campaign_list, list.campaign_list[1..]);
        assert_eq!(older.campaign_list[0].end_timestamp, newest.start_timestamp);
        assert_eq!(
            (newest.playlist.len(), newest.end_timestamp),
            (size, list.next_request_timestamp)
        );
        assert!(list.relative_next_request > 0);
        let _: LiveMap = demo
            .get(format!("/api/token/map/{}", newest.playlist[0].map_uid))
            .await;
    }
    let months: Months = demo.get("/api/token/campaign/month?length=1000").await;
    let march = months
        .month_list
        .iter()
        .find(|month| (month.year, month.month) == (2024, 3));
    let first = &march.unwrap().days[0];
    assert_eq!((first.start_timestamp, first.day), (1_709_312_400, 4));
    let origin: MapOrigin = demo
        .get(format!("/api/campaign/map/{}", first.map_uid))
        .await;
    assert_eq!(origin.totd_maps[4], first.map_uid);
}

/// The month's countdown, and the last day that has a track.
async fn newest_track(nadeo: &Simulator) -> (i64, Day) {
    let mut months: Months =
        straight_from_live(nadeo, "GET", "/api/token/campaign/month", String::new()).await;
    let month = months.month_list.remove(0);
    assert_eq!(month.days.len() as i64, month.last_day);
    let newest = month.days.into_iter().rfind(|day| !day.map_uid.is_empty());
    (months.relative_next_request, newest.unwrap())
}

#[tokio::test(start_paused = true)]
async fn the_next_track_appears_when_the_countdown_ends_or_as_late_as_the_month_lags() {
    for lag in [0, 20] {
        let nadeo = Simulator::new(Options {
            month_lag: secs(lag),
            ..Options::default()
        });
        nadeo.skip(nadeo.until_next_track());
        nadeo.skip(nadeo.until_next_track() + secs(lag) - secs(1));
        let lag = lag.cast_signed();
        let (left, old) = newest_track(&nadeo).await;
        assert_eq!((left, old.relative_end), (1 - lag, 1 - lag));
        nadeo.skip(secs(1));
        let (left, new) = newest_track(&nadeo).await;
        assert_eq!((left, new.relative_start), (86_400 - lag, -lag));
        assert_ne!(new.map_uid, old.map_uid);
    }
}

#[tokio::test]
async fn campaigns_have_the_names_that_tools_parse_and_royal_has_maps_of_its_own() {
    let demo = Demo::start().await;
    for (series, first) in [
        ("official", "Winter 2024"),
        ("weekly-shorts", "Week 1"),
        ("weekly-grands", "Week Grand 1"),
        ("cup-of-the-week", "Monday, January 1, 2024"),
    ] {
        let list: Campaigns<Campaign> = demo
            .get(format!("/api/campaign/{series}?length=9999"))
            .await;
        assert_eq!(list.campaign_list.last().unwrap().name, first);
    }
    let royal: Months = demo.get("/api/token/campaign/month?royal=true").await;
    let uid = &royal.month_list[0].days[0].map_uid;
    let map: LiveMap = demo.get(format!("/api/token/map/{uid}")).await;
    assert_eq!(map.map_type, r"TrackMania\TM_Royal");
}

#[tokio::test]
async fn the_account_has_maps_of_its_own_and_its_vote_is_kept() {
    let demo = Demo::start().await;
    let live: LiveMaps = demo.get("/api/token/map?offset=1&length=1").await;
    let map = &live.map_list[0];
    assert_eq!(map.author, account_id(0));
    for route in ["by-author", "by-submitter"] {
        let core: Value = demo.get(format!("/maps/{route}")).await;
        assert_eq!(core["count"], live.item_count);
        assert_eq!(core["mapList"][1]["mapId"], map.map_id);
    }
    for route in ["map-review", "map/map-review"] {
        let list: Value = demo
            .get(format!("/api/token/{route}/totd/submitted-map"))
            .await;
        assert_eq!(list["submittedMaps"][1]["map"]["mapId"], map.map_id);
    }
    let votes = format!("/maps/{}/votes", map.uid);
    assert_eq!(demo.get::<Value>(&votes).await["vote"], 0);
    demo.post::<()>(&votes, json!({ "vote": -1 })).await;
    assert_eq!(demo.get::<Value>(&votes).await["vote"], -1);
    assert_eq!(demo.status(format!("POST {votes}")).await, 400);
}

#[tokio::test]
async fn a_write_changes_the_favourites_on_both_apis() {
    let demo = Demo::start().await;
    let uid = map_uid(1);
    let body = json!({ "mapUid": uid }).to_string();
    for (write, status, wanted) in [
        (format!("POST /api/token/map/favorite/{uid}/add"), 204, true),
        ("DELETE /maps/favorites".into(), 200, false),
        ("POST /maps/favorites".into(), 200, true),
        (
            format!("POST /api/token/map/favorite/{uid}/remove"),
            204,
            false,
        ),
    ] {
        assert_eq!(
            demo.proxy.send(&write, &[], body.clone()).await.status,
            status
        );
        let map: LiveMap = demo.get(format!("/api/token/map/{uid}")).await;
        let live: LiveMaps = demo.get("/api/token/map/favorite?offset=0&length=1").await;
        let core: Favorites = demo.get("/maps/favorites?offset=0&length=1").await;
        let some: Favorites = demo
            .get(format!("/maps/favorites/by-map-uids?mapUidList={uid}"))
            .await;
        let seen = [
            map.favorite,
            live.map_list[0].uid == uid,
            core.map_favorite_list[0].map_uid == uid,
            some.count == 1,
        ];
        assert_eq!(seen, [wanted; 4], "{write}");
    }
}
