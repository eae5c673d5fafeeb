//! Ubisoft's `/v3/profiles?profileId=…`, where old tools get players' names.
//!
//! Such a tool first has Core's web identities turn account IDs into profile IDs. The proxy notes
//! those as they pass, turns them back, and asks for the accounts' display names.

mod store;

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, ETAG};
use http::uri::PathAndQuery;
use http::{Response, StatusCode};
use serde::Deserialize;
use serde_json::json;

use self::store::{Id, Identity, ProfileStore};
use crate::error::Error;
use crate::nadeo::{Api, Audience};
use crate::tokens::{self, TokenError};
use crate::upstream::{Call, UpstreamError};
use crate::wire::{self, Body, Buffered};

pub(crate) const PATH: &str = "/v3/profiles";
pub(crate) const NAMES_PATH: &str = "/api/display-names";
const MAX_ANSWER: usize = 4 << 20;

pub(crate) struct Profiles {
    store: ProfileStore,
    tokens: Arc<tokens::TokenStore>,
}

/// The profiles that were asked for and are known, in the order asked.
pub(crate) struct KnownProfiles(Vec<Identity>);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    account_id: String,
    uid: Option<String>,
}

impl Profiles {
    pub(crate) fn new(state_dir: Option<PathBuf>, tokens: Arc<tokens::TokenStore>) -> Self {
        Self {
            store: ProfileStore::new(state_dir),
            tokens,
        }
    }

    pub(crate) fn are_named_by(call: &Call) -> bool {
        call.api() == Api::Core && call.target.path().starts_with("/webidentities")
    }

    /// Notes the web identities in an answer, before the tool can ask about them or end.
    pub(crate) async fn note(&self, answer: &mut Response<Body>) -> Result<(), Error> {
        let Some(bytes) = read(answer).await? else {
            return Ok(());
        };
        let rows: Vec<Row> = serde_json::from_slice(&bytes).unwrap_or_default();
        // The IDs of the consoles and Steam are no UUIDs.
        let identities = rows.iter().filter_map(|row| {
            Some(Identity {
                profile: Id::parse(row.uid.as_ref()?)?,
                account: Id::parse(&row.account_id)?,
            })
        });
        self.store.add(identities).await;
        Ok(())
    }

    pub(crate) async fn look_up(&self, profiles: Vec<Id>) -> Result<KnownProfiles, Error> {
        if !self.tokens.snapshot(Audience::OAuth).configured {
            return Err(UpstreamError::Token(TokenError::NoApplication).into());
        }
        Ok(KnownProfiles(self.store.find(profiles).await))
    }
}

/// Each well-formed profile ID in a query, once.
pub(crate) fn asked_for(query: &str) -> Result<Vec<Id>, Error> {
    let lists: Vec<_> = form_urlencoded::parse(query.as_bytes())
        .filter(|(name, _)| matches!(&**name, "profileId" | "profileIds"))
        .map(|(_, list)| list)
        .collect();
    if lists.is_empty() {
        return Err(Error::NotUbisoftLogin);
    }
    let mut seen = HashSet::new();
    let ids = lists.iter().flat_map(|list| list.split(','));
    let ids = ids.filter_map(|id| Id::parse(id.trim()));
    Ok(ids.filter(|id| seen.insert(*id)).collect())
}

impl KnownProfiles {
    /// `None` if no profile is known.
    pub(crate) fn names_target(&self) -> Result<Option<PathAndQuery>, Error> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let accounts = self
            .0
            .iter()
            .map(|it| format!("accountId[]={}", it.account));
        let target = format!("{NAMES_PATH}?{}", accounts.collect::<Vec<_>>().join("&"));
        let target = target.try_into().map_err(|_| UpstreamError::TargetTooLong);
        Ok(Some(target?))
    }

    /// Turns the display names into Ubisoft's answer. A failure stays as it is.
    pub(crate) async fn answer(&self, mut names: Response<Body>) -> Result<Response<Body>, Error> {
        let Some(bytes) = read(&mut names).await? else {
            return Ok(names);
        };
        // With no name known, Nadeo sends `[]` for an object.
        let by_account: HashMap<String, String> = match serde_json::from_slice(&bytes) {
            Ok(by_account) => by_account,
            Err(_) if bytes.trim_ascii() == b"[]" => HashMap::new(),
            Err(_) => return Err(Error::UnreadableNames),
        };
        let profiles = self.0.iter().filter_map(|identity| {
            let name = by_account.get(&identity.account.to_string())?;
            let id = identity.profile.to_string();
            Some(json!({
                "profileId": id,
                "userId": id,
                "platformType": "uplay",
                "idOnPlatform": id,
                "nameOnPlatform": name,
            }))
        });
        let body = json!({ "profiles": profiles.collect::<Vec<_>>() });
        for stale in [CONTENT_LENGTH, ETAG] {
            names.headers_mut().remove(stale);
        }
        Ok(names.map(|_| body.to_string().into()))
    }
}

/// The body of a good answer, which keeps it too.
async fn read(answer: &mut Response<Body>) -> Result<Option<Bytes>, Error> {
    if answer.status() != StatusCode::OK {
        return Ok(None);
    }
    let body = answer.body_mut();
    let buffered = wire::buffer(std::mem::take(body), MAX_ANSWER).await;
    match buffered.map_err(|error| Error::Unreachable(format!("{error}; try again")))? {
        Buffered::Whole(bytes) => {
            *body = bytes.clone().into();
            Ok(Some(bytes))
        }
        Buffered::TooLarge(unread) => {
            *body = unread;
            Ok(None)
        }
    }
}
