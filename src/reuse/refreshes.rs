//! Which stale copies are being refreshed in the background, and which must wait after a failure.

use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::cache::CacheKey;
use crate::upstream::Class;

/// For each client. Past this, a stale copy is served and not yet refreshed.
const MAX_REFRESHES: usize = 256;
/// Between these, a refresh waits for as long as it has been failing.
const MIN_WAIT: Duration = Duration::from_secs(5);
const MAX_WAIT: Duration = Duration::from_mins(1);

/// By client, so that a slow one holds up no other. One with no refreshes is removed.
#[derive(Default)]
pub(super) struct Refreshes(Mutex<HashMap<String, HashMap<CacheKey, Refresh>>>);

#[derive(Default)]
struct Refresh {
    failing_since: Option<Instant>,
    /// `None` while it is under way.
    next_try: Option<Instant>,
}

impl Refreshes {
    /// Whether a refresh is to start now.
    pub(super) fn begin(&self, client: &str, key: &CacheKey) -> bool {
        let now = Instant::now();
        let mut clients = self.0.lock();
        let refreshes = clients.entry(client.into()).or_default();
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

    pub(super) fn is_failing(&self, client: &str, key: &CacheKey) -> bool {
        let clients = self.0.lock();
        let refresh = clients.get(client).and_then(|refreshes| refreshes.get(key));
        refresh.is_some_and(|refresh| refresh.failing_since.is_some())
    }

    pub(super) fn end(&self, client: &str, key: CacheKey, class: Class) {
        let now = Instant::now();
        let mut clients = self.0.lock();
        let refreshes = clients.entry(client.into()).or_default();
        if let Some(mut refresh) = refreshes.remove(&key)
            && class.slows_refreshes()
        {
            let since = *refresh.failing_since.get_or_insert(now);
            refresh.next_try = Some(now + (now - since).clamp(MIN_WAIT, MAX_WAIT));
            refreshes.insert(key, refresh);
        }
        if refreshes.is_empty() {
            clients.remove(client);
        }
    }
}
