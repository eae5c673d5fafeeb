//! The OAuth API's data routes.

use std::sync::Arc;

use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Map, Value, json};

use super::error::ApiResult;
use super::extract::Params;
use super::guard;
use crate::simulator::auth::Service;
use crate::simulator::data;

pub(super) fn router() -> Router<Arc<Service>> {
    let for_players = Router::new()
        .route("/api/user", any(user))
        .route("/api/user/{*rest}", any(user))
        .route_layer(from_fn(guard::player_token));
    let for_applications = Router::new()
        .route("/api/display-names", any(display_names))
        .route_layer(from_fn(guard::token));
    for_players.merge(for_applications)
}

async fn user() -> Json<Value> {
    Json(json!({ "accountId": data::account_id(7), "displayName": "SimPlayer7" }))
}

async fn display_names(params: Params) -> ApiResult {
    let ids = params.uuids("accountId", 50)?;
    if ids.is_empty() {
        return Ok(Json(json!([])));
    }
    let mut names = Map::new();
    for id in ids {
        let name = data::display_name(&id);
        names.insert(id, name);
    }
    Ok(Json(names.into()))
}
