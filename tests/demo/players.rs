//! From a club to its members, and to all that is known of one.

use std::collections::BTreeMap;
use std::iter::successors;

use serde_json::{Value, json};

use super::client::{Demo, board};
use super::types::clubs::*;
use super::types::core::*;
use super::types::live::{ClubBoard, LiveMap, TrophyRankings};
use super::types::meet::{Heartbeat, Progressions, Ranks};
use crate::support::{account_id, sim};

#[tokio::test]
async fn ids_lead_from_a_club_to_its_campaign_and_members() {
    let demo = Demo::start().await;
    let list: ClubCampaigns = demo.get("/api/token/club/campaign?length=3&offset=2").await;
    let id = list.club_campaign_list[0].club_id;
    let base = format!("/api/token/club/{id}");
    let club: Club = demo.get(&base).await;
    let activities: Activities = demo
        .get(format!("{base}/activity?length=9&active=true"))
        .await;
    let campaign: ClubCampaign = demo
        .get(format!(
            "{base}/campaign/{}",
            activities.activity_list[0].campaign_id
        ))
        .await;
    assert_eq!(
        (&campaign.club_name, campaign.id),
        (&club.name, list.club_campaign_list[0].id)
    );
    let _: Join = demo
        .get(format!(
            "POST {base}/room/{}/join",
            activities.activity_list[1].id
        ))
        .await;

    let members: Members = demo.get(format!("{base}/member?length=250")).await;
    let uid = &campaign.campaign.playlist[0].map_uid;
    let map: LiveMap = demo.get(format!("/api/token/map/{uid}")).await;
    let top: ClubBoard = demo
        .get(format!("{}/club/{id}/top?offset=3", board(uid)))
        .await;
    let row = &top.top[0];
    let player = &row.account_id;
    assert_eq!((top.length, row.position), (members.item_count, 4));
    assert!(
        members
            .club_member_list
            .iter()
            .any(|member| &member.account_id == player)
    );

    let query = format!("?accountIdList={player}");
    let [record]: [MapRecord; 1] = demo
        .get(format!("/v2/mapRecords/{query}&mapId={}", map.map_id))
        .await;
    assert_eq!(record.record_score.time, row.score);
    let [tag]: [ClubTag; 1] = demo.get(format!("/accounts/clubTags/{query}")).await;
    assert_eq!(tag.club_tag, club.tag);
    let [home]: [PlayerZone; 1] = demo.get(format!("/accounts/zones/{query}")).await;
    let zones: Vec<Zone> = demo.get("/zones/").await;
    let zone = zones.iter().find(|zone| zone.zone_id == home.zone_id);
    assert_eq!(zone.unwrap().name, row.zone_name);
    let parent = |zone: &&Zone| {
        zones
            .iter()
            .find(|other| Some(&other.zone_id) == zone.parent_id.as_ref())
    };
    assert_eq!(successors(zone, parent).count(), 4);
    let [worn]: [Skin; 1] = demo.get(format!("/accounts/skins{query}")).await;
    let skin: Value = demo.get(format!("/skins/{}", worn.skin_id)).await;
    assert_eq!(skin["creatorId"], *player);
    let file = demo.download(skin["fileUrl"].as_str().unwrap()).await;
    assert!(file.contains(&worn.skin_id));
    let _: [WebIdentity; 2] = demo.get(format!("/webidentities/{query}")).await;
    let _: [WebIdentity; 2] = demo.get(format!("/webidentities/by-account/{query}")).await;
    let _: BTreeMap<String, Route> = demo.get("/api/routes?usage=Client").await;

    let history: Trophies = demo
        .get(format!("/accounts/{player}/trophies?count=2"))
        .await;
    let summary: TrophySummary = demo
        .get(format!("/accounts/{player}/trophies/lastYearSummary"))
        .await;
    let ranked: TrophyRankings = demo
        .post(
            "/api/token/leaderboard/trophy/player",
            json!({ "listPlayer": [{ "accountId": player }] }),
        )
        .await;
    assert_eq!(
        (history.data.len(), history.total_count),
        (2, summary.t2_count)
    );
    assert_eq!(ranked.rankings[0].count_point, summary.points);

    let ranks: Ranks = demo
        .get(format!(
            "/api/matchmaking/2/leaderboard/players?players[]={player}"
        ))
        .await;
    let rank = &ranks.results[0];
    let page: Ranks = demo
        .get(format!(
            "/api/matchmaking/2/leaderboard?length=1&offset={}",
            rank.rank - 1
        ))
        .await;
    assert_eq!(page, ranks);
    let found: Progressions = demo
        .get(format!(
            "/api/matchmaking/2/progression/players?players[]={player}"
        ))
        .await;
    assert_eq!(found.progressions[0].progression, rank.score);
    let rules: Value = demo.get("/api/matchmaking/2/division/display-rules").await;
    let mut divisions = rules["divisions"].as_array().unwrap().iter();
    let division = divisions
        .find(|rule| rule["id"] == found.progressions[0].division)
        .unwrap();
    let [least, most] = ["Minimum", "Maximum"].map(|end| {
        division[format!("displayRule{end}Points")]
            .as_i64()
            .unwrap()
    });
    assert!((least..=most).contains(&rank.score));
}

#[tokio::test]
async fn the_account_is_in_the_matchmaking_queue_from_a_heartbeat_until_it_cancels() {
    let demo = Demo::start().await;
    let queued = async || -> Option<Heartbeat> {
        let status: Value = demo.get("/api/matchmaking/5/player-status").await;
        serde_json::from_value(status["currentHeartbeat"].clone()).unwrap()
    };
    assert_eq!(queued().await, None);
    let body = json!({ "code": "", "playWith": [] });
    let beat: Heartbeat = demo.post("/api/matchmaking/5/heartbeat", body).await;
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
        assert_eq!(reply.ok().json().pointer(pointer).unwrap(), expected);
    }
}
