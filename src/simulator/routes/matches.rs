//! Meet's matches. None has teams.

use std::ops::Range;
use std::sync::Arc;

use axum::extract::Path;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::cups::{find_cup, number_in, result, status};
use super::error::{ApiError, ApiResult};
use super::extract::{Params, path_number};
use crate::simulator::state::NadeoState;
use crate::simulator::world::cups::{CupMatch, CupPart};
use crate::simulator::world::ids::{IdFormat, account_id, map_uid};
use crate::simulator::world::lookup::World;

const SCRIPT: &str = "TrackMania/TM_KnockoutDaily_Online.Script.txt";

pub(super) fn router() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/rounds/{id}/matches", any(of_round))
        .route(
            "/api/competitions/{id}/participants/{player}/matches",
            any(of_player),
        )
        .route("/api/matches/{id}", any(one))
        .route("/api/matches/{id}/results", any(results))
        .route("/api/matches/{id}/participants", any(participants))
        .route("/api/matches/{id}/teams", any(teams))
}

/// By its live ID, or by the ID that its round lists.
fn find_listed(world: World, id: &str) -> Result<CupMatch, ApiError> {
    let found = world.cup_match(number_in(world, id, IdFormat::LIVE_MATCH)?);
    found.ok_or(ApiError::not_found("meet"))
}

/// By its live ID, or by its own.
pub(super) fn find(world: World, id: &str) -> Result<CupMatch, ApiError> {
    if id.starts_with("LID-") {
        return find_listed(world, id);
    }
    let found = world.match_with_own_id(path_number("meet", id)?);
    found.ok_or(ApiError::not_found("meet"))
}

/// At Nadeo nobody has a rank or a score before the end, and a player who never joined gets none.
fn without_unknown_result(mut row: Value, world: World, game: CupMatch, n: u64) -> Value {
    let has_joined = n + 1 < game.size();
    if world.strict && (world.now < game.cup.end() || !has_joined) {
        row["rank"] = Value::Null;
        row["score"] = Value::Null;
    }
    row
}

async fn of_round(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let cup = find_cup(world, CupPart::Round, &id)?;
    let rows = params.page(10, 100, cup.matches(world.now)).map(|position| {
        let game = cup.match_at(position);
        json!({
            "id": game.id, "name": game.name(), "clubMatchLiveId": IdFormat::LIVE_MATCH.write(game.id),
            "position": position, "isCompleted": cup.end() <= world.now, "tags": [], "deletedOn": null,
        })
    });
    Ok(Json(json!({ "matches": rows.collect::<Value>() })))
}

async fn one(world: World, Path(id): Path<String>) -> ApiResult {
    let game = find(world, &id)?;
    let cup = game.cup;
    let server = if world.now < cup.end() {
        "STARTED"
    } else {
        "DELETED"
    };
    let mut body = json!({
        "id": game.own_id(), "liveId": IdFormat::LIVE_MATCH.write(game.id), "name": game.name(),
        "startDate": cup.knockout_start(), "endDate": cup.end(), "status": status(cup, world.now), "participantType": "player",
        "joinLink": format!("#join=simulated{:013}@Trackmania", game.id), "serverStatus": server, "manialink": null,
        "publicConfig": { "script": SCRIPT, "maps": [map_uid(cup.map())] },
    });
    if world.strict && cup.end() <= world.now {
        body["joinLink"] = Value::Null;
        body["publicConfig"] = Value::Null;
    }
    Ok(Json(body))
}

/// `page` counts from the match's winner.
fn outcome(game: CupMatch, page: Range<u64>, world: World) -> Value {
    let rows = page.map(|n| {
        let mut row = result(game.cup, game.places().start + n, n + 1, world.now);
        row["team"] = Value::Null;
        without_unknown_result(row, world, game, n)
    });
    json!({
        "matchLiveId": IdFormat::LIVE_MATCH.write(game.id), "roundPosition": 0,
        "results": rows.collect::<Value>(), "scoreUnit": "point", "teams": [],
    })
}

async fn results(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let game = find_listed(world, &id)?;
    let page = params.page(10, 255, game.size());
    Ok(Json(outcome(game, page, world)))
}

async fn of_player(world: World, Path((id, player)): Path<(String, String)>) -> ApiResult {
    let cup = find_cup(world, CupPart::Competition, &id)?;
    let game = world
        .player(&player)
        .and_then(|player| cup.match_of(player, world.now));
    let played = game.map(|game| outcome(game, 0..game.size(), world));
    Ok(Json(played.into_iter().collect()))
}

async fn participants(world: World, Path(id): Path<String>) -> ApiResult {
    let game = find(world, &id)?;
    let rows = (0..).zip(game.places()).map(|(n, place)| {
        let row = json!({
            "participant": account_id(game.cup.player_at(place)), "position": n, "teamPosition": null, "rank": n + 1,
            "score": game.cup.score_at(place, world.now), "mvp": n == 0, "leaver": null, "eliminated": false,
        });
        without_unknown_result(row, world, game, n)
    });
    Ok(Json(rows.collect()))
}

async fn teams(world: World, Path(id): Path<String>) -> ApiResult {
    find(world, &id).map(|_| Json(json!([])))
}
