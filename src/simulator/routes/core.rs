//! The Core API's data routes.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::Path;
use axum::middleware::{from_fn, from_fn_with_state};
use axum::routing::any;
use axum::{Json, Router};
use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::Params;
use super::guard;
use crate::simulator::auth::Service;
use crate::simulator::data::{self, account_id, is_uuid, knows_uuid, map_id, map_uid, number};
use crate::simulator::{Answer, answer};

#[derive(Deserialize)]
struct AccountPath {
    id: String,
}

pub(super) fn router(service: &Arc<Service>) -> Router<Arc<Service>> {
    let for_users = Router::new()
        .route("/accounts/clubTags", any(club_tags))
        .route("/accounts/zones", any(player_zones))
        .route("/accounts/skins", any(guard::fallback))
        .route("/accounts/{id}/trophies", any(trophies))
        .route("/accounts/{id}/trophies/{*rest}", any(trophies))
        .route_layer(from_fn_with_state(Arc::clone(service), guard::user_account));
    let writes = Router::new()
        .route("/maps/favorites", any(set_favorite))
        .route_layer(from_fn(guard::write));
    Router::new()
        .route("/accounts/displayNames", any(removed))
        .route("/webidentities", any(web_identities))
        .route("/webidentities/by-account", any(web_identities))
        .route("/zones", any(zones))
        .route("/maps", any(maps_by_uid))
        .route("/maps/by-uid", any(maps_by_uid))
        .route("/maps/by-id", any(maps_by_id))
        .route("/maps/{id}", any(map))
        .route("/maps/{id}/file", any(file))
        .route("/storageObjects/{id}", any(file))
        .route("/v2/mapRecords/by-account", any(records_by_account))
        .route("/v2/mapRecords/by-id", any(records_by_id))
        .merge(for_users)
        .merge(writes)
        .route_layer(from_fn(guard::token))
}

fn accounts(params: &Params) -> Result<BTreeSet<String>, ApiError> {
    params.uuids("accountIdList", usize::MAX)
}

async fn club_tags(params: Params) -> ApiResult {
    let ids = accounts(&params)?;
    Ok(Json(ids.iter().map(|id| data::club_tag(id)).collect()))
}

async fn player_zones(params: Params) -> ApiResult {
    let ids = accounts(&params)?;
    Ok(Json(ids.iter().map(|id| data::player_zone(id)).collect()))
}

async fn trophies(Path(path): Path<AccountPath>) -> Json<Value> {
    Json(json!({ "accountId": path.id, "points": number(&path.id) * 10 }))
}

async fn set_favorite() -> Answer {
    answer(204, &[], "")
}

async fn removed() -> ApiError {
    ApiError::Core(StatusCode::UNAUTHORIZED, "This route was removed.")
}

async fn web_identities(params: Params) -> ApiResult {
    let ids = accounts(&params)?;
    let identities = ids.iter().flat_map(|id| data::web_identities(id));
    Ok(Json(identities.collect()))
}

async fn zones() -> Json<Value> {
    Json(data::zones())
}

async fn maps_by_uid(params: Params) -> ApiResult {
    let uids = params.uids(usize::MAX)?;
    let maps = uids
        .iter()
        .map(|uid| data::core_map(uid, &map_id(number(uid))));
    Ok(Json(maps.collect()))
}

async fn maps_by_id(params: Params) -> Json<Value> {
    let ids: BTreeSet<String> = params
        .list("mapIdList")
        .into_iter()
        .filter(|id| knows_uuid(id))
        .map(str::to_ascii_lowercase)
        .collect();
    Json(ids.iter().map(|id| map_with_id(id)).collect())
}

async fn map(Path(id): Path<String>) -> ApiResult {
    if !knows_uuid(&id) {
        return Err(ApiError::unknown_route("core"));
    }
    Ok(Json(map_with_id(&id)))
}

fn map_with_id(id: &str) -> Value {
    data::core_map(&map_uid(number(id)), &id.to_ascii_lowercase())
}

async fn file() -> Answer {
    answer(
        307,
        &[("location", "https://files.simulated.invalid/map")],
        "",
    )
}

async fn records_by_account(params: Params) -> ApiResult {
    let Some(map) = params.get("mapId").filter(|id| is_uuid(id)) else {
        return Err(ApiError::invalid());
    };
    let ids = accounts(&params)?;
    let records = ids.iter().map(|id| data::record(None, id, map));
    Ok(Json(records.collect()))
}

async fn records_by_id(params: Params) -> ApiResult {
    let ids = params.uuids("mapRecordIdList", usize::MAX)?;
    let records = ids
        .iter()
        .map(|id| data::record(Some(id), &account_id(number(id)), &map_id(1)));
    Ok(Json(records.collect()))
}
