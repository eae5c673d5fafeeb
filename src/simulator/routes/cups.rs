//! Meet's competitions, with their challenges and rounds.

use std::sync::Arc;

use axum::extract::Path;
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use axum::{Json, Router};
use http::StatusCode;
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Params, path_number};
use super::shapes::fill;
use crate::simulator::state::NadeoState;
use crate::simulator::world::clubs::{ActivityKind, ClubActivity};
use crate::simulator::world::cups::{Cup, CupPart};
use crate::simulator::world::ids::{IdFormat, OTHER, account_id, uuid};
use crate::simulator::world::lookup::World;
use crate::simulator::world::players::{CLUBS, PLAYERS, Zone};
use crate::simulator::world::ranking::{player_at, time_at};

pub(super) fn router() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/cup-of-the-day/current", any(current))
        .route("/api/cups-of-the-day", any(cups))
        .route("/api/competitions", any(competitions))
        .route("/api/competitions/{id}", any(one_competition))
        .route("/api/competitions/{id}/leaderboard", any(leaderboard))
        .route("/api/competitions/{id}/participants", any(participants))
        .route("/api/competitions/{id}/rounds", any(rounds))
        .route("/api/club-competitions/{id}", any(club_competition))
        .route("/api/me/club-competitions", any(club_competitions))
        .route("/api/challenges", any(challenges))
        .route("/api/challenges/{id}", any(one_challenge))
        .route("/api/challenges/{id}/leaderboard", any(qualifier_times))
        .route("/api/challenges/{id}/records/maps/{uid}", any(records))
}

/// Meet takes a number or a live ID.
pub(super) fn number_in(world: World, id: &str, live: IdFormat) -> Result<u64, ApiError> {
    if !id.starts_with("LID-") {
        return path_number("meet", id);
    }
    world.id_number(id, live).ok_or(ApiError::not_found("meet"))
}

pub(super) fn find_cup(world: World, part: CupPart, id: &str) -> Result<Cup, ApiError> {
    let found = world.cup(part, number_in(world, id, IdFormat::LIVE_CUP)?);
    found.ok_or(ApiError::not_found("meet"))
}

fn newest(world: World, params: &Params) -> impl Iterator<Item = Cup> {
    let count = Cup::count(world.calendar(), world.now);
    params
        .page(10, 100, count)
        .map(move |age| Cup::listed_at(count - 1 - age, world.calendar()))
}

pub(super) fn status(cup: Cup, now: u64) -> &'static str {
    if now < cup.end() {
        "ONGOING"
    } else {
        "COMPLETED"
    }
}

fn competition(cup: Cup) -> Value {
    let id = cup.id(CupPart::Competition);
    let body = json!({
        "id": id, "liveId": IdFormat::LIVE_CUP.write(id), "creator": account_id(1), "name": cup.name(),
        "startDate": cup.knockout_start(), "endDate": cup.end(), "matchesGenerationDate": cup.matches_made(),
        "nbPlayers": cup.players(), "leaderboardId": id * 2, "partition": cup.partition(),
    });
    fill("competition", body)
}

/// The current cup's answer leaves these two fields out.
fn with_club(cup: Cup) -> Value {
    let activity = cup.club().map(|club| ActivityKind::Competition.of(club));
    let mut body = competition(cup);
    body["clubId"] = activity.map(|activity| activity.club).into();
    body["activityId"] = activity.map(|activity| activity.id).into();
    body
}

fn challenge(cup: Cup, now: u64) -> Value {
    let status = if now < cup.qualifier_end() {
        "HAS_SERVERS"
    } else {
        "SERVER_DELETED"
    };
    let id = cup.id(CupPart::Challenge);
    let body = json!({
        "id": id, "uid": uuid(OTHER + 5, id), "name": format!("{} - Challenge", cup.name()),
        "startDate": cup.start(), "endDate": cup.qualifier_end(), "status": status,
        "creator": account_id(1), "admins": [account_id(1)], "leaderboardId": id * 2 + 1,
    });
    fill("challenge", body)
}

fn cup_of_the_day(cup: Cup, competition: Value, now: u64) -> Value {
    let mut body = json!({ "id": cup.id(CupPart::Listing), "edition": cup.edition(), "startDate": cup.start(), "endDate": cup.end(), "deletedOn": null });
    body["competition"] = competition;
    body["challenge"] = challenge(cup, now);
    body
}

pub(super) fn result(cup: Cup, place: u64, rank: u64, now: u64) -> Value {
    let player = cup.player_at(place);
    json!({ "participant": account_id(player), "rank": rank, "score": cup.score_at(place, now), "zone": Zone::of(player).path() })
}

async fn current(world: World) -> Response {
    let cup = Cup::newest(world.calendar(), world.now);
    if cup.end() <= world.now {
        return StatusCode::NO_CONTENT.into_response();
    }
    Json(cup_of_the_day(cup, competition(cup), world.now)).into_response()
}

/// The world has no cups of the other types.
async fn cups(world: World, params: Params) -> Json<Value> {
    if !matches!(params.get("type"), None | Some("cotd")) {
        return Json(json!({ "COTDs": [] }));
    }
    let rows: Value = newest(world, &params)
        .map(|cup| cup_of_the_day(cup, with_club(cup), world.now))
        .collect();
    Json(json!({ "COTDs": rows }))
}

async fn competitions(world: World, params: Params) -> Json<Value> {
    Json(newest(world, &params).map(with_club).collect())
}

async fn one_competition(world: World, Path(id): Path<String>) -> ApiResult {
    Ok(Json(with_club(find_cup(world, CupPart::Competition, &id)?)))
}

async fn leaderboard(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let cup = find_cup(world, CupPart::Competition, &id)?;
    let page = params.page(10, 255, cup.players());
    Ok(Json(
        page.map(|place| result(cup, place, place + 1, world.now))
            .collect(),
    ))
}

async fn participants(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let cup = find_cup(world, CupPart::Competition, &id)?;
    let rows = params.page(10, 255, cup.players()).map(|place| {
        let player = cup.player_at(place);
        let body = json!({
            "participant": account_id(player), "zone": Zone::of(player).path(),
            "registration": cup.start(), "addedBy": account_id(1),
        });
        fill("participant", body)
    });
    Ok(Json(rows.collect()))
}

/// The fields that both descriptions of a round have.
fn round(cup: Cup, now: u64) -> Value {
    json!({
        "id": cup.id(CupPart::Round), "position": 0, "name": "Knockout", "status": status(cup, now),
        "startDate": cup.knockout_start(), "endDate": cup.end(), "nbMatches": cup.matches(now),
    })
}

async fn rounds(world: World, Path(id): Path<String>) -> ApiResult {
    let cup = find_cup(world, CupPart::Competition, &id)?;
    let mut round = fill("round", round(cup, world.now));
    round["qualifierChallengeId"] = cup.id(CupPart::Challenge).into();
    Ok(Json(json!([round])))
}

fn in_club(activity: ClubActivity) -> Value {
    json!({ "clubId": activity.club, "activityId": activity.id, "maxPlayers": PLAYERS, "type": "DEFAULT" })
}

async fn club_competition(world: World, Path(id): Path<String>) -> ApiResult {
    let id = path_number("meet", &id)?;
    let found = world.activity(
        ClubActivity::club_of_id(id),
        id,
        &[ActivityKind::Competition],
    );
    let activity = found.ok_or(ApiError::not_found("meet"))?;
    let cup = activity.cup(world.calendar());
    let mut details = in_club(activity);
    details["id"] = cup.id(CupPart::Competition).into();
    details["participantAccess"] = "STANDARD".into();
    details["competition"] = with_club(cup);
    let qualifier = json!({
        "id": cup.id(CupPart::Challenge), "name": format!("{} - Challenge", cup.name()), "startDate": cup.start(),
        "endDate": cup.qualifier_end(), "isCompleted": true, "servers": [],
    });
    let mut round = round(cup, world.now);
    round["qualifierChallenge"] = qualifier;
    Ok(Json(json!({
        "clubCompetition": details, "rounds": [round], "participant": null,
        "currentMatchLiveId": null, "currentQualifierChallenge": null, "isRegistrationOngoing": false,
    })))
}

async fn club_competitions(world: World, params: Params) -> Json<Value> {
    let rows = params.page(10, 100, CLUBS).map(|n| {
        let activity = ActivityKind::Competition.of(n + 1);
        let mut row = in_club(activity);
        row["name"] = activity.name(world.style).into();
        row["logoUrl"] = Value::Null;
        row["verticalUrl"] = Value::Null;
        row
    });
    Json(json!({ "clubCompetitions": rows.collect::<Value>(), "clubCompetitionsCount": CLUBS }))
}

async fn challenges(world: World, params: Params) -> Json<Value> {
    Json(
        newest(world, &params)
            .map(|cup| challenge(cup, world.now))
            .collect(),
    )
}

async fn one_challenge(world: World, Path(id): Path<String>) -> ApiResult {
    Ok(Json(challenge(
        find_cup(world, CupPart::Challenge, &id)?,
        world.now,
    )))
}

async fn qualifier_times(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let cup = find_cup(world, CupPart::Challenge, &id)?;
    let rows = params.page(10, 100, cup.players()).map(|place| {
        let player = cup.player_at(place);
        let time = time_at(cup.map(), place);
        json!({ "player": account_id(player), "points": time, "score": time, "rank": place + 1, "zone": Zone::of(player).path() })
    });
    Ok(Json(
        json!({ "challengeId": cup.id(CupPart::Challenge), "cardinal": cup.players(), "scoreUnit": "time", "results": rows.collect::<Value>() }),
    ))
}

async fn records(
    world: World,
    Path((id, uid)): Path<(String, String)>,
    params: Params,
) -> ApiResult {
    let cup = find_cup(world, CupPart::Challenge, &id)?;
    let map = world
        .map_by_uid(&uid)
        .filter(|&map| world.has(|| map == cup.map()));
    let map = map.ok_or(ApiError::not_found("meet"))?;
    let rows = params.page(10, 100, cup.players()).map(|place| {
        let time = time_at(map, place);
        json!({ "player": account_id(player_at(map, place)), "uid": uid, "time": time, "score": time, "rank": place + 1 })
    });
    Ok(Json(rows.collect()))
}
