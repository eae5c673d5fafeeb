//! The account's favourite maps, which Core and Live share.

use std::cmp::Reverse;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use http::Method;
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Original, Params, json_body};
use super::guard;
use super::maps::{LiveMap, LiveMaps};
use crate::simulator::message::{NadeoResponse, answer};
use crate::simulator::state::{Favorite, NadeoState};
use crate::simulator::world::calendar;
use crate::simulator::world::ids::{account_id, is_uid};
use crate::simulator::world::lookup::World;

pub(super) fn core() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/maps/favorites", any(core_write).get(core_list))
        .route("/maps/favorites/by-map-uids", any(by_uids))
}

pub(super) fn live() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/token/map/favorite/{uid}/{action}", any(live_write))
        .route_layer(from_fn(guard::write))
        .route("/api/token/map/favorite", any(live_list))
}

/// The page that was asked for, and how many there are in all.
fn page(state: &NadeoState, world: World, params: &Params) -> (Vec<Favorite>, usize) {
    let mut all = state.favorites.lock().clone();
    if params.get("sort") == Some("name") {
        all.sort_by_key(|map| Reverse(world.map_by_uid(&map.uid).map(|n| world.style.map_name(n))));
    }
    if params.get("order") == Some("asc") {
        all.reverse();
    }
    (params.page_of(u64::MAX, u64::MAX, &all).to_vec(), all.len())
}

fn core_body(favorites: &[Favorite], count: usize) -> Json<Value> {
    let row = |map: &Favorite| json!({ "accountId": account_id(0), "mapUid": map.uid, "timestamp": calendar::text(map.added) });
    let rows: Value = favorites.iter().map(row).collect();
    Json(json!({ "mapFavoriteList": rows, "count": count }))
}

async fn core_list(
    State(state): State<Arc<NadeoState>>,
    world: World,
    params: Params,
) -> Json<Value> {
    let (favorites, count) = page(&state, world, &params);
    core_body(&favorites, count)
}

async fn by_uids(State(state): State<Arc<NadeoState>>, params: Params) -> ApiResult {
    let uids = params.list("mapUidList");
    if uids.is_empty() || !uids.iter().all(|uid| is_uid(uid)) {
        return Err(ApiError::not_map_uid("mapUidList"));
    }
    let mut favorites = state.favorites.lock().clone();
    favorites.retain(|map| uids.contains(&map.uid.as_str()));
    favorites.sort_by(|a, b| a.uid.cmp(&b.uid));
    Ok(core_body(&favorites, favorites.len()))
}

async fn core_write(
    State(state): State<Arc<NadeoState>>,
    world: World,
    seen: Original,
) -> Result<NadeoResponse, ApiError> {
    // Tests of the proxy need only some write, and send no body.
    if !world.finite && seen.body.is_empty() {
        return Ok(answer(204, &[], ""));
    }
    let body = json_body(&seen);
    let Some(uid) = body["mapUid"].as_str().filter(|uid| is_uid(uid)) else {
        return Err(ApiError::not_map_uid("mapUid"));
    };
    if world.map_by_uid(uid).is_some() {
        state.set_favorite(uid, seen.method == Method::POST, world.now);
    }
    Ok(answer(200, &[], ""))
}

async fn live_list(
    State(state): State<Arc<NadeoState>>,
    world: World,
    params: Params,
) -> Json<LiveMaps> {
    let (favorites, item_count) = page(&state, world, &params);
    let maps = favorites
        .iter()
        .filter_map(|map| LiveMap::find(&state, world, &map.uid));
    Json(LiveMaps {
        map_list: maps.collect(),
        item_count,
    })
}

async fn live_write(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path((uid, action)): Path<(String, String)>,
) -> Result<NadeoResponse, ApiError> {
    if !matches!(action.as_str(), "add" | "remove") {
        return Err(ApiError::unknown_route("live"));
    }
    world.map_by_uid(&uid).ok_or(ApiError::no_live_map())?;
    state.set_favorite(&uid, action == "add", world.now);
    Ok(answer(204, &[], ""))
}
