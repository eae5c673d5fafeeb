//! Live's map reviews. Their maps are submitted, and nobody has rated them.

use std::ops::Range;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::routing::any;
use axum::{Json, Router};
use http::StatusCode;
use serde_json::{Value, json};

use super::activities::{Ids, find};
use super::error::{ApiError, ApiResult};
use super::extract::Params;
use super::maps::LiveMap;
use super::shapes::fill;
use crate::simulator::state::NadeoState;
use crate::simulator::world::calendar::START;
use crate::simulator::world::clubs::ActivityKind;
use crate::simulator::world::ids::map_uid;
use crate::simulator::world::lookup::World;
use crate::simulator::world::maps;

/// The fields that a submission's map lacks.
const LEFT_OUT: [&str; 7] = [
    "fileSize",
    "public",
    "favorite",
    "playable",
    "mapStyle",
    "mapType",
    "collectionName",
];

pub(super) fn router() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/token/map-review/{kind}/connect", any(connect))
        .route(
            "/api/token/map-review/{kind}/waiting-time",
            any(waiting_time),
        )
        // The documentation has the second form, and a client library the first.
        .route("/api/token/map-review/{kind}/submitted-map", any(own))
        .route("/api/token/map/map-review/{kind}/submitted-map", any(own))
        .route(
            "/api/token/club/{id}/map-review/{activity}/map",
            any(in_club),
        )
        .route(
            "/api/token/club/{id}/map-review/{activity}/map/mine",
            any(own_in_club),
        )
}

pub(super) fn check(kind: &str) -> Result<(), ApiError> {
    match kind {
        "totd" | "weekly-shorts" | "royal" => Ok(()),
        _ => Err(ApiError::Missing("mapReview:error-notFound")),
    }
}

async fn connect(State(state): State<Arc<NadeoState>>, Path(kind): Path<String>) -> ApiResult {
    check(&kind)?;
    if state.options.server_account {
        let message = "A server's account may not join a map review.";
        return Err(ApiError::Other(StatusCode::FORBIDDEN, message));
    }
    Ok(Json(
        json!({ "joinLink": "#qjoin=simulatedMapReviewRoom", "noMap": false, "starting": false, "submissionWaitTimer": 0 }),
    ))
}

async fn waiting_time(Path(kind): Path<String>) -> ApiResult {
    check(&kind)?;
    Ok(Json(json!({ "seconds": 360 })))
}

fn submission(state: &NadeoState, world: World, map: u64) -> Value {
    let uid = map_uid(map);
    let mut map = json!(LiveMap::find(state, world, &uid));
    if let Value::Object(fields) = &mut map {
        fields.retain(|name, _| !LEFT_OUT.contains(&name.as_str()));
    }
    let body = json!({ "mapUid": uid, "map": map, "creationTimestamp": START, "latestSubmissionTimestamp": START });
    fill("submission", body)
}

fn submissions(maps: Range<u64>, params: &Params, describe: impl Fn(u64) -> Value) -> ApiResult {
    let all: Vec<u64> = maps.collect();
    let page = params.page_of(10, 250, &all).iter().copied();
    Ok(Json(
        json!({ "submittedMaps": page.map(describe).collect::<Value>(), "itemCount": all.len() }),
    ))
}

async fn own(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(kind): Path<String>,
    params: Params,
) -> ApiResult {
    check(&kind)?;
    submissions(maps::own(), &params, |map| submission(&state, world, map))
}

async fn in_club(
    State(state): State<Arc<NadeoState>>,
    world: World,
    ids: Ids,
    params: Params,
) -> ApiResult {
    let review = find(world, &ids, &[ActivityKind::MapReview])?;
    submissions(review.campaign().maps(), &params, |map| {
        let mut body = fill("submission for admins", submission(&state, world, map));
        body["mapReviewId"] = review.id.into();
        body["creationDate"] = START.into();
        body
    })
}

async fn own_in_club(
    State(state): State<Arc<NadeoState>>,
    world: World,
    ids: Ids,
    params: Params,
) -> ApiResult {
    let submitted = find(world, &ids, &[ActivityKind::MapReview])?
        .campaign()
        .maps();
    let is_own = maps::author(submitted.start) == 0;
    submissions(if is_own { submitted } else { 0..0 }, &params, |map| {
        let mut body = submission(&state, world, map);
        for (option, field) in [("withFeedback", "noteInfo"), ("withMapInfo", "map")] {
            if !params.is_true(option) {
                body[field] = Value::Null;
            }
        }
        body
    })
}
