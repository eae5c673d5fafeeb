//! From campaigns to maps, leaderboards, records and names.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::client::{Demo, Names, board, straight_from_live};
use crate::support::json::{int, items, text};
use crate::support::{Options, Simulator, account_id, map_uid, secs};

#[tokio::test]
async fn ids_lead_from_a_campaign_to_its_maps_records_and_names() {
    let demo = Demo::start().await;
    let seasons: Value = demo.get("/api/token/campaign/official").await;
    let season = &seasons["campaignList"][0];
    assert_eq!(items(&season["playlist"]).len(), 25);
    let mut leaders = BTreeSet::new();
    let mut with_new_leaders = 0;
    for track in items(&season["playlist"]) {
        let top: Value = demo
            .get(format!("{}/top", board(text(&track["mapUid"]))))
            .await;
        let before = leaders.len();
        leaders.extend(
            items(&top["tops"][0]["top"])
                .iter()
                .map(|row| text(&row["accountId"]).to_owned()),
        );
        with_new_leaders += usize::from(leaders.len() > before);
    }
    assert_eq!((leaders.len(), with_new_leaders), (60, 20));

    let uid = text(&season["playlist"][7]["mapUid"]);
    let live: Value = demo.get(format!("/api/token/map/{uid}")).await;
    let id = text(&live["mapId"]);
    let map: Value = demo.get(format!("/maps/{id}")).await;
    assert_eq!(
        (text(&map["mapUid"]), &map["authorScore"]),
        (uid, &live["authorTime"])
    );
    for list in [
        format!("?mapUidList={uid}"),
        format!("?mapIdList={id}"),
        format!("by-uid/?mapUidList={uid}"),
        format!("by-id/?mapIdList={id}"),
    ] {
        let found: [Value; 1] = demo.get(format!("/maps/{list}")).await;
        assert_eq!(found[0], map);
    }
    assert_eq!(map["name"], format!("{} - 08", text(&season["name"])));
    let file = demo.download(text(&map["fileUrl"])).await;
    assert!(
        file.starts_with("This is not a game file") && file.contains(id),
        "{file}"
    );
    assert_eq!(
        file,
        Demo::start()
            .await
            .download(text(&live["downloadUrl"]))
            .await
    );
    assert_ne!(file, demo.download(text(&map["thumbnailUrl"])).await);
    assert_eq!(demo.status(format!("/storageObjects/{id}")).await, 307);
    let origin: Value = demo.get(format!("/api/campaign/map/{uid}")).await;
    assert_eq!(&origin["officialMaps"][7], uid);

    let group = text(&season["seasonUid"]);
    let page: Value = demo
        .get(format!(
            "/api/token/leaderboard/group/{group}/map/{uid}/top?onlyWorld=true&offset=40&length=3"
        ))
        .await;
    let rows = &page["tops"][0]["top"];
    let row = &rows[1];
    let player = text(&row["accountId"]);
    assert_eq!(row["position"], 42);
    for route in [
        format!("/v2/mapRecords/by-account/?mapId={id}&seasonId={group}"),
        format!("/v2/mapRecords/?mapId={id}"),
        format!("/mapRecords/?mapIdList={id}"),
    ] {
        let [record]: [Value; 1] = demo.get(format!("{route}&accountIdList={player}")).await;
        assert_eq!(record["recordScore"]["time"], row["score"]);
        let record_id = text(&record["mapRecordId"]);
        let listed: [Value; 1] = demo
            .get(format!("/v2/mapRecords/by-id/?mapRecordIdList={record_id}"))
            .await;
        let alone: Value = demo.get(format!("/mapRecords/{record_id}")).await;
        assert_eq!((&listed[0], &alone), (&record, &record));
        assert!(
            demo.download(text(&record["url"]))
                .await
                .contains(record_id)
        );
    }

    let score = int(&row["score"]) - 1;
    let around: Value = demo
        .get(format!(
            "{}/surround/1/1?onlyWorld=true&score={score}",
            board(uid)
        ))
        .await;
    let scores: Vec<i64> = items(&around["tops"][0]["top"])
        .iter()
        .map(|row| int(&row["score"]))
        .collect();
    assert_eq!(scores, [int(&rows[0]["score"]), score, int(&row["score"])]);
    let maps = json!({ "maps": [{ "mapUid": uid, "groupUid": "Personal_Best" }] });
    let [placed]: [Value; 1] = demo
        .post(
            &format!("/api/token/leaderboard/group/map?scores[{uid}]={score}"),
            maps.clone(),
        )
        .await;
    assert_eq!(placed["zones"][0]["ranking"]["position"], 42);
    let [placed]: [Value; 1] = demo.post("/api/token/leaderboard/group/map", maps).await;
    let [own]: [Value; 1] = demo
        .get(format!(
            "/v2/accounts/{}/mapRecords?mapIdList={id}",
            account_id(0)
        ))
        .await;
    assert_eq!(own["recordScore"]["time"], placed["score"]);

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
        let list: Value = demo.get(format!("/api/campaign/{series}?length=2")).await;
        let older: Value = demo.get(format!("/api/campaign/{series}?offset=1")).await;
        let newest = &list["campaignList"][0];
        assert_eq!(
            items(&older["campaignList"]),
            &items(&list["campaignList"])[1..]
        );
        assert_eq!(
            older["campaignList"][0]["endTimestamp"],
            newest["startTimestamp"]
        );
        assert_eq!(
            (items(&newest["playlist"]).len(), &newest["endTimestamp"]),
            (size, &list["nextRequestTimestamp"])
        );
        assert!(int(&list["relativeNextRequest"]) > 0);
        let _: Value = demo
            .get(format!(
                "/api/token/map/{}",
                text(&newest["playlist"][0]["mapUid"])
            ))
            .await;
    }
    let months: Value = demo.get("/api/token/campaign/month?length=1000").await;
    let march = items(&months["monthList"])
        .iter()
        .find(|month| month["year"] == 2024 && month["month"] == 3);
    let first = &march.unwrap()["days"][0];
    assert_eq!(
        (int(&first["startTimestamp"]), int(&first["day"])),
        (1_709_312_400, 4)
    );
    let origin: Value = demo
        .get(format!("/api/campaign/map/{}", text(&first["mapUid"])))
        .await;
    assert_eq!(origin["totdMaps"][4], first["mapUid"]);
}

/// The month's countdown, and the last day that has a track.
async fn newest_track(nadeo: &Simulator) -> (i64, Value) {
    let months: Value =
        straight_from_live(nadeo, "GET", "/api/token/campaign/month", String::new()).await;
    let month = &months["monthList"][0];
    let days = items(&month["days"]);
    assert_eq!(days.len() as i64, month["lastDay"]);
    let newest = days.iter().rfind(|day| day["mapUid"] != "");
    (int(&months["relativeNextRequest"]), newest.unwrap().clone())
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
        assert_eq!((left, int(&old["relativeEnd"])), (1 - lag, 1 - lag));
        nadeo.skip(secs(1));
        let (left, new) = newest_track(&nadeo).await;
        assert_eq!((left, int(&new["relativeStart"])), (86_400 - lag, -lag));
        assert_ne!(new["mapUid"], old["mapUid"]);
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
        let list: Value = demo
            .get(format!("/api/campaign/{series}?length=9999"))
            .await;
        assert_eq!(items(&list["campaignList"]).last().unwrap()["name"], first);
    }
    let royal: Value = demo.get("/api/token/campaign/month?royal=true").await;
    let uid = text(&royal["monthList"][0]["days"][0]["mapUid"]);
    let map: Value = demo.get(format!("/api/token/map/{uid}")).await;
    assert_eq!(map["mapType"], r"TrackMania\TM_Royal");
}

#[tokio::test]
async fn the_account_has_maps_of_its_own_and_its_vote_is_kept() {
    let demo = Demo::start().await;
    let live: Value = demo.get("/api/token/map?offset=1&length=1").await;
    let map = &live["mapList"][0];
    assert_eq!(map["author"], account_id(0));
    for route in ["by-author", "by-submitter"] {
        let core: Value = demo.get(format!("/maps/{route}")).await;
        assert_eq!(core["count"], live["itemCount"]);
        assert_eq!(core["mapList"][1]["mapId"], map["mapId"]);
    }
    for route in ["map-review", "map/map-review"] {
        let target = format!("/api/token/{route}/totd/submitted-map");
        let list = demo.proxy.get(&target).await.assert_ok().json();
        assert_eq!(list["submittedMaps"][1]["map"]["mapId"], map["mapId"]);
    }
    let votes = format!("/maps/{}/votes", text(&map["uid"]));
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
        let map: Value = demo.get(format!("/api/token/map/{uid}")).await;
        let live: Value = demo.get("/api/token/map/favorite?offset=0&length=1").await;
        let core: Value = demo.get("/maps/favorites?offset=0&length=1").await;
        let some: Value = demo
            .get(format!("/maps/favorites/by-map-uids?mapUidList={uid}"))
            .await;
        let seen = [
            map["favorite"] == true,
            live["mapList"][0]["uid"] == uid,
            core["mapFavoriteList"][0]["mapUid"] == uid,
            some["count"] == 1,
        ];
        assert_eq!(seen, [wanted; 4], "{write}");
    }
}
