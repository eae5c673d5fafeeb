//! Clubs, what they offer, and map reviews.

use serde_json::Value;

use super::check::Check;
use super::{NO_PAGING, list};
use crate::support::Reply;

const PAGE: &str = "length=20&offset=0";
const HIDDEN: &str = "the one that was found is private or broken";

pub(super) async fn check(check: &mut Check) {
    let mine = paged(check, "/api/token/club/mine").await;
    let has_role = |club: &&Value| {
        matches!(
            club["role"].as_str(),
            Some("Creator" | "Admin" | "Content Creator")
        )
    };
    let (managed, joined): (Vec<&Value>, Vec<&Value>) = list(&mine["clubList"]).partition(has_role);
    let first_id = |clubs: &[&Value]| clubs.first().map_or(Value::Null, |it| it["id"].clone());
    check.learn("club that the account manages", &first_id(&managed));
    check.learn(
        "club that the account has joined",
        &first_id(&[&joined[..], &managed].concat()),
    );
    let all = paged(check, "/api/token/club").await;
    let is_managed = |club: &Value| managed.iter().any(|it| it["id"] == club["id"]);
    let others: Vec<&Value> = list(&all["clubList"])
        .filter(|club| !is_managed(club))
        .collect();
    check.learn("clubId", &first_id(&others));

    members(check).await;
    activities(check).await;
    offers(check).await;
    managed_club(check).await;
    reviews(check).await;
}

/// Reads a route that requires `length` and `offset`, and then tries it without them.
async fn paged(check: &mut Check, path: &str) -> Value {
    let answer = check.read(&format!("{path}?{PAGE}")).await;
    check.refuses(path, NO_PAGING).await;
    answer
}

async fn members(check: &mut Check) {
    let path = "/api/token/club/{clubId}/member";
    let members = paged(check, path).await;
    check.learn("memberId", &members["clubMemberList"][0]["accountId"]);
    check.read("/api/token/club/{clubId}").await;
    check
        .refuses(&format!("{path}?length=5"), "with no offset")
        .await;
    check
        .read("/api/token/club/{clubId}/member/{memberId}")
        .await;
    check
        .refuses(&format!("{path}?offset=0"), "with no length")
        .await;
    let others = [
        "/api/token/club/{clubId}/member/{displayName}/from-login",
        "/api/token/leaderboard/group/Personal_Best/map/{mapUid}/club/{clubId}/top",
        "/api/token/club/player/info",
        "/api/token/leaderboard/group/{seasonUid}/club/{clubId}",
        "/api/token/leaderboard/group/{seasonUid}/club/{clubId}/top",
        "/api/token/leaderboard/group/Personal_Best/map/{mapUid}/club/{club that the account has joined}",
    ];
    check.read_each(&others).await;
    paged(check, "/api/token/club/{clubId}/member/request").await;
    let unknown = "/api/token/leaderboard/group/unknown/club/{clubId}/top";
    let is_empty = |reply: &Reply| reply.status == 200 && reply.body.is_empty();
    check
        .expect(
            unknown,
            None,
            "with an unknown group",
            "200 with no body",
            is_empty,
        )
        .await;
}

/// The ID of the first activity that `is_wanted`, or null.
fn activity(answer: &Value, is_wanted: impl Fn(&Value) -> bool) -> &Value {
    let found = list(&answer["activityList"]).find(|it| is_wanted(it));
    found.map_or(&Value::Null, |it| &it["id"])
}

async fn activities(check: &mut Check) {
    let path = "/api/token/club/{clubId}/activity";
    let all = check
        .read(&format!("{path}?active=true&length=250&offset=0"))
        .await;
    check
        .refuses(&format!("{path}?active=true"), NO_PAGING)
        .await;
    check.learn(
        "newsId",
        activity(&all, |it| {
            it["activityType"] == "news" && it["public"] == true
        }),
    );
    check
        .read_if_there("/api/token/club/{clubId}/news/{newsId}", HIDDEN)
        .await;
    check
        .refuses(
            &format!("{path}?{PAGE}"),
            "with no active=true, from one who is no admin",
        )
        .await;

    check.learn(
        "room in that club",
        activity(&all, |it| it["activityType"] == "room"),
    );
    check.learn(
        "map review in that club",
        activity(&all, |it| it["activityType"] == "map-review"),
    );
    for target in [
        "/api/token/club/{clubId}/room/{room in that club}/get-password",
        "/api/token/club/{clubId}/map-review/{map review in that club}/map?length=5&offset=0",
    ] {
        check.gives(target, "from one who is no admin", 403).await;
    }
}

async fn offers(check: &mut Check) {
    for (search, field, id, one) in [
        ("campaign", "clubCampaignList", "campaignId", "campaign"),
        ("room", "clubRoomList", "id", "room"),
        ("bucket/map-upload/all", "clubBucketList", "id", "bucket"),
        ("map-review", "clubMapReviewList", "id", "map-review"),
    ] {
        let first = &paged(check, &format!("/api/token/club/{search}")).await[field][0];
        check.learn("activity's club", &first["clubId"]);
        check.learn("activity", &first[id]);
        let target = format!("/api/token/club/{{activity's club}}/{one}/{{activity}}");
        check.read_if_there(&target, HIDDEN).await;
    }
    paged(
        check,
        "/api/token/club/{activity's club}/map-review/{activity}/map/mine",
    )
    .await;

    let competitions = paged(check, "/api/token/club/competition").await;
    check.learn(
        "clubCompetitionId",
        &competitions["clubCompetitionList"][0]["id"],
    );
    check
        .read_if_there("/api/club-competitions/{clubCompetitionId}", HIDDEN)
        .await;
    check.read("/api/me/club-competitions?length=5").await;
}

async fn managed_club(check: &mut Check) {
    let club = "/api/token/club/{club that the account manages}";
    let all = check
        .read(&format!("{club}/activity?active=true&length=250&offset=0"))
        .await;
    check.learn(
        "room with a password",
        activity(&all, |it| {
            it["activityType"] == "room" && it["password"] == true
        }),
    );
    check.learn(
        "map review to manage",
        activity(&all, |it| it["activityType"] == "map-review"),
    );
    check
        .read(&format!(
            "{club}/room/{{room with a password}}/get-password"
        ))
        .await;
    paged(
        check,
        &format!("{club}/map-review/{{map review to manage}}/map"),
    )
    .await;
}

async fn reviews(check: &mut Check) {
    paged(check, "/api/token/map/map-review/totd/submitted-map").await;
    check.read("/api/token/map-review/totd/waiting-time").await;
    check
        .gives(
            "/api/token/map-review/other/waiting-time",
            "with an unknown type",
            403,
        )
        .await;
    check.skip_route(
        "/api/token/map-review/totd/connect",
        "it may start a server",
    );
}
