//! From a club to its members, and to all that is known of one.

use std::collections::BTreeMap;
use std::iter::successors;

use serde_json::{Value, json};

use super::client::{Demo, board};
use crate::support::json::{int, items, text};
use crate::support::{account_id, sim};

#[tokio::test]
async fn ids_lead_from_a_club_to_its_campaign_and_members() {
    let demo = Demo::start().await;
    let list: Value = demo.get("/api/token/club/campaign?length=3&offset=2").await;
    let id = &list["clubCampaignList"][0]["clubId"];
    let base = format!("/api/token/club/{id}");
    let club: Value = demo.get(&base).await;
    let activities: Value = demo
        .get(format!("{base}/activity?length=9&active=true"))
        .await;
    let campaign: Value = demo
        .get(format!(
            "{base}/campaign/{}",
            activities["activityList"][0]["campaignId"]
        ))
        .await;
    assert_eq!(
        (&campaign["clubName"], &campaign["id"]),
        (&club["name"], &list["clubCampaignList"][0]["id"])
    );
    let _: Value = demo
        .get(format!(
            "POST {base}/room/{}/join",
            activities["activityList"][1]["id"]
        ))
        .await;

    let members: Value = demo.get(format!("{base}/member?length=250")).await;
    let uid = text(&campaign["campaign"]["playlist"][0]["mapUid"]);
    let map: Value = demo.get(format!("/api/token/map/{uid}")).await;
    let top: Value = demo
        .get(format!("{}/club/{id}/top?offset=3", board(uid)))
        .await;
    let row = &top["top"][0];
    let player = text(&row["accountId"]);
    assert_eq!(
        (&top["length"], int(&row["position"])),
        (&members["itemCount"], 4)
    );
    assert!(
        items(&members["clubMemberList"])
            .iter()
            .any(|member| member["accountId"] == player)
    );

    let query = format!("?accountIdList={player}");
    let [record]: [Value; 1] = demo
        .get(format!(
            "/v2/mapRecords/{query}&mapId={}",
            text(&map["mapId"])
        ))
        .await;
    assert_eq!(record["recordScore"]["time"], row["score"]);
    let [tag]: [Value; 1] = demo.get(format!("/accounts/clubTags/{query}")).await;
    assert_eq!(tag["clubTag"], club["tag"]);
    let [home]: [Value; 1] = demo.get(format!("/accounts/zones/{query}")).await;
    let zones: Vec<Value> = demo.get("/zones/").await;
    let zone = zones.iter().find(|zone| zone["zoneId"] == home["zoneId"]);
    assert_eq!(zone.unwrap()["name"], row["zoneName"]);
    let parent = |zone: &&Value| {
        zones
            .iter()
            .find(|other| other["zoneId"] == zone["parentId"])
    };
    assert_eq!(successors(zone, parent).count(), 4);
    let [worn]: [Value; 1] = demo.get(format!("/accounts/skins{query}")).await;
    let skin: Value = demo.get(format!("/skins/{}", text(&worn["skinId"]))).await;
    assert_eq!(skin["creatorId"], player);
    let file = demo.download(skin["fileUrl"].as_str().unwrap()).await;
    assert!(file.contains(text(&worn["skinId"])));
    let _: [Value; 2] = demo.get(format!("/webidentities/{query}")).await;
    let _: [Value; 2] = demo.get(format!("/webidentities/by-account/{query}")).await;
    let _: BTreeMap<String, Value> = demo.get("/api/routes?usage=Client").await;

    let history: Value = demo
        .get(format!("/accounts/{player}/trophies?count=2"))
        .await;
    let summary: Value = demo
        .get(format!("/accounts/{player}/trophies/lastYearSummary"))
        .await;
    let ranked: Value = demo
        .post(
            "/api/token/leaderboard/trophy/player",
            json!({ "listPlayer": [{ "accountId": player }] }),
        )
        .await;
    assert_eq!(
        (items(&history["data"]).len(), &history["totalCount"]),
        (2, &summary["t2Count"])
    );
    assert_eq!(ranked["rankings"][0]["countPoint"], summary["points"]);

    let ranks: Value = demo
        .get(format!(
            "/api/matchmaking/2/leaderboard/players?players[]={player}"
        ))
        .await;
    let rank = &ranks["results"][0];
    let page: Value = demo
        .get(format!(
            "/api/matchmaking/2/leaderboard?length=1&offset={}",
            int(&rank["rank"]) - 1
        ))
        .await;
    assert_eq!(page, ranks);
    let found: Value = demo
        .get(format!(
            "/api/matchmaking/2/progression/players?players[]={player}"
        ))
        .await;
    assert_eq!(found["progressions"][0]["progression"], rank["score"]);
    let rules: Value = demo.get("/api/matchmaking/2/division/display-rules").await;
    let mut divisions = rules["divisions"].as_array().unwrap().iter();
    let division = divisions
        .find(|rule| rule["id"] == found["progressions"][0]["division"])
        .unwrap();
    let [least, most] = ["Minimum", "Maximum"].map(|end| {
        division[format!("displayRule{end}Points")]
            .as_i64()
            .unwrap()
    });
    assert!((least..=most).contains(&int(&rank["score"])));
}

#[tokio::test]
async fn the_account_is_in_the_matchmaking_queue_from_a_heartbeat_until_it_cancels() {
    let demo = Demo::start().await;
    let queued = async || -> Option<Value> {
        let status: Value = demo.get("/api/matchmaking/5/player-status").await;
        serde_json::from_value(status["currentHeartbeat"].clone()).unwrap()
    };
    assert_eq!(queued().await, None);
    let body = json!({ "code": "", "playWith": [] });
    let beat: Value = demo.post("/api/matchmaking/5/heartbeat", body).await;
    assert_eq!(queued().await, Some(beat));
    assert_eq!(demo.status("POST /api/matchmaking/5/cancel").await, 204);
    assert_eq!(queued().await, None);
}

#[tokio::test]
async fn the_accounts_small_routes_answer() {
    let demo = Demo::start().await;
    let skins = format!("/accounts/{}/skins/favorites", account_id(0));
    for (target, pointer) in [
        (&*skins, "/0/skinId"),
        ("/api/token/advertising/display/active", "/displayList"),
        ("/api/token/club/1/member/request", "/clubMemberList"),
        (
            "/api/token/leaderboard/trophy",
            "/zones/3/ranking/ranking/position",
        ),
        ("/api/token/map-review/totd/connect", "/joinLink"),
        ("/api/token/map-review/totd/waiting-time", "/seconds"),
        (
            "/api/token/server/player-server/account",
            "/playerServerAccount/0/login",
        ),
        ("/api/me/super-royal/current", "/startsIn"),
        ("/api/me/super-royal/stats", "/goldWon"),
        ("/api/official/summary", "/royalId"),
    ] {
        let body: Value = demo.get(target).await;
        assert!(body.pointer(pointer).is_some(), "{target}: {body}");
    }
    let bearer = format!("Bearer {}", sim::PLAYER_TOKEN);
    for (target, pointer, expected) in [
        ("/api/user/clubs/admin", "/clubs/0/name", "Simulated club 8"),
        (
            "/api/user/maps/favorite?offset=1",
            "/list/0/name",
            "Winter 2024 - 02",
        ),
    ] {
        let reply = demo
            .proxy
            .send(target, &[("authorization", &bearer)], "")
            .await;
        assert_eq!(reply.assert_ok().json().pointer(pointer).unwrap(), expected);
    }
}
