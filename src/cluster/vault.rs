//! One token pair and one back-off for all replicas, with a lease on renewing it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::BoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use super::link::{Link, unique_id};
use super::protocol::Want;
use super::scripts;
use super::seal::Seal;
use crate::clock::{Clock, millis};
use crate::tokens::{Backoff, Lease, Saved, TokenPair, Vault, VaultFuture, VaultKey};

/// Its holder extends a lease all along, so a killed or frozen one is replaced this soon.
const LEASE: Duration = Duration::from_secs(2);
const DAY_MS: i64 = 86_400_000;
const SYNC_EVERY: Duration = Duration::from_millis(500);

pub(crate) struct SharedVault {
    link: Arc<Link>,
    clock: Clock,
    /// Serves while Redis is away, and across a restart of everything.
    local: Arc<dyn Vault>,
    /// For each audience, the stamp last given to `local`.
    local_stamps: [AtomicU64; 3],
}

#[derive(Clone)]
struct LeaseHandle {
    link: Arc<Link>,
    key: String,
    /// Unique to one lease, which makes it the fencing token.
    holder: String,
}

struct SharedLease(LeaseHandle);

#[derive(Clone, Copy)]
enum LeaseAction {
    Take,
    Extend,
    Release,
}

impl LeaseAction {
    /// As lease.lua knows it.
    fn name(self) -> &'static str {
        match self {
            Self::Take => "take",
            Self::Extend => "extend",
            Self::Release => "release",
        }
    }
}

impl SharedVault {
    pub(crate) fn new(link: Arc<Link>, clock: Clock, local: Arc<dyn Vault>) -> Self {
        Self {
            link,
            clock,
            local,
            local_stamps: [u64::MAX; 3].map(AtomicU64::new),
        }
    }

    /// Times are stored on Redis's clock, since the replicas' own may differ.
    async fn sync_redis(&self, vault_key: &VaultKey, mine: &TokenPair) -> Option<TokenPair> {
        let saved = mine.save(self.clock.now(), self.redis_ms());
        let keep_ms = saved
            .ends_ms()
            .saturating_sub(self.redis_ms())
            .clamp(60_000, 30 * DAY_MS);
        let stored: Saved = self
            .exchange("chain", vault_key, mine.stamp, &saved, keep_ms)
            .await?;
        let pair = stored.restore(self.clock.now(), self.redis_ms());
        (pair.stamp > mine.stamp).then_some(pair)
    }

    /// Stores `mine` under seal, or gives what is there if that has a higher stamp.
    async fn exchange<T: Serialize + DeserializeOwned>(
        &self,
        kind: &str,
        vault_key: &VaultKey,
        stamp: u64,
        mine: &T,
        keep_ms: i64,
    ) -> Option<T> {
        let seal = Seal::new(vault_key);
        let mut call = scripts::SYNC.key(self.link.key(&format!("{kind}:{}", seal.name)));
        call.arg(stamp)
            .arg(seal.close(serde_json::to_vec(mine).ok()?)?)
            .arg(keep_ms);
        let mut sealed = self.link.invoke::<Option<Vec<u8>>>(&call).await??;
        serde_json::from_slice(seal.open(&mut sealed)?).ok()
    }

    fn redis_ms(&self) -> i64 {
        millis(self.link.state.lock().share.redis_time(Instant::now()))
    }
}

impl Vault for SharedVault {
    fn sync<'a>(
        &'a self,
        vault_key: &'a VaultKey,
        mine: &'a TokenPair,
    ) -> VaultFuture<'a, TokenPair> {
        Box::pin(async move {
            self.link.started().await;
            let shared = self.sync_redis(vault_key, mine).await;
            let best = shared.as_ref().unwrap_or(mine);
            let local_stamp = &self.local_stamps[vault_key.audience as usize];
            let is_saved = local_stamp.swap(best.stamp, Relaxed) == best.stamp;
            if is_saved && self.local.problem().is_none() && self.link.state.lock().is_up() {
                return shared;
            }
            let local = self.local.sync(vault_key, best).await;
            local.or(shared)
        })
    }

    fn sync_backoff<'a>(
        &'a self,
        vault_key: &'a VaultKey,
        mine: &'a Backoff,
    ) -> VaultFuture<'a, Backoff> {
        Box::pin(async move {
            let saved = mine.save(self.clock.now(), self.redis_ms());
            let stored = self
                .exchange("backoff", vault_key, mine.stamp, &saved, DAY_MS)
                .await;
            let shared = stored.map(|stored| stored.restore(self.clock.now(), self.redis_ms()));
            let local = self
                .local
                .sync_backoff(vault_key, shared.as_ref().unwrap_or(mine))
                .await;
            local.or(shared)
        })
    }

    fn lease<'a>(
        &'a self,
        vault_key: &'a VaultKey,
        waited: Duration,
    ) -> VaultFuture<'a, Box<dyn Lease>> {
        Box::pin(async move {
            // If Redis was emptied a moment ago, this is how we learn of it.
            let is_up = self.link.ask(Want::Nothing).await.is_some();
            if self.link.state.lock().holds_renewals(Instant::now()) {
                return None;
            }
            if !is_up {
                return self.local.lease(vault_key, waited).await;
            }
            let key = self
                .link
                .key(&format!("lease:{}", Seal::new(vault_key).name));
            let handle = LeaseHandle {
                link: Arc::clone(&self.link),
                key,
                holder: unique_id(),
            };
            handle.run(LeaseAction::Take).await.filter(|held| *held)?;
            Some(Box::new(SharedLease(handle)) as _)
        })
    }

    fn sync_every(&self) -> Option<Duration> {
        Some(SYNC_EVERY)
    }

    fn problem(&self) -> Option<String> {
        self.link.state.lock().outage.clone()
    }
}

impl LeaseHandle {
    /// False if the lease is not ours, and `None` if Redis is away.
    async fn run(&self, action: LeaseAction) -> Option<bool> {
        let mut call = scripts::LEASE.key(&self.key);
        call.arg(action.name()).arg(&self.holder).arg(millis(LEASE));
        self.link.invoke(&call).await
    }
}

impl Lease for SharedLease {
    fn extend(&self) -> BoxFuture<'_, bool> {
        Box::pin(async { self.0.run(LeaseAction::Extend).await.unwrap_or(true) })
    }
}

impl Drop for SharedLease {
    fn drop(&mut self) {
        let handle = self.0.clone();
        tokio::spawn(async move { handle.run(LeaseAction::Release).await });
    }
}
