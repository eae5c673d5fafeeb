//! From the list of cups to their results.

use std::collections::BTreeSet;

use serde_json::Value;

use super::client::{Demo, board};
use crate::support::json::{int, items, text};

#[tokio::test]
async fn ids_lead_from_cups_to_their_leaderboards_and_matches() {
    let demo = Demo::start().await;
    let current: Value = demo.get("/api/cup-of-the-day/current").await;
    let cups: [Value; 10] = demo.get("/api/competitions").await;
    let _: [Value; 3] = demo.get("/api/challenges?length=3").await;
    assert!(
        cups.iter()
            .any(|cup| cup["id"] == current["competition"]["id"])
    );
    let cup = &cups[5];
    assert_eq!(int(&cups[0]["startDate"]) - int(&cup["endDate"]), 32 * 3600);
    let base = format!("/api/competitions/{}", text(&cup["liveId"]));
    assert_eq!(&demo.get::<Value>(&base).await, cup);

    let mut all = Vec::new();
    for size in [255, 255, 255, 255, 180, 0] {
        let page: Vec<Value> = demo
            .get(format!(
                "{base}/leaderboard?length=999&offset={}",
                all.len()
            ))
            .await;
        assert_eq!(page.len(), size);
        all.extend(page);
    }
    let players: BTreeSet<&str> = all.iter().map(|row| text(&row["participant"])).collect();
    assert_eq!(players.len() as i64, cup["nbPlayers"]);

    let [round]: [Value; 1] = demo.get(format!("{base}/rounds")).await;
    let list: Value = demo
        .get(format!("/api/rounds/{}/matches?length=100", round["id"]))
        .await;
    assert_eq!(
        (items(&list["matches"]).len() as i64, text(&round["status"])),
        (int(&round["nbMatches"]), "COMPLETED")
    );
    let second = &list["matches"][1];
    let results: Value = demo
        .get(format!("/api/matches/{}/results", second["id"]))
        .await;
    assert_eq!(results["results"][0]["participant"], all[64]["participant"]);

    let game: Value = demo
        .get(format!("/api/matches/{}", text(&second["clubMatchLiveId"])))
        .await;
    let challenge = format!("/api/challenges/{}", round["qualifierChallengeId"]);
    let _: Value = demo.get(&challenge).await;
    let times: Value = demo.get(format!("{challenge}/leaderboard")).await;
    let top: Value = demo
        .get(format!(
            "{}/top",
            board(text(&game["publicConfig"]["maps"][0]))
        ))
        .await;
    let best = &top["tops"][0]["top"][0];
    assert_eq!(
        (
            &times["results"][0]["player"],
            &times["results"][0]["score"]
        ),
        (&best["accountId"], &best["score"])
    );

    let uid = text(&game["publicConfig"]["maps"][0]);
    let records: Value = demo.get(format!("{challenge}/records/maps/{uid}")).await;
    assert_eq!(records[0]["time"], best["score"]);
    let entrants: Value = demo.get(format!("{base}/participants?offset=64")).await;
    let player = text(&all[64]["participant"]);
    assert_eq!(entrants[0]["participant"], player);
    let [played]: [Value; 1] = demo
        .get(format!("{base}/participants/{player}/matches"))
        .await;
    assert_eq!(
        (&played["matchLiveId"], items(&played["results"]).len()),
        (&game["liveId"], 64)
    );
    let drivers: Value = demo
        .get(format!(
            "/api/matches/{}/participants",
            text(&game["liveId"])
        ))
        .await;
    assert_eq!(drivers[0]["participant"], player);
}

#[tokio::test]
async fn cups_have_the_names_regions_and_ids_that_tools_parse() {
    let demo = Demo::start().await;
    // 31 January 2024 is the world's 31st day.
    for (id, name) in [
        (91, "COTD 2024-01-31 #1"),
        (93, "COTD 2024-01-31 #3"),
        (94, "COTD 2024-02-01 #1"),
    ] {
        let cup: Value = demo.get(format!("/api/competitions/{id}")).await;
        assert_eq!(
            (text(&cup["name"]), text(&cup["region"])),
            (name, "eu-west")
        );
        assert_eq!(
            text(&cup["liveId"])
                .strip_prefix("LID-COMP-")
                .unwrap()
                .len(),
            15
        );
    }
    let list: Value = demo.get("/api/cups-of-the-day?length=3&offset=1").await;
    let cups: [Value; 3] = serde_json::from_value(list["COTDs"].clone()).unwrap();
    let editions: BTreeSet<i64> = cups.iter().map(|cup| int(&cup["edition"])).collect();
    assert_eq!(editions, [1, 2, 3].into());
    let [row]: [Value; 1] = demo.get("/api/competitions/91/leaderboard?length=1").await;
    assert_eq!(row["zone"], "World|Europe|Germany|Sachsen");
}
