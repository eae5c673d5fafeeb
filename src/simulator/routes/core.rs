//! What Core says about itself: its zones and its routes.

use std::sync::Arc;

use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::Params;
use crate::simulator::state::Service;
use crate::simulator::world::calendar::START_TEXT;
use crate::simulator::world::players::Zone;

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/zones", any(zones))
        .route("/api/routes", any(routes))
}

async fn zones() -> Json<Value> {
    let zone = |zone: Zone| {
        let parent = (zone != Zone::WORLD).then(|| Zone::WORLD.id());
        json!({ "icon": "", "name": zone.name(), "parentId": parent, "timestamp": START_TEXT, "zoneId": zone.id() })
    };
    Json(Zone::all().map(zone).collect())
}

async fn routes(params: Params) -> ApiResult {
    if !matches!(params.get("usage"), None | Some("Client" | "Server")) {
        return Err(ApiError::invalid());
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
