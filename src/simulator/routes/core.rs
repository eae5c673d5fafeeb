//! What Core says about itself: its zones, its seasons and its routes.

use std::sync::{Arc, LazyLock};

use axum::extract::Path;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::Params;
use super::shapes::fill;
use crate::simulator::message::{NadeoResponse, answer};
use crate::simulator::state::NadeoState;
use crate::simulator::world::calendar::{self, START_TEXT};
use crate::simulator::world::ids::{account_id, map_id};
use crate::simulator::world::lookup::World;
use crate::simulator::world::players::Zone;

/// How Core writes the end of a season that has none.
const NEVER: &str = "2100-01-01T00:00:00+00:00";

static ZONES: LazyLock<String> = LazyLock::new(|| {
    let describe = |zone: Zone| {
        json!({
            "icon": format!("file://Media/Flags/{}.jpg", zone.name()), "name": zone.name(),
            "parentId": zone.parent().map(Zone::id), "timestamp": START_TEXT, "zoneId": zone.id(),
        })
    };
    Zone::all().map(describe).collect::<Value>().to_string()
});

pub(super) fn router() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/zones", any(zones))
        .route("/seasons/{id}", any(season))
}

/// It needs no token.
pub(super) fn public() -> Router<Arc<NadeoState>> {
    Router::new().route("/api/routes", any(routes))
}

async fn zones() -> NadeoResponse {
    answer(200, &[], ZONES.as_str())
}

async fn season(world: World, Path(id): Path<String>) -> ApiResult {
    let season = world.season(&id).ok_or(ApiError::not_found("core"))?;
    let start = calendar::text(season.start(world.calendar()));
    let maps = season
        .maps()
        .map(|map| json!({ "mapId": map_id(map), "timestamp": start }));
    let body = json!({
        "seasonId": id, "name": world.style.campaign_name(season), "creatorId": account_id(1), "seasonMapList": maps.collect::<Value>(),
        "creationTimestamp": start, "startTimestamp": start, "endTimestamp": season.end(world.calendar()).map_or(NEVER.into(), calendar::text),
    });
    Ok(Json(fill("season", body)))
}

async fn routes(params: Params) -> ApiResult {
    if !matches!(params.get("usage"), None | Some("Client" | "Server")) {
        return Err(ApiError::invalid("usage", "It must be Client or Server."));
    }
    let route = |path| json!({ "method": "GET", "path": path });
    Ok(Json(json!({
        "simulated_zones": route("/zones/"),
        "simulated_map": route("/maps/{mapId}"),
        "simulated_maps_by_id": route("/maps/by-id/"),
        "simulated_maps_by_uid": route("/maps/by-uid/"),
        "simulated_records_by_account": route("/v2/mapRecords/by-account/"),
    })))
}
