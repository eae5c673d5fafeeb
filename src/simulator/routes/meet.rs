//! The Meet API.

use std::sync::Arc;

use axum::extract::Path;
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Extension, Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::extract::Now;
use super::guard;
use crate::simulator::auth::Service;
use crate::simulator::data;

#[derive(Deserialize)]
struct MatchmakingPath {
    kind: String,
}

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/api/cup-of-the-day/current", any(cup_of_the_day))
        .route("/api/competitions", any(competitions))
        .route("/api/competitions/{id}", any(competition))
        .route("/api/matchmaking/{kind}/leaderboard", any(leaderboard))
        .route(
            "/api/matchmaking/{kind}/leaderboard/{*rest}",
            any(leaderboard),
        )
        .route_layer(from_fn(guard::token))
}

async fn cup_of_the_day(Extension(Now(now)): Extension<Now>) -> Json<Value> {
    Json(json!({ "id": 1, "edition": 1, "competition": data::competition(now) }))
}

async fn competitions(Extension(Now(now)): Extension<Now>) -> Json<Value> {
    Json(json!([data::competition(now)]))
}

async fn competition(Extension(Now(now)): Extension<Now>) -> Json<Value> {
    Json(data::competition(now))
}

async fn leaderboard(Path(path): Path<MatchmakingPath>) -> Json<Value> {
    Json(json!({ "matchmakingId": data::number(&path.kind), "cardinal": 0, "results": [] }))
}
