//! Maps, as Core and Live each describe them.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::middleware::from_fn_with_state;
use axum::routing::any;
use axum::{Json, Router};
use serde::Serialize;
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::Params;
use super::files::LINKS;
use super::guard;
use crate::simulator::state::NadeoState;
use crate::simulator::world::calendar::{START, START_TEXT};
use crate::simulator::world::ids::{account_id, is_uuid, map_id, map_uid};
use crate::simulator::world::lookup::World;
use crate::simulator::world::maps;
use crate::simulator::world::ranking::medal_times;

pub(super) fn core(state: &Arc<NadeoState>) -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/maps/by-author", any(own_on_core))
        .route("/maps/by-submitter", any(own_on_core))
        .route_layer(from_fn_with_state(Arc::clone(state), guard::user_account))
        // Only the routes above are closed to a server's account.
        .route("/maps", any(by_either))
        .route("/maps/by-uid", any(by_uid))
        .route("/maps/by-id", any(by_id))
        .route("/maps/{id}", any(core_map))
}

pub(super) fn live() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/token/map", any(own_on_live))
        .route("/api/token/map/get-multiple", any(live_maps))
        .route("/api/token/map/{uid}", any(live_map))
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct CoreMap {
    author: String,
    author_score: u64,
    bronze_score: u64,
    collection_name: &'static str,
    created_with_gamepad_editor: bool,
    created_with_simple_editor: bool,
    filename: String,
    gold_score: u64,
    has_clones: bool,
    is_playable: bool,
    map_id: String,
    map_style: &'static str,
    map_type: &'static str,
    map_uid: String,
    name: String,
    silver_score: u64,
    submitter: String,
    timestamp: &'static str,
    file_url: String,
    thumbnail_url: String,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct LiveMap {
    uid: String,
    map_id: String,
    name: String,
    author: String,
    submitter: String,
    author_time: u64,
    gold_time: u64,
    silver_time: u64,
    bronze_time: u64,
    nb_laps: u64,
    valid: bool,
    download_url: String,
    thumbnail_url: String,
    upload_timestamp: u64,
    update_timestamp: u64,
    file_size: Option<u64>,
    public: bool,
    favorite: bool,
    playable: bool,
    map_style: &'static str,
    map_type: &'static str,
    collection_name: &'static str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct LiveMaps {
    pub(super) map_list: Vec<LiveMap>,
    pub(super) item_count: usize,
}

impl CoreMap {
    /// The request is noted.
    fn asked_for(state: &NadeoState, world: World, n: u64, uid: String, id: String) -> Self {
        state.watchlist.lock().note_details(n);
        Self::new(world, n, uid, id)
    }

    fn new(world: World, n: u64, uid: String, id: String) -> Self {
        let [author_score, gold_score, silver_score, bronze_score] = medal_times(n);
        let author = account_id(maps::author(n));
        let name = world.style.map_name(n);
        Self {
            submitter: author.clone(),
            author,
            author_score,
            gold_score,
            silver_score,
            bronze_score,
            collection_name: "Stadium",
            created_with_gamepad_editor: false,
            created_with_simple_editor: false,
            filename: format!("{name}.Map.Gbx"),
            name,
            has_clones: false,
            is_playable: true,
            map_style: "",
            map_type: maps::kind(n),
            timestamp: START_TEXT,
            file_url: format!("{LINKS}/maps/{id}/file"),
            thumbnail_url: format!("{LINKS}/maps/{id}/thumbnail.jpg"),
            map_id: id,
            map_uid: uid,
        }
    }
}

impl LiveMap {
    pub(super) fn find(state: &NadeoState, world: World, uid: &str) -> Option<Self> {
        let n = world.map_by_uid(uid)?;
        let map = CoreMap::asked_for(state, world, n, uid.to_owned(), map_id(n));
        Some(Self {
            uid: map.map_uid,
            map_id: map.map_id,
            name: map.name,
            author: map.author,
            submitter: map.submitter,
            author_time: map.author_score,
            gold_time: map.gold_score,
            silver_time: map.silver_score,
            bronze_time: map.bronze_score,
            nb_laps: 0,
            valid: true,
            download_url: map.file_url,
            thumbnail_url: map.thumbnail_url,
            upload_timestamp: START,
            update_timestamp: START,
            file_size: None,
            public: true,
            favorite: state.is_favorite(uid),
            playable: map.is_playable,
            map_style: map.map_style,
            map_type: map.map_type,
            collection_name: map.collection_name,
        })
    }
}

async fn by_either(
    state: State<Arc<NadeoState>>,
    world: World,
    params: Params,
) -> ApiResult<Vec<CoreMap>> {
    let has_ids = !params.list("mapIdList").is_empty();
    let has_uids = !params.list("mapUidList").is_empty();
    match (has_ids, has_uids) {
        (true, true) => Err(ApiError::invalid(
            "mapIdList",
            "Give this or mapUidList, not both.",
        )),
        (true, false) => by_id(state, world, params).await,
        (false, _) => by_uid(state, world, params).await,
    }
}

async fn by_uid(
    State(state): State<Arc<NadeoState>>,
    world: World,
    params: Params,
) -> ApiResult<Vec<CoreMap>> {
    let maps = params.map_uids(usize::MAX)?.into_iter().filter_map(|uid| {
        let n = world.map_by_uid(&uid)?;
        Some(CoreMap::asked_for(&state, world, n, uid, map_id(n)))
    });
    Ok(Json(maps.collect()))
}

fn with_id(state: &NadeoState, world: World, id: String) -> Option<CoreMap> {
    let n = world.map_by_id(&id)?;
    Some(CoreMap::asked_for(state, world, n, map_uid(n), id))
}

async fn by_id(
    State(state): State<Arc<NadeoState>>,
    world: World,
    params: Params,
) -> ApiResult<Vec<CoreMap>> {
    let wanted = params.uuids("mapIdList")?.into_iter();
    Ok(Json(
        wanted.filter_map(|id| with_id(&state, world, id)).collect(),
    ))
}

async fn core_map(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(id): Path<String>,
) -> ApiResult<CoreMap> {
    if !is_uuid(&id) {
        return Err(ApiError::unknown_route("core"));
    }
    let map = with_id(&state, world, id.to_ascii_lowercase());
    map.map(Json).ok_or(ApiError::not_found("core"))
}

async fn own_on_core(world: World) -> Json<Value> {
    let own: Vec<CoreMap> = maps::own()
        .map(|n| CoreMap::new(world, n, map_uid(n), map_id(n)))
        .collect();
    Json(json!({ "count": own.len(), "mapList": own }))
}

async fn own_on_live(
    State(state): State<Arc<NadeoState>>,
    world: World,
    params: Params,
) -> Json<LiveMaps> {
    let uids: Vec<String> = maps::own().map(map_uid).collect();
    let page = params.page_of(u64::MAX, u64::MAX, &uids).iter();
    Json(LiveMaps {
        map_list: page
            .filter_map(|uid| LiveMap::find(&state, world, uid))
            .collect(),
        item_count: uids.len(),
    })
}

/// UIDs after the 100th are dropped in silence.
async fn live_maps(
    State(state): State<Arc<NadeoState>>,
    world: World,
    params: Params,
) -> ApiResult<LiveMaps> {
    let map_list: Vec<LiveMap> = params
        .map_uids(100)?
        .iter()
        .filter_map(|uid| LiveMap::find(&state, world, uid))
        .collect();
    Ok(Json(LiveMaps {
        item_count: map_list.len(),
        map_list,
    }))
}

async fn live_map(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(uid): Path<String>,
) -> ApiResult<LiveMap> {
    // A plain word is no UID, and may name a route that is not simulated.
    if uid.bytes().all(|c| c.is_ascii_lowercase() || c == b'-') {
        return Err(ApiError::unknown_route("live"));
    }
    LiveMap::find(&state, world, &uid)
        .map(Json)
        .ok_or(ApiError::no_live_map())
}
