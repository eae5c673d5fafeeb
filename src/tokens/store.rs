//! Where requests find their token, with no lock, and wait for one when there is none.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::snapshot::{AccessToken, Account, Snapshot, TokenError};
use crate::clock::Clock;
use crate::nadeo::Audience;

/// After a failure, a caller waits for the tries that are due within this time.
const PATIENCE: Duration = Duration::from_secs(3);

pub(crate) struct TokenStore {
    cells: [Cell; 3],
    clock: Clock,
    /// The longest that a request waits for a renewal.
    max_wait: Duration,
    closing: CancellationToken,
}

#[derive(Default)]
struct Cell {
    snapshot: ArcSwap<Snapshot>,
    /// Each request that waits holds a receiver.
    changed: watch::Sender<()>,
    /// Has the keeper look at the clock and in the vault.
    wake_keeper: Notify,
    /// The serial of the token that Nadeo turns down.
    rejected: AtomicU64,
    /// Set at the first use. A keeper that can log in renews nothing before that.
    is_needed: AtomicBool,
    /// Asks the keeper to end its back-off.
    ends_backoff: AtomicBool,
}

impl TokenStore {
    pub(crate) fn new(clock: Clock, max_wait: Duration, closing: CancellationToken) -> Arc<Self> {
        Arc::new(Self {
            cells: Default::default(),
            clock,
            max_wait,
            closing,
        })
    }

    /// The token to send now. An expired one is never handed out.
    pub(crate) fn current(&self, audience: Audience) -> Result<Arc<AccessToken>, TokenError> {
        let snapshot = self.cell(audience).snapshot.load();
        snapshot.usable(audience, self.clock.now()).cloned()
    }

    /// From now on, this audience's token is kept fresh.
    pub(crate) fn need(&self, audience: Audience) {
        let cell = self.cell(audience);
        if !cell.is_needed.swap(true, Relaxed) {
            cell.wake_keeper.notify_one();
        }
    }

    pub(super) fn is_needed(&self, audience: Audience) -> bool {
        self.cell(audience).is_needed.load(Relaxed)
    }

    /// Waits for a renewal that is under way, or due within seconds.
    pub(crate) async fn wait(&self, audience: Audience) -> Result<Arc<AccessToken>, TokenError> {
        self.need(audience);
        match self.current(audience) {
            // Boxed, so that every request need not carry room for this rare wait.
            Err(_) => Box::pin(self.wait_for(audience, |_| true)).await,
            token => token,
        }
    }

    /// Nadeo turns this token down. However many requests say so, it is renewed once. It goes on
    /// serving meanwhile, since the fault may be Nadeo's.
    pub(crate) fn reject(&self, audience: Audience, token: &AccessToken) {
        let cell = self.cell(audience);
        cell.rejected.fetch_max(token.serial.0, Relaxed);
        cell.wake_keeper.notify_one();
    }

    /// Like [`Self::wait`], but a rejected token will not do.
    pub(crate) async fn wait_for_accepted(
        &self,
        audience: Audience,
    ) -> Result<Arc<AccessToken>, TokenError> {
        let is_accepted = |token: &AccessToken| !self.is_rejected(audience, token);
        match self.current(audience) {
            Ok(token) if is_accepted(&token) => Ok(token),
            _ => self.wait_for(audience, is_accepted).await,
        }
    }

    /// Nadeo takes the token after all.
    pub(crate) fn accept(&self, audience: Audience) {
        let cell = self.cell(audience);
        if cell.rejected.swap(0, Relaxed) > 0 {
            cell.wake_keeper.notify_one();
        }
    }

    /// Only the demo's reset does this.
    pub(crate) fn end_backoffs(&self) {
        for cell in &self.cells {
            cell.rejected.store(0, Relaxed);
            cell.ends_backoff.store(true, Relaxed);
            cell.wake_keeper.notify_one();
        }
    }

    /// True once after each call of [`Self::end_backoffs`].
    pub(super) fn take_end_of_backoff(&self, audience: Audience) -> bool {
        self.cell(audience).ends_backoff.swap(false, Relaxed)
    }

    pub(crate) fn is_rejected(&self, audience: Audience, token: &AccessToken) -> bool {
        token.serial.0 <= self.cell(audience).rejected.load(Relaxed)
    }

    /// The keeper always gets a turn, since the clock may have jumped or the vault have a newer token.
    async fn wait_for(
        &self,
        audience: Audience,
        will_do: impl Fn(&AccessToken) -> bool,
    ) -> Result<Arc<AccessToken>, TokenError> {
        let cell = self.cell(audience);
        let mut changed = cell.changed.subscribe();
        cell.wake_keeper.notify_one();
        let found = || self.current(audience).ok().filter(|token| will_do(token));
        let watch = async {
            let mut patience = None;
            while changed.changed().await.is_ok() && found().is_none() {
                let snapshot = self.snapshot(audience);
                let now = self.clock.now();
                let is_worth_it = match snapshot.next_renewal {
                    Some(next) if next <= now => true,
                    Some(next) => {
                        !snapshot.is_refused && next <= *patience.get_or_insert(now + PATIENCE)
                    }
                    None => false,
                };
                if !is_worth_it {
                    break;
                }
            }
        };
        let watch = timeout(self.max_wait, watch);
        self.closing.run_until_cancelled(watch).await;
        found().ok_or_else(|| self.snapshot(audience).why_not(audience, self.clock.now()))
    }

    /// Whether every audience in use has a token, other than a rejected one that it cannot replace.
    pub(crate) fn ready(&self) -> Result<(), TokenError> {
        let mut ready = Ok(());
        for audience in Audience::ALL {
            let snapshot = self.snapshot(audience);
            let is_good =
                |token: Arc<_>| snapshot.problem.is_none() || !self.is_rejected(audience, &token);
            let is_in_use = snapshot.configured && self.is_needed(audience);
            if is_in_use && !self.current(audience).is_ok_and(is_good) {
                self.cell(audience).wake_keeper.notify_one();
                ready = ready.and(Err(snapshot.why_not(audience, self.clock.now())));
            }
        }
        ready
    }

    /// Whose tokens these are, once one has been seen.
    pub(crate) fn account(&self) -> Option<Account> {
        Audience::ALL
            .into_iter()
            .find_map(|audience| self.snapshot(audience).account.clone())
    }

    pub(crate) fn snapshot(&self, audience: Audience) -> Arc<Snapshot> {
        self.cell(audience).snapshot.load_full()
    }

    pub(super) fn publish(&self, audience: Audience, snapshot: Snapshot) {
        let cell = self.cell(audience);
        cell.snapshot.store(Arc::new(snapshot));
        cell.changed.send_replace(());
    }

    pub(super) fn is_awaited(&self, audience: Audience) -> bool {
        self.cell(audience).changed.receiver_count() > 0
    }

    pub(super) async fn keeper_woken(&self, audience: Audience) {
        self.cell(audience).wake_keeper.notified().await;
    }

    fn cell(&self, audience: Audience) -> &Cell {
        &self.cells[audience as usize]
    }
}
