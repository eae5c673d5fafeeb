//! The OAuth API's data routes.

use std::sync::Arc;

use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::Params;
use super::guard;
use crate::simulator::state::Service;
use crate::simulator::world::extent::World;
use crate::simulator::world::ids::{SPAN, account_id};
use crate::simulator::world::players;

const MOST_NAMES: usize = 50;

pub(super) fn router() -> Router<Arc<Service>> {
    let for_players = Router::new()
        .route("/api/user", any(user))
        .route(
            "/api/user/{*rest}",
            any(async || ApiError::unknown_route("oauth")),
        )
        .route_layer(from_fn(guard::player_token));
    let for_applications = Router::new()
        .route("/api/display-names", any(display_names))
        .route("/api/display-names/account-ids", any(account_ids))
        .route_layer(from_fn(guard::token));
    for_players.merge(for_applications)
}

async fn user() -> Json<Value> {
    Json(json!({ "accountId": account_id(7), "displayName": players::name(7) }))
}

/// With nothing in it, the object comes as an array.
fn object(pairs: impl Iterator<Item = (String, String)>) -> Json<Value> {
    let fields: serde_json::Map<_, _> = pairs.map(|(key, text)| (key, text.into())).collect();
    if fields.is_empty() {
        return Json(json!([]));
    }
    Json(fields.into())
}

async fn display_names(world: World, params: Params) -> ApiResult {
    if params.list("accountId").len() > MOST_NAMES {
        return Err(ApiError::invalid());
    }
    let known = params.players("accountId", world)?.into_iter();
    Ok(object(known.map(|(id, n)| (id, players::name(n)))))
}

async fn account_ids(world: World, params: Params) -> Json<Value> {
    object(params.list("displayName").into_iter().filter_map(|name| {
        let n = name.strip_prefix("SimPlayer")?.parse().ok()?;
        let known = n < SPAN && world.has_player(n) && players::name(n) == name;
        known.then(|| (name.to_owned(), account_id(n)))
    }))
}
