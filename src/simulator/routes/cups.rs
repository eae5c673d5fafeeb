//! Meet's competitions, with their challenges, rounds and matches.

use std::sync::Arc;

use axum::extract::Path;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Params, path_number};
use crate::simulator::state::Service;
use crate::simulator::world::cups::{Cup, MATCHES, Match};
use crate::simulator::world::extent::World;
use crate::simulator::world::ids::{OTHER, account_id, map_uid, uuid};
use crate::simulator::world::players::{PLAYERS, Zone};
use crate::simulator::world::ranking::time_at;

const LIVE_CUP: &str = "LID-COMP-sim";
const LIVE_MATCH: &str = "LID-MTCH-sim";

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/api/cup-of-the-day/current", any(current))
        .route("/api/competitions", any(competitions))
        .route("/api/competitions/{id}", any(one_competition))
        .route("/api/competitions/{id}/leaderboard", any(leaderboard))
        .route("/api/competitions/{id}/rounds", any(rounds))
        .route("/api/challenges", any(challenges))
        .route("/api/challenges/{id}", any(one_challenge))
        .route("/api/challenges/{id}/leaderboard", any(qualifier_times))
        .route("/api/rounds/{id}/matches", any(matches))
        .route("/api/matches/{id}", any(one_match))
        .route("/api/matches/{id}/results", any(results))
}

fn number_in(id: &str, live_prefix: &str) -> Result<u64, ApiError> {
    match id.strip_prefix(live_prefix) {
        Some(number) => path_number("meet", number),
        None if id.starts_with("LID-") => Err(ApiError::not_found("meet")),
        None => path_number("meet", id),
    }
}

fn find_cup(world: World, id: &str) -> Result<Cup, ApiError> {
    let cup = Cup(number_in(id, LIVE_CUP)?);
    world
        .has_cup(cup)
        .then_some(cup)
        .ok_or(ApiError::not_found("meet"))
}

fn find_match(world: World, id: &str) -> Result<Match, ApiError> {
    let found = Match::with_id(number_in(id, LIVE_MATCH)?);
    found
        .filter(|found| world.has_cup(found.cup))
        .ok_or(ApiError::not_found("meet"))
}

fn newest(world: World, params: &Params) -> impl Iterator<Item = Cup> {
    let count = Cup::running(world.now).0;
    params.page(10, 100, count).map(move |age| Cup(count - age))
}

fn status(cup: Cup, now: u64) -> &'static str {
    if now < cup.end() {
        "ONGOING"
    } else {
        "COMPLETED"
    }
}

fn competition(cup: Cup) -> Value {
    json!({
        "id": cup.0, "liveId": format!("{LIVE_CUP}{}", cup.0), "creator": account_id(1), "name": cup.name(),
        "participantType": "PLAYER", "description": null, "registrationStart": null, "registrationEnd": null,
        "startDate": cup.start(), "endDate": cup.end(), "matchesGenerationDate": cup.start(), "nbPlayers": PLAYERS,
        "spotStructure": "{}", "leaderboardId": cup.0 * 2, "manialink": null, "rulesUrl": null, "streamUrl": null,
        "websiteUrl": null, "logoUrl": null, "verticalUrl": null, "allowedZones": [], "deletedOn": null,
        "autoNormalizeSeeds": true, "region": null, "autoGetParticipantSkillLevel": "DISABLED",
        "matchAutoMode": "ENABLED", "partition": "crossplay",
    })
}

/// The current cup's answer leaves these two fields out.
fn with_club(cup: Cup) -> Value {
    let mut body = competition(cup);
    body["clubId"] = 1.into();
    body["activityId"] = 0.into();
    body
}

fn challenge(cup: Cup, now: u64) -> Value {
    let status = if now < cup.qualifier_end() {
        "HAS_SERVERS"
    } else {
        "SERVER_DELETED"
    };
    json!({
        "id": cup.0, "uid": uuid(OTHER + 5, cup.0), "name": format!("{} - Challenge", cup.name()), "scoreDirection": "ASC",
        "startDate": cup.start(), "endDate": cup.qualifier_end(), "status": status, "resultsVisibility": "PUBLIC",
        "creator": account_id(1), "admins": [account_id(1)], "nbServers": 0, "autoScale": false, "nbMaps": 1,
        "leaderboardId": cup.0 * 2 + 1, "deletedOn": null, "leaderboardType": "SUM", "completeTimeout": 5,
    })
}

fn participant(cup: Cup, place: u64, rank: u64, now: u64) -> Value {
    let player = cup.player_at(place);
    json!({ "participant": account_id(player), "rank": rank, "score": cup.score_at(place, now), "zone": Zone::of(player).path() })
}

async fn current(world: World) -> Json<Value> {
    let cup = Cup::running(world.now);
    let mut body = json!({ "id": cup.0, "edition": cup.edition(), "startDate": cup.start(), "endDate": cup.end(), "deletedOn": null });
    body["competition"] = competition(cup);
    body["challenge"] = challenge(cup, world.now);
    Json(body)
}

async fn competitions(world: World, params: Params) -> Json<Value> {
    Json(newest(world, &params).map(with_club).collect())
}

async fn one_competition(world: World, Path(id): Path<String>) -> ApiResult {
    Ok(Json(with_club(find_cup(world, &id)?)))
}

async fn leaderboard(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let cup = find_cup(world, &id)?;
    let page = params.page(10, 255, PLAYERS);
    Ok(Json(
        page.map(|place| participant(cup, place, place + 1, world.now))
            .collect(),
    ))
}

async fn rounds(world: World, Path(id): Path<String>) -> ApiResult {
    let cup = find_cup(world, &id)?;
    Ok(Json(json!([{
        "id": cup.0, "position": 0, "name": "Simulated knockout", "startDate": cup.start(), "endDate": cup.end(),
        "lockDate": null, "status": status(cup, world.now), "isLocked": false, "autoNeedsMatches": true,
        "matchScoreDirection": "DESC", "leaderboardComputeType": "BRACKET", "teamLeaderboardComputeType": null,
        "deletedOn": null, "nbMatches": MATCHES, "qualifierChallengeId": cup.0, "trainingChallengeId": null,
    }])))
}

async fn challenges(world: World, params: Params) -> Json<Value> {
    Json(
        newest(world, &params)
            .map(|cup| challenge(cup, world.now))
            .collect(),
    )
}

async fn one_challenge(world: World, Path(id): Path<String>) -> ApiResult {
    Ok(Json(challenge(find_cup(world, &id)?, world.now)))
}

async fn qualifier_times(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let cup = find_cup(world, &id)?;
    let rows = params.page(10, 100, PLAYERS).map(|place| {
        let player = cup.player_at(place);
        let time = time_at(cup.map(), place);
        json!({ "player": account_id(player), "points": time, "score": time, "rank": place + 1, "zone": Zone::of(player).path() })
    });
    Ok(Json(
        json!({ "challengeId": cup.0, "cardinal": PLAYERS, "scoreUnit": "time", "results": rows.collect::<Value>() }),
    ))
}

async fn matches(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let cup = find_cup(world, &id)?;
    let rows = params.page(10, 100, MATCHES).map(|position| {
        let game = Match { cup, position };
        json!({
            "id": game.id(), "name": game.name(), "clubMatchLiveId": format!("{LIVE_MATCH}{}", game.id()),
            "position": position, "isCompleted": cup.end() <= world.now, "tags": [], "deletedOn": null,
        })
    });
    Ok(Json(json!({ "matches": rows.collect::<Value>() })))
}

async fn one_match(world: World, Path(id): Path<String>) -> ApiResult {
    let game = find_match(world, &id)?;
    let cup = game.cup;
    let server = if world.now < cup.end() {
        "STARTED"
    } else {
        "DELETED"
    };
    Ok(Json(json!({
        "id": game.id(), "liveId": format!("{LIVE_MATCH}{}", game.id()), "name": game.name(),
        "startDate": cup.start(), "endDate": cup.end(), "status": status(cup, world.now), "participantType": "player",
        "joinLink": format!("#join=simulated{}", game.id()), "serverStatus": server, "manialink": null,
        "publicConfig": { "script": "Simulated.Script.txt", "maps": [map_uid(cup.map())] },
    })))
}

async fn results(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let game = find_match(world, &id)?;
    let places = game.places();
    let rows = params.page(10, 255, places.end - places.start).map(|n| {
        let mut row = participant(game.cup, places.start + n, n + 1, world.now);
        row["team"] = Value::Null;
        row
    });
    Ok(Json(json!({
        "matchLiveId": format!("{LIVE_MATCH}{}", game.id()), "roundPosition": 0,
        "results": rows.collect::<Value>(), "scoreUnit": "point", "teams": [],
    })))
}
