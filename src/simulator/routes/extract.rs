//! What handlers take from a request.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use axum::Extension;
use axum::extract::FromRequestParts;
use axum::extract::rejection::ExtensionRejection;
use http::request::Parts;

use super::error::ApiError;
use crate::simulator::message::Seen;
use crate::simulator::state::NadeoState;
use crate::simulator::world::ids::{LAST_NUMBER, LONGEST_UID, is_uuid};
use crate::simulator::world::lookup::World;

/// The request as it arrived, before it was rewritten for routing.
pub(super) type Original = Extension<Arc<Seen>>;

/// Unix time on Nadeo's clock when the request arrived.
#[derive(Clone, Copy)]
pub(super) struct ArrivalTime(pub(super) u64);

/// A request's query.
pub(super) struct Params {
    /// In order, since a name may be repeated.
    pairs: Vec<(String, String)>,
    is_core: bool,
}

impl<S: Send + Sync> FromRequestParts<S> for Params {
    type Rejection = ExtensionRejection;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Self::Rejection> {
        let seen = Original::from_request_parts(parts, state).await?;
        let pairs = form_urlencoded::parse(seen.query().as_bytes());
        Ok(Self {
            pairs: pairs.into_owned().collect(),
            is_core: seen.api == "core",
        })
    }
}

impl Params {
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.pairs
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.pairs.iter().map(|(name, _)| name.as_str())
    }

    /// `name=a,b`, or `name[]=a&name[]=b`.
    pub(super) fn list(&self, name: &str) -> Vec<&str> {
        let repeated = self
            .pairs
            .iter()
            .filter(|(key, _)| key.strip_suffix("[]") == Some(name))
            .map(|(_, id)| id.as_str());
        self.get(name)
            .into_iter()
            .flat_map(|list| list.split(','))
            .chain(repeated)
            .collect()
    }

    /// Without repeats. Core sorts its items by ID, and the other APIs keep the order asked.
    fn in_order(&self, mut ids: Vec<String>) -> Vec<String> {
        let mut listed = HashSet::new();
        ids.retain(|id| listed.insert(id.clone()));
        if self.is_core {
            ids.sort_unstable();
        }
        ids
    }

    /// One malformed ID fails the whole request.
    pub(super) fn uuids(&self, name: &str) -> Result<Vec<String>, ApiError> {
        let ids = self.list(name);
        if ids.is_empty() {
            return Err(ApiError::invalid(name, "It is required."));
        }
        if !ids.iter().all(|id| is_uuid(id)) {
            return Err(ApiError::invalid(name, "Each ID must be a UUID."));
        }
        Ok(self.in_order(ids.into_iter().map(str::to_ascii_lowercase).collect()))
    }

    /// The first `most` of `mapUidList`. On Core, one that is too long fails the whole request.
    pub(super) fn map_uids(&self, most: usize) -> Result<Vec<String>, ApiError> {
        let uids = self.list("mapUidList");
        if self.is_core && uids.iter().any(|uid| uid.len() > LONGEST_UID) {
            return Err(ApiError::not_map_uid("mapUidList"));
        }
        Ok(self.in_order(uids.into_iter().take(most).map(str::to_owned).collect()))
    }

    /// The IDs that name a player, each with the player's number.
    pub(super) fn players(&self, name: &str, world: World) -> Result<Vec<(String, u64)>, ApiError> {
        let ids = self.uuids(name)?.into_iter();
        Ok(ids
            .filter_map(|id| world.player(&id).map(|n| (id, n)))
            .collect())
    }

    pub(super) fn number(&self, name: &str) -> Option<u64> {
        self.get(name)?.parse().ok()
    }

    pub(super) fn is_true(&self, name: &str) -> bool {
        matches!(self.get(name), Some("true" | "1"))
    }

    pub(super) fn length(&self, usual: u64, most: u64) -> u64 {
        self.number("length").unwrap_or(usual).min(most)
    }

    /// The places among `total` that `offset` and `length` ask for.
    pub(super) fn page(&self, usual: u64, most: u64, total: u64) -> Range<u64> {
        let start = self.number("offset").unwrap_or(0).min(total);
        start..total.min(start.saturating_add(self.length(usual, most)))
    }

    /// The items that `offset` and `length` ask for.
    pub(super) fn page_of<'a, T>(&self, usual: u64, most: u64, all: &'a [T]) -> &'a [T] {
        let page = self.page(usual, most, all.len() as u64);
        &all[page.start as usize..page.end as usize]
    }
}

impl FromRequestParts<Arc<NadeoState>> for World {
    type Rejection = ExtensionRejection;

    async fn from_request_parts(
        parts: &mut Parts,
        state: &Arc<NadeoState>,
    ) -> Result<Self, Self::Rejection> {
        let Extension(ArrivalTime(now)) = Extension::from_request_parts(parts, state).await?;
        Ok(state.world(now))
    }
}

/// A segment that is no number gives 404, since it may name a route that is not simulated.
pub(super) fn path_number(api: &str, segment: &str) -> Result<u64, ApiError> {
    let number = segment.parse().ok().filter(|&number| number <= LAST_NUMBER);
    number.ok_or(ApiError::unknown_route(api))
}

/// Null if the body is not JSON.
pub(super) fn json_body(seen: &Seen) -> serde_json::Value {
    serde_json::from_slice(&seen.body).unwrap_or_default()
}
