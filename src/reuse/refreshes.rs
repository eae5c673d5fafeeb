//! Which stale copies are being refreshed in the background, and which must wait after a failure.

use std::time::Duration;

use foldhash::HashMap;
use http::StatusCode;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::cache::CacheKey;
use super::cache_status::Served;
use crate::upstream::UpstreamError;
use crate::wire;

/// Past this, a stale copy is served and not yet refreshed.
const MAX_REFRESHES: usize = 256;
/// Between these, a refresh waits for as long as it has been failing.
const MIN_WAIT: Duration = Duration::from_secs(5);
const MAX_WAIT: Duration = Duration::from_mins(1);

/// A copy, and the client on whose turn it is refreshed, so that a slow one holds up no other.
pub(super) type RefreshKey = (CacheKey, String);

#[derive(Default)]
pub(super) struct Refreshes(Mutex<HashMap<RefreshKey, Refresh>>);

#[derive(Default)]
struct Refresh {
    failing_since: Option<Instant>,
    /// `None` while it is under way.
    next_try: Option<Instant>,
}

impl Refreshes {
    /// Whether a refresh is to start now.
    pub(super) fn begin(&self, key: &RefreshKey) -> bool {
        let now = Instant::now();
        let mut refreshes = self.0.lock();
        if let Some(refresh) = refreshes.get_mut(key) {
            return refresh.next_try.take_if(|due| *due <= now).is_some();
        }
        if refreshes.len() >= MAX_REFRESHES {
            refreshes.retain(|_, refresh| refresh.next_try.is_none_or(|due| now < due));
        }
        let has_room = refreshes.len() < MAX_REFRESHES;
        if has_room {
            refreshes.insert(key.clone(), Refresh::default());
        }
        has_room
    }

    pub(super) fn end(&self, key: RefreshKey, answered: &Result<Served, UpstreamError>) {
        let has_failed = match answered {
            Ok(Served { response, .. }) => {
                response.status() != StatusCode::OK || wire::is_web_page(response.headers())
            }
            // One that got no slot has cost Nadeo nothing.
            Err(error) => !matches!(error, UpstreamError::Budget(_) | UpstreamError::Held(_)),
        };
        let now = Instant::now();
        let mut refreshes = self.0.lock();
        if let Some(mut refresh) = refreshes.remove(&key)
            && has_failed
        {
            let since = *refresh.failing_since.get_or_insert(now);
            refresh.next_try = Some(now + (now - since).clamp(MIN_WAIT, MAX_WAIT));
            refreshes.insert(key, refresh);
        }
    }
}
