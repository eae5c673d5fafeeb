//! Meet's matchmaking. Every type has the same ranking, and a queue never finds a match.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Params, path_number};
use super::guard;
use super::shapes::fill;
use crate::simulator::message::{NadeoResponse, answer};
use crate::simulator::state::NadeoState;
use crate::simulator::world::ids::{OTHER, account_id, uuid};
use crate::simulator::world::lookup::World;
use crate::simulator::world::players;
use crate::simulator::world::ranking::PLACES;

const DIVISIONS: u64 = 13;
const POINTS_PER_DIVISION: u64 = 1000;

pub(super) fn router() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/matchmaking/{kind}/heartbeat", any(heartbeat))
        .route("/api/matchmaking/{kind}/cancel", any(cancel))
        .route_layer(from_fn(guard::write))
        .route("/api/matchmaking/{kind}/leaderboard", any(leaderboard))
        .route("/api/matchmaking/{kind}/leaderboard/players", any(ranks))
        .route("/api/matchmaking/{kind}/player-status", any(player_status))
        .route(
            "/api/matchmaking/{kind}/division/display-rules",
            any(divisions),
        )
        .route(
            "/api/matchmaking/{kind}/progression/players",
            any(progressions),
        )
}

fn type_id(kind: &str) -> Result<u64, ApiError> {
    let id = if kind == "ranked-2v2" {
        5
    } else {
        path_number("meet", kind)?
    };
    if !(1..=5).contains(&id) {
        return Err(ApiError::not_found("meet"));
    }
    Ok(id)
}

fn division_of(points: u64) -> String {
    uuid(OTHER + 6, points / POINTS_PER_DIVISION)
}

fn ranking(kind: &str, listed: impl Iterator<Item = (String, u64)>) -> ApiResult {
    let rows = listed.map(|(id, n)| json!({ "player": id, "rank": players::standing(n) + 1, "score": players::points(n) }));
    Ok(Json(
        json!({ "matchmakingId": type_id(kind)?, "cardinal": PLACES, "results": rows.collect::<Value>() }),
    ))
}

async fn leaderboard(Path(kind): Path<String>, params: Params) -> ApiResult {
    let page = params
        .page(10, 100, PLACES)
        .map(|place| (place + 1) % PLACES);
    ranking(&kind, page.map(|n| (account_id(n), n)))
}

async fn ranks(world: World, Path(kind): Path<String>, params: Params) -> ApiResult {
    ranking(&kind, params.players("players", world)?.into_iter())
}

async fn progressions(world: World, Path(kind): Path<String>, params: Params) -> ApiResult {
    type_id(&kind)?;
    let rows = params
        .players("players", world)?
        .into_iter()
        .map(|(id, n)| {
            let points = players::points(n);
            json!({ "player": id, "division": division_of(points), "progression": points })
        });
    Ok(Json(json!({ "progressions": rows.collect::<Value>() })))
}

async fn divisions(Path(kind): Path<String>) -> ApiResult {
    type_id(&kind)?;
    let rows = (1..=DIVISIONS).map(|position| {
        let least = (position - 1) * POINTS_PER_DIVISION;
        let most = least + POINTS_PER_DIVISION - 1;
        let body = json!({ "id": division_of(least), "position": position, "displayRuleMinimumPoints": least, "displayRuleMaximumPoints": most });
        fill("division", body)
    });
    Ok(Json(json!({ "divisions": rows.collect::<Value>() })))
}

fn queued(since: u64) -> Value {
    json!({ "banEndDate": null, "status": "queued", "matchLiveId": null, "matchmakingWaitingTime": 45, "creationDate": since })
}

async fn heartbeat(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(kind): Path<String>,
) -> ApiResult {
    type_id(&kind)?;
    let since = *state.queued_since.lock().get_or_insert(world.now);
    Ok(Json(queued(since)))
}

async fn cancel(
    State(state): State<Arc<NadeoState>>,
    Path(kind): Path<String>,
) -> Result<NadeoResponse, ApiError> {
    type_id(&kind)?;
    *state.queued_since.lock() = None;
    Ok(answer(204, &[], ""))
}

async fn player_status(
    State(state): State<Arc<NadeoState>>,
    Path(kind): Path<String>,
) -> ApiResult {
    type_id(&kind)?;
    let heartbeat = state.queued_since.lock().map(queued);
    let points = players::points(0);
    let body = json!({ "currentHeartbeat": heartbeat, "currentDivision": division_of(points), "currentProgression": points });
    Ok(Json(fill("player status", body)))
}
