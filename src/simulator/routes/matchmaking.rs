//! Meet's matchmaking. Every type has the same ranking, and a queue never finds a match.

use std::sync::Arc;

use axum::extract::Path;
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Params, path_number};
use super::guard;
use crate::simulator::state::Service;
use crate::simulator::world::extent::World;
use crate::simulator::world::ids::{OTHER, account_id, uuid};
use crate::simulator::world::players;
use crate::simulator::world::ranking::PLACES;

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/api/matchmaking/{kind}/heartbeat", any(heartbeat))
        .route_layer(from_fn(guard::write))
        .route("/api/matchmaking/{kind}/leaderboard", any(leaderboard))
        .route("/api/matchmaking/{kind}/leaderboard/players", any(ranks))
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
    (1..=5)
        .contains(&id)
        .then_some(id)
        .ok_or(ApiError::not_found("meet"))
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
    let rows = params.players("players", world)?.into_iter().map(|(id, n)| {
        let points = players::points(n);
        json!({ "player": id, "division": uuid(OTHER + 6, points / 1000), "progression": points })
    });
    Ok(Json(json!({ "progressions": rows.collect::<Value>() })))
}

async fn heartbeat(world: World, Path(kind): Path<String>) -> ApiResult {
    type_id(&kind)?;
    Ok(Json(json!({
        "banEndDate": null, "status": "queued", "matchLiveId": null,
        "matchmakingWaitingTime": 45, "creationDate": world.now,
    })))
}
