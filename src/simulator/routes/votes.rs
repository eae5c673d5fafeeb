//! The account's likes and dislikes of maps.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::middleware::from_fn_with_state;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Original, json_body};
use super::guard;
use crate::simulator::state::{NadeoState, Vote};
use crate::simulator::world::calendar::{self, DAY, START};
use crate::simulator::world::ids::{account_id, is_uid};
use crate::simulator::world::lookup::World;

pub(super) fn router(state: &Arc<NadeoState>) -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/maps/{id}/votes", any(read).post(write))
        .route_layer(from_fn_with_state(Arc::clone(state), guard::user_account))
}

fn find_map(world: World, uid: &str) -> Result<u64, ApiError> {
    if !is_uid(uid) {
        return Err(ApiError::not_map_uid("mapUid"));
    }
    world.map_by_uid(uid).ok_or(ApiError::not_found("core"))
}

async fn read(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(uid): Path<String>,
) -> ApiResult {
    let vote = state.vote_on(find_map(world, &uid)?);
    let (value, cast) = vote.map_or((0, START), |vote| (vote.value, vote.cast));
    let midnight = calendar::text(cast - cast % DAY);
    Ok(Json(
        json!({ "accountId": account_id(0), "mapUid": uid, "vote": value, "voteDate": midnight }),
    ))
}

async fn write(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(uid): Path<String>,
    seen: Original,
) -> ApiResult {
    let map = find_map(world, &uid)?;
    let Some(value @ -1..=1) = json_body(&seen)["vote"].as_i64() else {
        return Err(ApiError::invalid("vote", "It must be -1, 0 or 1."));
    };
    state.cast(Vote {
        map,
        value,
        cast: world.now,
    });
    Ok(Json(Value::Null))
}
