//! Downloads. A link redirects, as Nadeo's do, to some lines of text that name it.

use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::routing::any;

use super::error::ApiError;
use crate::simulator::message::{NadeoResponse, answer};
use crate::simulator::state::NadeoState;
use crate::simulator::world::ids::{SKIN, is_uuid};
use crate::simulator::world::lookup::World;

/// The host of the links in answers.
pub(super) const LINKS: &str = "https://core.trackmania.nadeo.live";
/// In place of Nadeo's CDN. It is an API's host, so that a tool reaches it through the proxy.
const STORE: &str = "https://live-services.trackmania.nadeo.live/simulated-files";
const KINDS: [&str; 4] = ["map", "thumbnail", "replay", "skin"];
/// A file is about 10 kB.
const LINES: usize = 100;

/// They need no token.
pub(super) fn links() -> Router<Arc<NadeoState>> {
    let link = |kind: &'static str, exists: fn(World, &str) -> bool| {
        any(move |world: World, Path(id): Path<String>| async move {
            if !exists(world, &id) {
                return Err(ApiError::not_found("core"));
            }
            Ok(redirect(kind, &id))
        })
    };
    let is_map = |world: World, id: &str| world.map_by_id(id).is_some();
    let is_skin = |world: World, id: &str| world.uuid_number(id, SKIN).is_some();
    Router::new()
        .route("/maps/{id}/file", link("map", is_map))
        .route("/maps/{id}/thumbnail.jpg", link("thumbnail", is_map))
        .route("/storageObjects/{id}", link("map", is_map))
        .route("/skins/{id}/file", link("skin", is_skin))
}

pub(super) fn redirect(kind: &str, id: &str) -> NadeoResponse {
    let location = format!("{STORE}/{kind}/{}", id.to_ascii_lowercase());
    answer(307, &[("location", &location)], "")
}

/// It needs no token.
pub(super) fn store() -> Router<Arc<NadeoState>> {
    Router::new().route("/simulated-files/{kind}/{id}", any(file))
}

async fn file(Path((kind, id)): Path<(String, String)>) -> Result<NadeoResponse, ApiError> {
    if !KINDS.contains(&kind.as_str()) || !is_uuid(&id) {
        return Err(ApiError::not_found("live"));
    }
    let line = format!("This is not a game file. It stands for the simulated {kind} {id}.\n");
    let headers = [("content-type", "application/octet-stream")];
    Ok(answer(200, &headers, line.repeat(LINES)))
}
