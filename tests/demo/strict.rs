//! The world of `--strict`: Nadeo's hours, and what its answers lack.

use serde_json::{Value, json};

use super::client::{CLOCK, Demo, RESET, board};
use crate::support::json::{items, text};
use crate::support::*;

const CURRENT: &str = "/api/cup-of-the-day/current";

async fn strict_at(now: &str) -> Demo {
    Demo::with(&["--strict", "--now", now]).await
}

async fn advance(demo: &Demo, span: &str) {
    let _: Value = demo.post(CLOCK, json!({ "advance": span })).await;
}

fn utc(time: &Value) -> String {
    let time = std::time::UNIX_EPOCH + secs(time.as_u64().unwrap());
    humantime::format_rfc3339_seconds(time).to_string()
}

/// The newest crossplay cup's first match, as its round lists it.
async fn first_match(demo: &Demo) -> Value {
    let list: Value = demo.get("/api/cups-of-the-day?length=4").await;
    let id = &list["COTDs"][3]["competition"]["id"];
    let rounds: Value = demo.get(format!("/api/competitions/{id}/rounds")).await;
    let target = format!("/api/rounds/{}/matches", rounds[0]["id"]);
    demo.get::<Value>(target).await["matches"][0].clone()
}

#[tokio::test]
async fn a_cup_runs_for_about_two_hours_of_every_eight() {
    let demo = strict_at("2025-01-15T17:30:00Z").await;
    let mut running = Vec::new();
    for hour in 17..17 + 24 {
        let reply = demo.proxy.get(CURRENT).await;
        match reply.status {
            200 => running.push(hour % 24),
            _ => assert_eq!((reply.status, reply.text()), (204, "")),
        }
        advance(&demo, "1h").await;
    }
    assert_eq!(running, [18, 19, 2, 3, 10, 11]);

    advance(&demo, "1h").await;
    let cup: Value = demo.get(CURRENT).await;
    assert_eq!(cup["competition"]["name"], "COTD 2025-01-16 #1");
    assert_eq!(utc(&cup["startDate"]), "2025-01-16T18:01:00Z");
    assert_eq!(
        utc(&cup["competition"]["startDate"]),
        "2025-01-16T18:16:30Z"
    );
    assert_eq!(utc(&cup["endDate"]), "2025-01-16T20:16:30Z");
}

#[tokio::test]
async fn the_list_of_cups_has_every_platforms_and_the_newest_may_have_no_players() {
    let demo = strict_at("2025-06-10T23:00:00Z").await;
    let list: Value = demo.get("/api/cups-of-the-day?length=5").await;
    let cups: Vec<&Value> = items(&list["COTDs"])
        .iter()
        .map(|it| &it["competition"])
        .collect();
    let partitions: Vec<&str> = cups.iter().map(|it| text(&it["partition"])).collect();
    assert_eq!(partitions, ["luna", "xbl", "psn", "crossplay", "luna"]);
    assert_eq!(cups[0]["name"], "COTD 2025-06-10 #1 luna");
    for (cup, players) in cups.into_iter().zip([0, 64, 64, 100]) {
        let path = format!("/api/competitions/{}", cup["id"]);
        assert_eq!(demo.get::<Value>(&path).await, *cup);
        let ranking: Vec<Value> = demo.get(path + "/leaderboard?length=100").await;
        assert_eq!(ranking.len(), players);
    }
}

#[tokio::test]
async fn each_part_of_a_cup_has_an_id_that_the_other_routes_do_not_take() {
    let demo = strict_at("2025-06-10T18:00:00Z").await;
    let cup: Value = demo.get(CURRENT).await;
    let competition = &cup["competition"]["id"];
    let rounds: Value = demo
        .get(format!("/api/competitions/{competition}/rounds"))
        .await;
    assert_eq!(rounds[0]["qualifierChallengeId"], cup["challenge"]["id"]);
    let listed = first_match(&demo).await;
    let game: Value = demo
        .get(format!("/api/matches/{}", text(&listed["clubMatchLiveId"])))
        .await;
    let routes = [
        ("/api/competitions/{}", competition),
        ("/api/challenges/{}", &cup["challenge"]["id"]),
        ("/api/rounds/{}/matches", &rounds[0]["id"]),
        ("/api/matches/{}/results", &listed["id"]),
        ("/api/matches/{}", &game["id"]),
    ];
    for (route, own) in routes {
        for id in routes.map(|(_, id)| id).into_iter().chain([&cup["id"]]) {
            let target = route.replace("{}", &id.to_string());
            let expected = if id == own { 200 } else { 404 };
            assert_eq!(demo.status(&target).await, expected, "{target}");
        }
    }
}

#[tokio::test]
async fn the_track_of_the_day_starts_at_seven_in_paris() {
    let demo = strict_at("2025-10-27T17:30:00Z").await;
    let year: Value = demo.get("/api/token/campaign/month?length=10").await;
    assert_eq!(utc(&year["nextRequestTimestamp"]), "2025-10-27T18:00:00Z");
    let day = |month: usize, day: usize| &year["monthList"][10 - month]["days"][day - 1];
    for (month, date, hour) in [
        (1, 15, 18),
        (3, 29, 18),
        (3, 30, 17),
        (10, 25, 17),
        (10, 26, 18),
    ] {
        let start = &day(month, date)["startTimestamp"];
        assert_eq!(utc(start), format!("2025-{month:02}-{date}T{hour}:00:00Z"));
        assert_eq!(day(month, date - 1)["endTimestamp"], *start);
    }
    assert_eq!(day(10, 27)["mapUid"], "");

    let next = format!("/api/token/map/{}", map_uid(400_666));
    assert_eq!(demo.status(&next).await, 500);
    advance(&demo, "30m").await;
    let month: Value = demo.get(MONTH).await;
    assert_eq!(
        month["monthList"][0]["days"][26]["mapUid"],
        map_uid(400_666)
    );
}

#[tokio::test]
async fn a_match_is_made_after_the_qualifier_loses_its_link_at_the_end_and_is_deleted_later() {
    let demo = strict_at("2025-06-10T17:02:00Z").await;
    assert_eq!(first_match(&demo).await, Value::Null);

    advance(&demo, "30m").await;
    let listed = first_match(&demo).await;
    let path = format!("/api/matches/{}", text(&listed["clubMatchLiveId"]));
    let players = format!("{path}/participants");
    let game: Value = demo.get(&path).await;
    assert!(game["joinLink"].is_string() && game["publicConfig"].is_object());
    assert_eq!(demo.get::<Value>(&players).await[0]["rank"], Value::Null);

    advance(&demo, "2h").await;
    let game: Value = demo.get(&path).await;
    assert_eq!(game["status"], "COMPLETED");
    assert!(game["joinLink"].is_null() && game["publicConfig"].is_null());
    let ranked: Value = demo.get(&players).await;
    assert_eq!(ranked[0]["rank"], 1);
    assert!(ranked[63]["rank"].is_null() && ranked[63]["score"].is_null());

    advance(&demo, "60d").await;
    assert_eq!(demo.status(&path).await, 404);
    let results = format!("/api/matches/{}/results", listed["id"]);
    assert_eq!(demo.get::<Value>(results).await["results"][0]["rank"], 1);
}

#[tokio::test]
async fn with_any_id_real_ids_of_cups_and_matches_still_exist() {
    let demo = Demo::with(&["--strict", "--any-id", "--now", "2026-02-01T12:00:00Z"]).await;
    for (route, id) in [
        ("competitions", 40_905),
        ("challenges", 19_095),
        ("matches", 3_018_551),
        ("matches", 3_018_510),
    ] {
        assert_eq!(
            demo.get::<Value>(format!("/api/{route}/{id}")).await["id"],
            id
        );
    }
    let _: Value = demo.get("/api/matches/LID-MTCH-ahrwj00ccqenvrx").await;
}

#[tokio::test]
async fn some_clubs_and_players_lack_what_the_others_have() {
    let demo = Demo::with(&["--strict"]).await;
    let dedicated: Value = demo.get(club("17/room/171")).await;
    assert_eq!(dedicated["room"]["maps"], json!([]));
    let keyed = demo.proxy.get(&club("18/room/181")).await.json();
    assert!(keyed["room"]["maps"]["0"].is_string());
    assert_eq!(demo.status(club("19/room/191")).await, 404);
    let unknown_group = "/api/token/leaderboard/group/other/club/1/top";
    for line in [&club("20/campaign/20"), unknown_group] {
        assert_eq!(demo.proxy.get(line).await.assert_ok().text(), "");
    }
    for route in ["clubTags/", "skins"] {
        let ids = [account_id(8), account_id(9)].join(",");
        let rows: Vec<Value> = demo
            .get(format!("/accounts/{route}?accountIdList={ids}"))
            .await;
        assert_eq!(rows.len(), 1);
    }
}

#[tokio::test]
async fn the_first_answer_has_no_join_link_and_a_wrong_place_in_the_club() {
    let demo = Demo::with(&["--strict"]).await;
    let join = club("1/room/11/join");
    let first: Value = demo.post(&join, json!({})).await;
    assert_eq!(first, json!({ "starting": true, "joinLink": "" }));
    assert_eq!(
        demo.post::<Value>(&join, json!({})).await["starting"],
        false
    );

    let own = format!("{}/club/1", board(&map_uid(1)));
    assert_eq!(demo.get::<Value>(&own).await["position"], 1);
    assert_eq!(demo.get::<Value>(&own).await["position"], 61);

    demo.proxy.get(&format!("POST {RESET}")).await.assert_ok();
    assert_eq!(demo.post::<Value>(&join, json!({})).await, first);
}
