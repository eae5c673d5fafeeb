//! What handlers take from a request.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::Extension;
use axum::extract::FromRequestParts;
use axum::extract::rejection::ExtensionRejection;
use http::request::Parts;

use super::error::ApiError;
use crate::simulator::Seen;
use crate::simulator::data::{is_uuid, knows_uid, knows_uuid};

/// The request as it arrived, before it was rewritten for routing.
pub(super) type Original = Extension<Arc<Seen>>;

/// Unix time on Nadeo's clock when the request arrived.
#[derive(Clone, Copy)]
pub(super) struct Now(pub(super) u64);

/// The query's pairs, in order, since a name may be repeated.
pub(super) struct Params(Vec<(String, String)>);

impl<S: Send + Sync> FromRequestParts<S> for Params {
    type Rejection = ExtensionRejection;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Self::Rejection> {
        let seen = Original::from_request_parts(parts, state).await?;
        let pairs = form_urlencoded::parse(seen.query().as_bytes());
        Ok(Self(pairs.into_owned().collect()))
    }
}

impl Params {
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    }

    /// `name=a,b`, or `name[]=a&name[]=b`.
    pub(super) fn list(&self, name: &str) -> Vec<&str> {
        let repeated = self
            .0
            .iter()
            .filter(|(key, _)| key.strip_suffix("[]") == Some(name))
            .map(|(_, id)| id.as_str());
        self.get(name)
            .into_iter()
            .flat_map(|list| list.split(','))
            .chain(repeated)
            .collect()
    }

    /// The known ones, in an order of their own. One malformed ID fails the whole request.
    pub(super) fn uuids(&self, name: &str, most: usize) -> Result<BTreeSet<String>, ApiError> {
        let ids = self.list(name);
        if ids.is_empty() || ids.len() > most || !ids.iter().all(|id| is_uuid(id)) {
            return Err(ApiError::invalid());
        }
        Ok(ids
            .into_iter()
            .filter(|id| knows_uuid(id))
            .map(str::to_ascii_lowercase)
            .collect())
    }

    /// The known ones. Malformed UIDs are passed over.
    pub(super) fn uids(&self, most: usize) -> Result<BTreeSet<&str>, ApiError> {
        let uids = self.list("mapUidList");
        if uids.len() > most {
            return Err(ApiError::invalid());
        }
        Ok(uids.into_iter().filter(|uid| knows_uid(uid)).collect())
    }
}
