//! Core's map records.

use std::sync::Arc;

use axum::extract::Path;
use axum::routing::any;
use axum::{Json, Router};
use http::StatusCode;
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::Params;
use crate::simulator::message::{Answer, answer};
use crate::simulator::state::Service;
use crate::simulator::world::campaigns::Campaign;
use crate::simulator::world::extent::World;
use crate::simulator::world::ids::{RECORD, SPAN, account_id, is_uuid, map_id, uuid};
use crate::simulator::world::ranking::{medal_times, place_of, released, time_at};
use crate::simulator::world::{calendar, ids};

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/mapRecords", any(by_accounts_and_maps))
        .route("/mapRecords/{id}", any(one))
        .route("/mapRecords/{id}/replay", any(replay))
        .route("/v2/mapRecords", any(by_account))
        .route("/v2/mapRecords/by-account", any(by_account))
        .route("/v2/mapRecords/by-id", any(by_id))
        .route("/v2/accounts/{id}/mapRecords", any(own))
}

/// None if the map is not of that season.
fn record(player: u64, map: u64, season: Option<Campaign>) -> Option<Value> {
    if season.is_some_and(|season| !season.maps().contains(&map)) {
        return None;
    }
    let id = uuid(RECORD + season.map_or(0, Campaign::id), map * SPAN + player);
    let time = time_at(map, place_of(map, player));
    let medal = medal_times(map)
        .iter()
        .filter(|&&most| time <= most)
        .count();
    Some(json!({
        "accountId": account_id(player), "mapId": map_id(map), "mapRecordId": id, "medal": medal, "removed": false,
        "gameMode": "TimeAttack", "gameModeCustomData": "", "timestamp": calendar::text(released(map)),
        "scopeId": season.map(Campaign::season_uid), "scopeType": season.map_or("PersonalBest", |_| "Season"),
        "recordScore": { "respawnCount": 0, "score": 0, "time": time }, "filename": format!("Simulated {id}.Replay.Gbx"),
        "url": format!("https://core.trackmania.nadeo.live/mapRecords/{id}/replay"),
    }))
}

fn with_id(world: World, id: &str) -> Option<Value> {
    let ours = ids::parse(id).filter(|(kind, _)| (RECORD..RECORD + SPAN).contains(kind));
    let Some((kind, n)) = ours else {
        // In a world with no end, any other ID is that of a record on the first map.
        let player = world.player(id).filter(|_| !world.finite)?;
        let mut found = record(player, 1, None)?;
        found["mapRecordId"] = id.into();
        return Some(found);
    };
    if !world.has_map(n / SPAN) || !world.has_player(n % SPAN) {
        return None;
    }
    let season = match kind - RECORD {
        0 => None,
        campaign => Some(Campaign::with_id(campaign)?),
    };
    record(n % SPAN, n / SPAN % SPAN, season)
}

fn on_maps(world: World, params: &Params, maps: &[u64]) -> ApiResult {
    let known = params.players("accountIdList", world)?;
    let season = match params.get("seasonId") {
        None => None,
        Some(id) if !is_uuid(id) => return Err(ApiError::invalid()),
        Some(id) => Some(world.season(id).ok_or(ApiError::not_found("core"))?),
    };
    let mut rows = Vec::new();
    for (id, player) in known {
        for mut row in maps.iter().filter_map(|&map| record(player, map, season)) {
            row["accountId"] = id.as_str().into();
            rows.push(row);
        }
    }
    Ok(Json(rows.into()))
}

fn listed_maps(world: World, params: &Params) -> Result<Vec<u64>, ApiError> {
    let wanted = params.uuids("mapIdList")?;
    Ok(wanted.iter().filter_map(|id| world.map_by_id(id)).collect())
}

async fn by_account(world: World, params: Params) -> ApiResult {
    let Some(id) = params.get("mapId").filter(|id| is_uuid(id)) else {
        return Err(ApiError::invalid());
    };
    let map = world.map_by_id(id).ok_or(ApiError::not_found("core"))?;
    on_maps(world, &params, &[map])
}

async fn by_accounts_and_maps(world: World, params: Params) -> ApiResult {
    if params.list("mapIdList").len() > 1 && params.list("accountIdList").len() > 1 {
        return Err(ApiError::invalid());
    }
    on_maps(world, &params, &listed_maps(world, &params)?)
}

async fn by_id(world: World, params: Params) -> ApiResult {
    let wanted = params.uuids("mapRecordIdList")?;
    Ok(Json(
        wanted.iter().filter_map(|id| with_id(world, id)).collect(),
    ))
}

async fn one(world: World, Path(id): Path<String>) -> ApiResult {
    if !is_uuid(&id) {
        return Err(ApiError::unknown_route("core"));
    }
    with_id(world, &id)
        .map(Json)
        .ok_or(ApiError::not_found("core"))
}

async fn replay(world: World, Path(id): Path<String>) -> Result<Answer, ApiError> {
    with_id(world, &id).ok_or(ApiError::not_found("core"))?;
    Ok(answer(
        307,
        &[("location", "https://files.simulated.invalid/replay")],
        "",
    ))
}

async fn own(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    if !is_uuid(&id) {
        return Err(ApiError::invalid());
    }
    if !id.eq_ignore_ascii_case(&account_id(0)) {
        return Err(ApiError::Core(StatusCode::FORBIDDEN, "Forbidden."));
    }
    if params.list("seasonIdList").is_empty() {
        let maps = listed_maps(world, &params)?.into_iter();
        return Ok(Json(maps.filter_map(|map| record(0, map, None)).collect()));
    }
    let mut rows = Vec::new();
    for season in params
        .uuids("seasonIdList")?
        .iter()
        .filter_map(|id| world.season(id))
    {
        rows.extend(season.maps().filter_map(|map| record(0, map, Some(season))));
    }
    Ok(Json(rows.into()))
}
