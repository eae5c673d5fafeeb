//! A campaign's ranking follows from its records.

use serde_json::Value;

use super::client::{Demo, board};
use crate::support::json::{int, items, text};
use crate::support::{account_id, map_uid, sim};

#[tokio::test]
async fn a_players_points_are_those_of_their_positions_on_the_campaigns_maps() {
    let demo = Demo::start().await;
    let list: Value = demo.get("/api/campaign/weekly-shorts").await;
    let campaign = &list["campaignList"][0];
    let group = format!(
        "/api/token/leaderboard/group/{}",
        text(&campaign["seasonUid"])
    );
    let ranking: Value = demo
        .get(format!("{group}/top?onlyWorld=true&length=100"))
        .await;
    let rows = ranking["tops"][0]["top"].as_array().unwrap();
    let points = |row: &Value| row["sp"].as_str().unwrap().parse::<i64>().unwrap();
    assert!(rows.len() == 100 && rows.iter().rev().is_sorted_by_key(points));

    let (row, mut earned) = (&rows[1], 0);
    let player = row["accountId"].as_str().unwrap();
    // The catalogue does not have this route.
    let season = format!("/seasons/{}", text(&campaign["seasonUid"]));
    let season = demo.proxy.get(&season).await.assert_ok().json();
    for listed in season["seasonMapList"].as_array().unwrap() {
        let map: Value = demo
            .get(format!("/maps/{}", listed["mapId"].as_str().unwrap()))
            .await;
        let mut places = Vec::new();
        for offset in (0..1201).step_by(100) {
            let page = format!(
                "{group}/map/{}/top?onlyWorld=true&length=100&offset={offset}",
                text(&map["mapUid"])
            );
            let page: Value = demo.get(page).await;
            places.extend_from_slice(items(&page["tops"][0]["top"]));
            if let Some(entry) = places.iter().find(|entry| entry["accountId"] == player) {
                earned += 40_000 / int(&entry["position"]);
                break;
            }
        }
    }
    assert_eq!(points(row), earned);

    let own: Value = demo.get(format!("{group}?accountId={player}")).await;
    assert_eq!(
        (points(&own), &own["zones"][0]["ranking"]["position"]),
        (earned, &row["position"])
    );
    assert_eq!(own["zones"][3]["zoneId"], row["zoneId"]);

    let in_club: Value = demo.get(format!("{group}/club/3")).await;
    let offset = in_club["position"].as_u64().unwrap() - 1;
    let club: Value = demo
        .get(format!("{group}/club/3/top?offset={offset}"))
        .await;
    assert_eq!(club["top"][0]["accountId"], account_id(0));
    assert_eq!(club["top"][0]["sp"], in_club["sp"]);
}

#[tokio::test]
async fn medal_records_and_the_accounts_place_in_a_club_agree_with_the_records() {
    let demo = Demo::start().await;
    let (board, id) = (board(&map_uid(1)), sim::map_id(1));
    let medals: Value = demo.get(format!("{board}/medals")).await;
    for (n, medal) in [4, 3, 2, 1].into_iter().enumerate() {
        let row = &medals["medals"][n];
        let player = row["accountId"].as_str().unwrap();
        let [record]: [Value; 1] = demo
            .get(format!("/v2/mapRecords/?mapId={id}&accountIdList={player}"))
            .await;
        assert_eq!(
            (int(&record["medal"]), &record["recordScore"]["time"]),
            (medal, &row["score"])
        );
    }
    let own: Value = demo.get(format!("{board}/club/2")).await;
    let offset = own["position"].as_u64().unwrap() - 1;
    let club: Value = demo
        .get(format!("{board}/club/2/top?offset={offset}"))
        .await;
    assert_eq!(club["top"][0]["accountId"], account_id(0));
    assert_eq!(own["score"], club["top"][0]["score"]);
}
