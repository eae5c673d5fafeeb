//! Core's map records.

use std::sync::Arc;

use axum::extract::Path;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::accounts::own_account;
use super::error::{ApiError, ApiResult};
use super::extract::Params;
use super::files::LINKS;
use crate::simulator::state::Service;
use crate::simulator::world::calendar;
use crate::simulator::world::campaigns::{Campaign, Series};
use crate::simulator::world::ids::{RECORD, RecordId, account_id, is_uuid, map_id};
use crate::simulator::world::lookup::World;
use crate::simulator::world::players::PLAYERS;
use crate::simulator::world::ranking::{medal_times, place_of, released, time_at};

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/mapRecords", any(by_accounts_and_maps))
        .route("/mapRecords/{id}", any(one))
        .route("/v2/mapRecords", any(by_account))
        .route("/v2/mapRecords/by-account", any(by_account))
        .route("/v2/mapRecords/by-id", any(by_id))
        .route("/v2/accounts/{id}/mapRecords", any(own))
}

/// None if the map is not of that season.
fn record(player: u64, map: u64, season: Option<Campaign>) -> Option<Value> {
    if season.is_some_and(|season| !season.has_map(map)) {
        return None;
    }
    let scope = season.map_or(0, Campaign::id);
    let id = RecordId { scope, map, player }.write();
    let (account, map_id) = (account_id(player), map_id(map));
    let time = time_at(map, place_of(map, player));
    let medal = medal_times(map)
        .iter()
        .filter(|&&most| time <= most)
        .count();
    let (minutes, seconds, hundredths) = (time / 60_000, time / 1000 % 60, time / 10 % 100);
    let filename = format!(
        r"Replays\Downloaded\{map_id}_{account}_({minutes}'{seconds}''{hundredths}).replay.gbx"
    );
    Some(json!({
        "accountId": account, "mapId": map_id, "mapRecordId": id, "medal": medal, "removed": false,
        "gameMode": "TimeAttack", "gameModeCustomData": "", "timestamp": calendar::text(released(map)),
        "scopeId": season.map(Campaign::season_uid), "scopeType": season.map_or("PersonalBest", |_| "Season"),
        "recordScore": { "respawnCount": 0, "score": 0, "time": time }, "filename": filename,
        "url": format!("{LINKS}/mapRecords/{id}/replay"),
    }))
}

pub(super) fn with_id(world: World, id: &str) -> Option<Value> {
    let own = RecordId::read(id).filter(|_| is_uuid(id)).and_then(|id| {
        let exists = world.has_map(id.map) && world.has_player(id.player);
        let season = (id.scope > 0).then(|| Campaign::with_id(id.scope));
        record(id.player, id.map, season).filter(|_| exists)
    });
    if own.is_some() || !world.has(|| false) {
        return own;
    }
    // In a world with no end, any other ID is that of a record on the first map.
    let player = world.in_uuid(id, RECORD)? % PLAYERS + 1;
    let mut found = record(player, 1, None)?;
    found["mapRecordId"] = id.into();
    found["url"] = format!("{LINKS}/mapRecords/{id}/replay").into();
    Some(found)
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

/// With no list, the current season's maps stand for those that were driven lately.
fn listed_maps(world: World, params: &Params) -> Result<Vec<u64>, ApiError> {
    if params.list("mapIdList").is_empty() {
        let season = Series::Season.campaign(Series::Season.count(world.now) - 1);
        return Ok(season.maps().collect());
    }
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
    if params.list("mapIdList").is_empty() {
        for id in params.uuids("accountIdList")? {
            own_account(world, &id)?;
        }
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

async fn own(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let player = own_account(world, &id)?;
    if params.list("seasonIdList").is_empty() {
        let maps = listed_maps(world, &params)?.into_iter();
        return Ok(Json(
            maps.filter_map(|map| record(player, map, None)).collect(),
        ));
    }
    let mut rows = Vec::new();
    for season in params
        .uuids("seasonIdList")?
        .iter()
        .filter_map(|id| world.season(id))
    {
        rows.extend(
            season
                .maps()
                .filter_map(|map| record(player, map, Some(season))),
        );
    }
    Ok(Json(rows.into()))
}
