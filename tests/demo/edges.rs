//! Limits, unknown IDs, and routes that are not simulated.

use serde_json::{Value, json};

use super::client::{Demo, board, straight, straight_from_live};
use crate::support::json::items;
use crate::support::sim::map_id;
use crate::support::{Options, Simulator, account_id, map_uid};

#[tokio::test]
async fn pages_end_at_their_documented_limits() {
    let demo = Demo::start().await;
    for (query, sizes) in [
        ("length=50&offset=9", &[5, 5, 5, 5][..]),
        ("onlyWorld=true", &[5]),
        ("onlyWorld=true&length=500", &[100]),
        ("onlyWorld=true&length=100&offset=1190", &[11]),
        ("onlyWorld=true&offset=10000", &[0]),
    ] {
        let top: Value = demo
            .get(format!("{}/top?{query}", board(&map_uid(1))))
            .await;
        let found: Vec<usize> = items(&top["tops"])
            .iter()
            .map(|zone| items(&zone["top"]).len())
            .collect();
        assert_eq!(found, sizes, "{query}");
    }
}

/// Not through the proxy, which splits lists that are too long.
#[tokio::test]
async fn live_drops_the_end_of_a_long_list_in_silence() {
    let nadeo = Simulator::new(Options::default());
    let uids: Vec<String> = (1..=101).map(map_uid).collect();
    let target = format!("/api/token/map/get-multiple?mapUidList={}", uids.join(","));
    let maps: Value = straight_from_live(&nadeo, "GET", &target, String::new()).await;
    assert!(
        items(&maps["mapList"])
            .iter()
            .all(|map| map["uid"] != uids[100])
    );
    assert_eq!(maps["itemCount"], 100);
    let asked: Value = uids
        .iter()
        .map(|uid| json!({ "mapUid": uid, "groupUid": "Personal_Best" }))
        .collect();
    let body = json!({ "maps": asked }).to_string();
    let placed: Vec<Value> =
        straight_from_live(&nadeo, "POST", "/api/token/leaderboard/group/map", body).await;
    assert_eq!(placed.len(), 50);
}

#[tokio::test]
async fn core_sorts_maps_of_real_size_and_live_keeps_the_order_asked() {
    let nadeo = Simulator::new(Options::default());
    let asked = [3, 1, 2].map(map_uid);
    let query = format!("?mapUidList={}", asked.join(","));
    let on_core = format!("GET /core/maps/by-uid/{query}");
    let on_live = format!("GET /live/api/token/map/get-multiple{query}");
    let core = straight(&nadeo, &on_core, String::new()).await;
    let live = straight(&nadeo, &on_live, String::new()).await;
    for (n, uid) in asked.iter().enumerate() {
        assert_eq!(core.json()[n]["mapUid"], map_uid(n as u64 + 1));
        assert_eq!(live.json()["mapList"][n]["uid"], *uid);
    }
    for reply in [core, live] {
        assert!((700..800).contains(&(reply.body.len() / 3)), "{reply:?}");
    }
    let too_long = straight(&nadeo, &format!("{on_core}0"), String::new()).await;
    assert_eq!(too_long.status, 400);
}

#[tokio::test]
async fn what_lies_outside_the_world_is_unknown() {
    let demo = Demo::start().await;
    let player = account_id(1201);
    let uid = map_uid(99_999);
    for (target, expected) in [
        (
            format!("/maps/by-uid/?mapUidList={uid},Elsewhere"),
            json!([]),
        ),
        (
            format!("/accounts/zones/?accountIdList={player}"),
            json!([]),
        ),
        (
            format!("/api/display-names?accountId[]={player}"),
            json!([]),
        ),
        (
            format!("/api/token/leaderboard/group/Other/map/{}/top", map_uid(1)),
            json!({}),
        ),
        (
            "/api/token/club/21/member".into(),
            json!({ "clubMemberList": [], "itemCount": 0, "maxPage": 0 }),
        ),
    ] {
        assert_eq!(demo.get::<Value>(&target).await, expected, "{target}");
    }
    let top: Value = demo.get(format!("{}/top", board(&uid))).await;
    assert_eq!(top["tops"][0]["top"], json!([]));
    for (target, status) in [
        (format!("/api/token/map/{uid}"), 500),
        (format!("/maps/{}", map_id(99_999)), 404),
        (format!("/v2/accounts/{player}/mapRecords"), 403),
        ("/accounts/zones/?accountIdList=1".into(), 400),
        ("/api/token/club/21".into(), 404),
        ("/api/token/club/1/campaign/2".into(), 404),
        ("/api/token/club/1/room/21".into(), 404),
        ("/api/token/club/bucket/other/all".into(), 400),
        (format!("/maps/{}/file", map_id(99_999)), 404),
        ("/api/competitions/999999".into(), 404),
        ("/api/matches/199/results".into(), 404),
    ] {
        assert_eq!(demo.status(&target).await, status, "{target}");
    }
}

#[tokio::test]
async fn any_other_route_says_that_it_is_not_simulated() {
    let demo = Demo::start().await;
    for target in [
        "/maps/by-account/",
        "/mapRecords/other",
        "/accounts/1/trophies/other",
        "/api/token/map/uploaded",
        "POST /api/token/club/create",
        "POST /api/token/club/1/room/create",
        "POST /api/token/club/1/member/create",
        "/api/token/club/1/member/2",
        "/api/competitions/other",
        "/api/matchmaking/2/leaderboard/other",
    ] {
        let reply = demo.proxy.get(target).await;
        assert_eq!(reply.status, 404, "{target}");
        assert!(reply.text().contains("not simulated"), "{reply:?}");
    }
}

#[tokio::test]
async fn a_bad_parameters_error_names_it() {
    let demo = Demo::start().await;
    let (uid, id, player) = (map_uid(1), map_id(1), account_id(1));
    let records = format!("/v2/mapRecords/?accountIdList={player}");
    for (line, parameter) in [
        ("/accounts/zones/".into(), "accountIdList"),
        ("/accounts/zones/?accountIdList=1".into(), "accountIdList"),
        ("/accounts/1/trophies".into(), "accountId"),
        ("/skins/1".into(), "skinId"),
        ("/api/routes?usage=Other".into(), "usage"),
        ("/api/display-names?accountId[]=1".into(), "accountId"),
        ("/maps/by-id/?mapIdList=1".into(), "mapIdList"),
        (format!("/maps/by-uid/?mapUidList={uid}0"), "mapUidList"),
        (
            format!("/maps/?mapUidList={uid}&mapIdList={id}"),
            "mapIdList",
        ),
        (format!("POST /maps/{uid}/votes"), "vote"),
        ("POST /maps/favorites".into(), "mapUid"),
        (format!("{records}&mapId={uid}"), "mapId"),
        (format!("{records}&mapId={id}&seasonId=1"), "seasonId"),
        (format!("{}/surround/1/x", board(&uid)), "upper"),
    ] {
        let reply = demo.proxy.get(&line).await;
        assert_eq!(reply.status, 400, "{line}");
        let error = reply.json();
        assert_eq!(error["message"], "There was a validation error.");
        let named = error["info"][0].as_str().unwrap().split(':').next();
        assert_eq!(named, Some(parameter), "{line}");
    }
}
