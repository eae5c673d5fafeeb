//! From the list of clubs to all that one offers.

use serde_json::Value;

use super::client::Demo;
use crate::support::json::{int, items, text};

#[tokio::test]
async fn each_of_a_clubs_activities_is_found_by_its_id_and_in_the_list_of_its_kind() {
    let demo = Demo::start().await;
    let found: Value = demo.get("/api/token/club?name=CLUB%2017").await;
    let [club]: [Value; 1] = serde_json::from_value(found["clubList"].clone()).unwrap();
    let base = format!("/api/token/club/{}", club["id"]);
    let list: Value = demo.get(format!("{base}/activity?active=true")).await;
    let activity = |kind: &str| {
        let mut all = items(&list["activityList"]).iter();
        all.find(|activity| activity["activityType"] == kind)
            .unwrap()
    };
    for (kind, route, search, field) in [
        ("room", "room", "room", "clubRoomList"),
        (
            "map-review",
            "map-review",
            "map-review",
            "clubMapReviewList",
        ),
        (
            "map-upload",
            "bucket",
            "bucket/map-upload/all",
            "clubBucketList",
        ),
        (
            "skin-upload",
            "bucket",
            "bucket/skin-upload/all",
            "clubBucketList",
        ),
    ] {
        let id = int(&activity(kind)["id"]);
        let details: Value = demo.get(format!("{base}/{route}/{id}")).await;
        assert_eq!(details["name"], activity(kind)["name"]);
        assert_eq!(details["clubName"], club["name"]);
        let all: Value = demo
            .get(format!("/api/token/club/{search}?offset=16"))
            .await;
        assert_eq!(all[field][0]["id"], id);
    }
    let news: Value = demo
        .get(format!("{base}/news/{}", activity("news")["id"]))
        .await;
    assert!(news["headline"].is_string());

    let room: Value = demo
        .get(format!("{base}/room/{}", activity("room")["id"]))
        .await;
    assert_eq!(
        room["room"]["script"],
        "TrackMania/TM_TimeAttack_Online.Script.txt"
    );
    let uid = room["room"]["maps"][0].as_str().unwrap();
    let map: Value = demo.get(format!("/api/token/map/{uid}")).await;
    assert_eq!(map["author"], club["authorAccountId"]);
    let uploads: Value = demo
        .get(format!("{base}/bucket/{}", activity("map-upload")["id"]))
        .await;
    assert_eq!(uploads["bucketItemList"][0]["itemId"], uid);
    let review = format!("{base}/map-review/{}/map", activity("map-review")["id"]);
    assert_eq!(
        demo.get::<Value>(&review).await["submittedMaps"][0]["mapUid"],
        uid
    );
    assert_eq!(
        demo.get::<Value>(format!("{review}/mine")).await["itemCount"],
        0
    );

    let id = int(&activity("competition")["id"]);
    let listed: Value = demo.get("/api/token/club/competition?offset=16").await;
    let cup_id = &listed["clubCompetitionList"][0]["competitionId"];
    let cup: Value = demo.get(format!("/api/competitions/{cup_id}")).await;
    assert_eq!((&cup["clubId"], int(&cup["activityId"])), (&club["id"], id));
    let details: Value = demo.get(format!("/api/club-competitions/{id}")).await;
    assert_eq!(
        details["clubCompetition"]["competition"]["liveId"],
        cup["liveId"]
    );
    let mine: Value = demo.get("/api/me/club-competitions?offset=16").await;
    assert_eq!(mine["clubCompetitions"][0]["activityId"], id);
}

#[tokio::test]
async fn a_member_is_found_by_name_or_id_and_anyone_else_has_no_role() {
    let demo = Demo::start().await;
    for (name, role) in [
        ("SimPlayer4", "Creator"),
        ("SimPlayer0", "Member"),
        ("SimPlayer5", ""),
    ] {
        let named: Value = demo
            .get(format!("/api/token/club/5/member/{name}/from-login"))
            .await;
        let by_id: Value = demo
            .get(format!(
                "/api/token/club/5/member/{}",
                text(&named["accountId"])
            ))
            .await;
        assert_eq!([&named["role"], &by_id["role"]], [role; 2]);
    }
    let mine: Value = demo.get("/api/token/club/mine?length=1").await;
    let club = &mine["clubList"][0];
    let info: Value = demo.get("/api/token/club/player/info").await;
    assert_eq!(club["role"], "Creator");
    for (field, in_info) in [
        ("id", "tagClubId"),
        ("tag", "tag"),
        ("name", "pinnedClubName"),
    ] {
        assert_eq!(club[field], info[in_info]);
    }
}
