//! Players' names, zones, trophies and skins, and matchmaking.

use serde_json::json;

use super::check::Check;
use super::list;

pub(super) async fn check(check: &mut Check) {
    names(check).await;
    accounts(check).await;
    matchmaking(check).await;
}

async fn names(check: &mut Check) {
    let names = check
        .read("/api/display-names?accountId[]={accountId}")
        .await;
    check.learn("displayName", &names[check.id("accountId")]);
    check
        .refuses(
            "/api/display-names?accountId={accountId}",
            "with no brackets",
        )
        .await;
    check
        .read("/api/display-names/account-ids?displayName[]={displayName}")
        .await;
    check
        .refuses(
            "/api/display-names/account-ids?displayName={displayName}",
            "with no brackets",
        )
        .await;
}

async fn accounts(check: &mut Check) {
    let trophies = "/api/token/leaderboard/trophy/player";
    let players = json!({ "listPlayer": [{ "accountId": check.id("accountId") }] });
    check.post(trophies, &players).await;
    check
        .refuses_with(trophies, Some(&json!({})), "with no listPlayer")
        .await;
    let skins = check
        .read("/accounts/skins?accountIdList={accountId},{ownId}")
        .await;
    check.learn(
        "skinId",
        list(&skins).next().map_or(&skins, |it| &it["skinId"]),
    );
    let others = [
        "/webidentities/by-account/?accountIdList={accountId}",
        "/skins/{skinId}",
        "/accounts/{ownId}/skins/favorites",
        "/accounts/zones/?accountIdList={accountId}",
        "/webidentities/?accountIdList={accountId}",
        "/accounts/clubTags/?accountIdList={accountId}",
        "/accounts/{accountId}/trophies?count=20",
        "/accounts/{accountId}/trophies/lastYearSummary",
        "/api/token/leaderboard/trophy",
        "/api/token/server/player-server/account",
    ];
    check.read_each(&others).await;
    check
        .refuses(
            "/accounts/{accountId}/trophies?trophyType=10",
            "with a trophyType of 10",
        )
        .await;
}

async fn matchmaking(check: &mut Check) {
    let ranking = check.read("/api/matchmaking/5/leaderboard").await;
    check.learn("rankedId", &ranking["results"][0]["player"]);
    check
        .refuses("/api/matchmaking/1/leaderboard", "with the type 1")
        .await;
    let others = [
        "/api/matchmaking/5/leaderboard/players?players[]={rankedId}",
        "/api/matchmaking/5/progression/players?players[]={rankedId}",
        "/api/matchmaking/5/player-status",
        "/api/matchmaking/5/division/display-rules",
        "/api/official/summary",
        "/api/me/super-royal/current",
        "/api/me/super-royal/stats",
    ];
    check.read_each(&others).await;
    check
        .refuses(
            "/api/matchmaking/5/leaderboard/players?players={rankedId}",
            "with no brackets",
        )
        .await;
}
