//! The requests that several workloads make, and how they read the answers.

use serde_json::Value;

use super::Client;

pub(super) const NAMES_A_REQUEST: usize = 50;

pub(super) fn top(uid: &str, length: usize) -> String {
    format!(
        "/api/token/leaderboard/group/Personal_Best/map/{uid}/top?onlyWorld=true&length={length}"
    )
}

pub(super) fn names(players: &[String]) -> String {
    format!(
        "/api/display-names?accountId[]={}",
        players.join("&accountId[]=")
    )
}

pub(super) fn rows(list: &Value) -> &[Value] {
    list.as_array()
        .unwrap_or_else(|| panic!("not a list: {list}"))
}

pub(super) fn column(list: &Value, field: &str) -> Vec<String> {
    let text = |row: &Value| row[field].as_str().unwrap().to_owned();
    rows(list).iter().map(text).collect()
}

/// The newest first.
pub(super) async fn seasons(client: &impl Client, count: usize) -> Value {
    let target = format!("/api/token/campaign/official?offset=0&length={count}");
    client.get(&target).await["campaignList"].take()
}

pub(super) async fn season_maps(client: &impl Client) -> Vec<String> {
    column(&seasons(client, 1).await[0]["playlist"], "mapUid")
}

pub(super) async fn best_players(client: &impl Client, uid: &str, length: usize) -> Vec<String> {
    let board = client.get(&top(uid, length)).await;
    column(&board["tops"][0]["top"], "accountId")
}
