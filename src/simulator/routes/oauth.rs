//! The OAuth API's data routes.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::Params;
use super::files::LINKS;
use super::guard;
use crate::simulator::state::NadeoState;
use crate::simulator::world::ids::{account_id, map_id, map_uid};
use crate::simulator::world::lookup::World;
use crate::simulator::world::{maps, players};

const MOST_NAMES: usize = 50;
/// The player who has signed in.
const USER: u64 = 7;

pub(super) fn for_players() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/user", any(user))
        .route("/api/user/clubs/admin", any(user_clubs))
        .route("/api/user/maps/favorite", any(user_favorites))
        .route(
            "/api/user/{*rest}",
            any(async || ApiError::unknown_route("oauth")),
        )
        .route_layer(from_fn(guard::player_token))
}

pub(super) fn for_applications() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/display-names", any(display_names))
        .route("/api/display-names/account-ids", any(account_ids))
}

async fn user(world: World) -> Json<Value> {
    Json(json!({ "accountId": account_id(USER), "displayName": world.style.player_name(USER) }))
}

async fn user_clubs(world: World) -> Json<Value> {
    let club = players::club_of(USER);
    Json(json!({ "clubs": [{ "id": club, "name": world.style.club_name(club) }] }))
}

async fn user_favorites(world: World, params: Params) -> Json<Value> {
    let rows = params.page_of(10, u64::MAX, &[1, 2, 3]).iter().map(|&map| {
        let thumbnail = format!("{LINKS}/maps/{}/thumbnail.jpg", map_id(map));
        json!({ "uid": map_uid(map), "name": world.style.map_name(map), "author": account_id(maps::author(map)), "thumbnailUrl": thumbnail })
    });
    Json(json!({ "list": rows.collect::<Value>() }))
}

/// A JSON object that keeps the order of its fields. An empty one is `[]`, as at Nadeo.
struct OrderedFields(Vec<(String, String)>);

impl Serialize for OrderedFields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.is_empty() {
            return self.0.serialize(serializer);
        }
        serializer.collect_map(self.0.iter().map(|(key, text)| (key, text)))
    }
}

async fn display_names(world: World, params: Params) -> ApiResult<OrderedFields> {
    if params.list("accountId").len() > MOST_NAMES {
        return Err(ApiError::invalid("accountId", "Give 50 IDs at most."));
    }
    let known = params.players("accountId", world)?.into_iter();
    let names = known.filter_map(|(id, n)| Some((id, world.style.player_name(n)?)));
    Ok(Json(OrderedFields(names.collect())))
}

async fn account_ids(world: World, params: Params) -> Json<OrderedFields> {
    let names: BTreeSet<&str> = params.list("displayName").into_iter().collect();
    let ids = names
        .into_iter()
        .filter_map(|name| Some((name.to_owned(), account_id(world.player_named(name)?))));
    Json(OrderedFields(ids.collect()))
}
