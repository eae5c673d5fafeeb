//! The Live API.

use std::sync::Arc;

use axum::extract::Path;
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Extension, Json, Router};
use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Now, Params};
use super::guard;
use crate::simulator::auth::Service;
use crate::simulator::{Answer, answer, data};

#[derive(Deserialize)]
struct LeaderboardPath {
    group: String,
    uid: String,
}

pub(super) fn router() -> Router<Arc<Service>> {
    let writes = Router::new()
        .route("/api/token/map/favorite/{uid}/add", any(set_favorite))
        .route("/api/token/map/favorite/{uid}/remove", any(set_favorite))
        .route("/api/token/leaderboard/group/map", any(positions))
        .route("/api/token/leaderboard/trophy/player", any(trophy_rankings))
        .route_layer(from_fn(guard::write));
    Router::new()
        .route("/api/token/map/get-multiple", any(maps))
        .route("/api/token/map/{uid}", any(map))
        .route(
            "/api/token/leaderboard/group/{group}/map/{uid}/top",
            any(top),
        )
        .route("/api/token/campaign/month", any(tracks_of_the_day))
        .route("/api/token/campaign/official", any(campaigns))
        .route("/api/campaign/official", any(campaigns))
        .route("/api/token/club/{id}", any(club))
        .route("/api/token/club/{id}/edit", any(club))
        .merge(writes)
        .route_layer(from_fn(guard::token))
}

async fn set_favorite() -> Answer {
    answer(204, &[], "")
}

async fn positions() -> Json<Value> {
    Json(json!([]))
}

async fn trophy_rankings() -> Json<Value> {
    Json(json!({ "rankings": [], "length": 0 }))
}

async fn maps(params: Params) -> ApiResult {
    let uids = params.uids(100)?;
    let maps: Vec<Value> = uids.into_iter().map(data::live_map).collect();
    Ok(Json(json!({ "itemCount": maps.len(), "mapList": maps })))
}

async fn map(Path(uid): Path<String>) -> ApiResult {
    if !data::knows_uid(&uid) {
        return Err(ApiError::Other(
            StatusCode::INTERNAL_SERVER_ERROR,
            "No such map.",
        ));
    }
    Ok(Json(data::live_map(&uid)))
}

async fn top(Path(path): Path<LeaderboardPath>, params: Params) -> Json<Value> {
    let offset = count(&params, "offset").unwrap_or(0).min(10_000);
    let length = count(&params, "length").unwrap_or(5).min(100);
    Json(data::leaderboard(&path.group, &path.uid, offset, length))
}

fn count(params: &Params, name: &str) -> Option<u64> {
    params.get(name)?.parse().ok()
}

async fn tracks_of_the_day(Extension(Now(now)): Extension<Now>) -> Json<Value> {
    Json(data::tracks_of_the_day(now))
}

async fn campaigns() -> Json<Value> {
    Json(data::campaigns())
}

async fn club(Path(id): Path<String>) -> Json<Value> {
    let id: i32 = id.parse().unwrap_or(1);
    Json(json!({ "id": id, "name": "Simulated club", "tag": "SIM" }))
}
