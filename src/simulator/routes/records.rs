//! Core's map records.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::middleware::from_fn_with_state;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::accounts::own_account;
use super::error::{ApiError, ApiResult};
use super::extract::Params;
use super::files::{LINKS, redirect};
use super::guard;
use crate::simulator::message::NadeoResponse;
use crate::simulator::state::NadeoState;
use crate::simulator::world::calendar;
use crate::simulator::world::campaigns::{Campaign, CampaignKind};
use crate::simulator::world::ids::{RECORD, RecordId, account_id, is_uuid, map_id};
use crate::simulator::world::leaderboard::{Leaderboard, PersonalBest};
use crate::simulator::world::lookup::World;
use crate::simulator::world::players::PLAYERS;
use crate::simulator::world::ranking::medal_times;
use crate::simulator::world::watchlist::PlayerGroup;

/// -1, as an unsigned number of 32 bits.
const SECRET_TIME: u64 = 4_294_967_295;

pub(super) fn router(state: &Arc<NadeoState>) -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/v2/accounts/{id}/mapRecords", any(own))
        .route_layer(from_fn_with_state(Arc::clone(state), guard::user_account))
        // Only the routes above are closed to a server's account.
        .route("/mapRecords", any(by_accounts_and_maps))
        .route("/mapRecords/{id}", any(one))
        .route("/v2/mapRecords", any(by_account))
        .route("/v2/mapRecords/by-account", any(by_account))
        .route("/v2/mapRecords/by-id", any(by_id))
}

/// It needs no token.
pub(super) fn public() -> Router<Arc<NadeoState>> {
    Router::new().route("/mapRecords/{id}/replay", any(replay))
}

/// None if the record was removed, or the map is not of that season.
fn record(
    world: World,
    board: &Leaderboard,
    player: u64,
    season: Option<Campaign>,
) -> Option<Value> {
    let map = board.map;
    if season.is_some_and(|season| !season.has_map(map)) {
        return None;
    }
    let scope = season.map_or(0, Campaign::id);
    let id = RecordId { scope, map, player }.write();
    let (account, map_id) = (account_id(player), map_id(map));
    let PersonalBest { time, set_at, .. } = board.record_of(player)?;
    let medal = medal_times(map)
        .iter()
        .filter(|&&most| time <= most)
        .count();
    let time = if world.style.is_secret(map, time) {
        SECRET_TIME
    } else {
        time
    };
    let (minutes, seconds, hundredths) = (time / 60_000, time / 1000 % 60, time / 10 % 100);
    let filename = format!(
        r"Replays\Downloaded\{map_id}_{account}_({minutes}'{seconds}''{hundredths}).replay.gbx"
    );
    Some(json!({
        "accountId": account, "mapId": map_id, "mapRecordId": id, "medal": medal, "removed": false,
        "gameMode": "TimeAttack", "gameModeCustomData": "", "timestamp": calendar::text(set_at),
        "scopeId": season.map(Campaign::season_uid), "scopeType": season.map_or("PersonalBest", |_| "Season"),
        "recordScore": { "respawnCount": 0, "score": 0, "time": time }, "filename": filename,
        "url": format!("{LINKS}/mapRecords/{id}/replay"),
    }))
}

fn one_record(
    state: &NadeoState,
    world: World,
    map: u64,
    player: u64,
    season: Option<Campaign>,
) -> Option<Value> {
    let board = state.leaderboard(map, PlayerGroup::Player(player));
    record(world, &board, player, season)
}

fn with_id(state: &NadeoState, world: World, id: &str) -> Option<Value> {
    if is_uuid(id)
        && let Some(RecordId { scope, map, player }) = RecordId::read(id)
        && world.has_map(map)
        && world.has_player(player)
    {
        let season = (scope > 0).then(|| Campaign::with_id(scope));
        if season.is_none_or(|season| season.has_map(map)) {
            return one_record(state, world, map, player, season);
        }
    }
    if !world.has_foreign_ids() {
        return None;
    }
    // Unless the world is finite, any other ID is that of a record on the first map.
    let player = world.uuid_number(id, RECORD)? % PLAYERS + 1;
    let mut found = one_record(state, world, 1, player, None)?;
    found["mapRecordId"] = id.into();
    found["url"] = format!("{LINKS}/mapRecords/{id}/replay").into();
    Some(found)
}

fn on_maps(state: &NadeoState, world: World, params: &Params, maps: &[u64]) -> ApiResult {
    let known = params.players("accountIdList", world)?;
    let season = match params.get("seasonId") {
        None => None,
        Some(id) if !is_uuid(id) => return Err(ApiError::not_uuid("seasonId")),
        Some(id) => Some(world.season(id).ok_or(ApiError::not_found("core"))?),
    };
    let Some(&(_, first)) = known.first() else {
        return Ok(Json(json!([])));
    };
    let board_of = |&map| state.leaderboard(map, PlayerGroup::Player(first));
    let boards: Vec<Leaderboard> = maps.iter().map(board_of).collect();
    let mut rows = Vec::new();
    for (id, player) in known {
        for mut row in boards
            .iter()
            .filter_map(|board| record(world, board, player, season))
        {
            row["accountId"] = id.as_str().into();
            rows.push(row);
        }
    }
    Ok(Json(rows.into()))
}

/// With no list, Core gives recent records. Here those are the current season's.
fn listed_maps(world: World, params: &Params) -> Result<Vec<u64>, ApiError> {
    if params.list("mapIdList").is_empty() {
        let season = CampaignKind::Season
            .campaign(CampaignKind::Season.count(world.calendar(), world.now) - 1);
        return Ok(season.maps().collect());
    }
    let wanted = params.uuids("mapIdList")?;
    Ok(wanted.iter().filter_map(|id| world.map_by_id(id)).collect())
}

async fn by_account(
    State(state): State<Arc<NadeoState>>,
    world: World,
    params: Params,
) -> ApiResult {
    let Some(id) = params.get("mapId").filter(|id| is_uuid(id)) else {
        return Err(ApiError::not_uuid("mapId"));
    };
    let map = world.map_by_id(id).ok_or(ApiError::not_found("core"))?;
    on_maps(&state, world, &params, &[map])
}

async fn by_accounts_and_maps(
    State(state): State<Arc<NadeoState>>,
    world: World,
    params: Params,
) -> ApiResult {
    if params.list("mapIdList").len() > 1 && params.list("accountIdList").len() > 1 {
        let problem = "Give one map, or else one account in accountIdList.";
        return Err(ApiError::invalid("mapIdList", problem));
    }
    if params.list("mapIdList").is_empty() {
        for id in params.uuids("accountIdList")? {
            own_account(world, &id)?;
        }
    }
    on_maps(&state, world, &params, &listed_maps(world, &params)?)
}

async fn by_id(State(state): State<Arc<NadeoState>>, world: World, params: Params) -> ApiResult {
    let wanted = params.uuids("mapRecordIdList")?;
    Ok(Json(
        wanted
            .iter()
            .filter_map(|id| with_id(&state, world, id))
            .collect(),
    ))
}

async fn one(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(id): Path<String>,
) -> ApiResult {
    if !is_uuid(&id) {
        return Err(ApiError::unknown_route("core"));
    }
    with_id(&state, world, &id)
        .map(Json)
        .ok_or(ApiError::not_found("core"))
}

async fn replay(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(id): Path<String>,
) -> Result<NadeoResponse, ApiError> {
    let record = with_id(&state, world, &id).ok_or(ApiError::not_found("core"))?;
    if record["recordScore"]["time"] == SECRET_TIME {
        return Err(ApiError::forbidden());
    }
    Ok(redirect("replay", &id))
}

async fn own(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(id): Path<String>,
    params: Params,
) -> ApiResult {
    let player = own_account(world, &id)?;
    if params.list("seasonIdList").is_empty() {
        let maps = listed_maps(world, &params)?.into_iter();
        return Ok(Json(
            maps.filter_map(|map| one_record(&state, world, map, player, None))
                .collect(),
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
                .filter_map(|map| one_record(&state, world, map, player, Some(season))),
        );
    }
    Ok(Json(rows.into()))
}
