//! `--now`, and a clock that moves.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::prelude::*;
use serde_json::{Value, json};

use super::client::{CLOCK, Demo, RECORDS};
use crate::support::*;

const MONTH: &str = "/api/token/campaign/month?length=1";
const WEEK: &str = "/api/campaign/weekly-shorts";
const SEASON: &str = "/api/campaign/official";

/// The newest track, cup, week and season.
async fn newest(demo: &Demo) -> Value {
    let month: Value = demo.get(MONTH).await;
    let mut days = month["monthList"][0]["days"].as_array().unwrap().iter();
    let today = days.rfind(|day| day["mapUid"] != "").unwrap();
    json!([
        today["monthDay"],
        demo.get::<Value>(MEET).await["competition"]["name"],
        demo.get::<Value>(WEEK).await["campaignList"][0]["name"],
        demo.get::<Value>(SEASON).await["campaignList"][0]["name"],
    ])
}

#[tokio::test]
async fn ten_minutes_bring_the_next_track_cup_week_and_season_past_their_cached_copies() {
    // A Monday, and a quarter's first day.
    let demo = Demo::with(&["--now", "2024-07-01T18:50:00+02:00"]).await;
    let before = json!([30, "COTD 2024-06-30 #3", "Week 26", "Spring 2024"]);
    assert_eq!(newest(&demo).await, before);
    for target in [MONTH, WEEK, SEASON] {
        assert!(demo.proxy.get(target).await.is_hit());
    }

    let moved: Value = demo.post(CLOCK, json!({ "advance": "10m" })).await;
    assert!(
        moved["now"]
            .as_str()
            .unwrap()
            .starts_with("2024-07-01T17:0")
    );
    let after = json!([1, "COTD 2024-07-01 #1", "Week 27", "Summer 2024"]);
    assert_eq!(newest(&demo).await, after);

    demo.post::<Value>(RECORDS, json!({ "mapUid": map_uid(1) }))
        .await;
    let best = &demo.get::<Value>(top(1)).await["tops"][0]["top"][0];
    let since_five = best["timestamp"].as_u64().unwrap() - 1_719_853_200;
    assert!(since_five < 600, "{best}");
}

#[tokio::test]
async fn copies_and_tokens_age_with_it() {
    let demo = Demo::start().await;
    let zones = async |advance| {
        demo.post::<Value>(CLOCK, json!({ "advance": advance }))
            .await;
        demo.proxy.get(ZONES).await.assert_ok().clone()
    };
    assert!(!zones("0s").await.is_hit());
    let older = zones("23h").await;
    assert!(older.is_hit() && older.header("age").parse::<u64>().unwrap() >= 23 * 3600);
    assert!(!zones("2h").await.is_hit());
    for _ in 0..10 {
        assert!(!zones("1year").await.is_hit());
    }
    assert!(!demo.proxy.log().contains("WARN"), "{}", demo.proxy.log());
}

#[tokio::test]
async fn a_cup_that_runs_in_the_past_is_not_cached_as_one_that_has_ended() {
    let demo = Demo::with(&["--now", "2024-01-02T00:00:00Z"]).await;
    let is_cached = async || {
        demo.get::<Value>("/api/competitions/1").await;
        demo.get::<Value>("/api/competitions/1/leaderboard").await;
        let again = demo.proxy.get("/api/competitions/1/leaderboard").await;
        again.is_hit()
    };
    assert!(!is_cached().await);
    demo.post::<Value>(CLOCK, json!({ "advance": "2d" })).await;
    assert!(is_cached().await);
}

#[tokio::test]
async fn a_tools_tokens_keep_real_time() {
    let demo = Demo::with(&["--now", "2024-01-02T00:00:00Z"]).await;
    demo.post::<Value>(CLOCK, json!({ "advance": "60years" }))
        .await;
    let real = || {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs()
    };
    let before = real();
    let pair: Value = demo.post("/v2/authentication/token/basic", json!({})).await;
    let claims = pair["accessToken"].as_str().unwrap().split('.').nth(1);
    let claims = BASE64_URL_SAFE_NO_PAD.decode(claims.unwrap()).unwrap();
    let issued = serde_json::from_slice::<Value>(&claims).unwrap()["iat"].as_u64();
    assert!((before..=real()).contains(&issued.unwrap()));
}

#[tokio::test]
async fn a_bad_start_time_is_an_error_that_names_the_flag() {
    let home = tempfile::tempdir().unwrap();
    for (time, words) in [
        ("tomorrow", "such as 2025"),
        ("2023-12-31T00:00:00Z", "2 January 2024"),
    ] {
        let mut demo = command(home.path(), &[("listen", "127.0.0.1:0")]);
        run(demo.args(["demo", "--now", time]), "")
            .await
            .failed(2, &["--now", words]);
    }
}
