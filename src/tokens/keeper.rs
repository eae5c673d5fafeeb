//! The task that keeps one audience's token alive. It is the only writer of its part of the
//! store, so there is one renewal at a time.

use std::sync::Arc;
use std::time::Duration;

use secrecy::ExposeSecret;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::auth::{Auth, AuthError, Failure};
use super::backoff::Backoff;
use super::chain::Chain;
use super::credentials::{Credentials, Source};
use super::grace::{Grace, Reading};
use super::schedule::{self, Plan, Step};
use super::snapshot::{AccessToken, Account, Snapshot};
use super::store::Store;
use super::vault::{Lease, Vault};
use crate::budget::SHORT_PAUSE;
use crate::clock::format_duration;
use crate::nadeo::Audience;

/// Timers stand still while the machine sleeps, so none is set for longer than this.
const MAX_SLEEP: Duration = Duration::from_mins(1);
/// While the keeper waits for a lease or a slot.
const POLL: Duration = Duration::from_millis(200);
const HEARTBEAT: Duration = Duration::from_millis(500);
/// A token that a 401 replaces sooner than this continues a run of forced renewals.
const YOUNG: Duration = Duration::from_mins(10);

pub(crate) struct Keeper {
    audience: Audience,
    auth: Arc<Auth>,
    store: Arc<Store>,
    vault: Arc<dyn Vault>,
    closing: CancellationToken,
    source: Option<Source>,
    chain: Chain,
    /// The chain came from the vault, not from a renewal of this keeper's.
    is_adopted: bool,
    backoff: Backoff,
    grace: Grace,
    /// What requests are told.
    snapshot: Snapshot,
}

impl Keeper {
    pub(crate) fn new(
        audience: Audience,
        auth: Arc<Auth>,
        store: Arc<Store>,
        vault: Arc<dyn Vault>,
        credentials: &Credentials,
        closing: CancellationToken,
    ) -> Self {
        let mut keeper = Self {
            audience,
            auth,
            store,
            vault,
            closing,
            source: None,
            chain: Chain::default(),
            is_adopted: false,
            backoff: Backoff::default(),
            grace: Grace::default(),
            snapshot: Snapshot::default(),
        };
        keeper.take_credentials(credentials);
        // Requests may come before `run` has looked in the vault, and must know to wait.
        keeper.snapshot.next_renewal = Some(keeper.auth.clock.now());
        keeper.store.publish(audience, keeper.snapshot.clone());
        keeper
    }

    /// Runs until shutdown. A call that was already sent is finished and saved first.
    pub(crate) async fn run(mut self, mut credentials: watch::Receiver<Credentials>) {
        self.sync().await;
        while !self.closing.is_cancelled() {
            self.publish();
            let now = self.auth.clock.now();
            let wait = self.plan().map_or(MAX_SLEEP, |plan| plan.at.since(now));
            if wait.is_zero() {
                self.renew().await;
                continue;
            }
            let sync_every = self.vault.sync_every();
            tokio::select! {
                biased;
                () = self.closing.cancelled() => {}
                Ok(()) = credentials.changed() => self.take_credentials(&credentials.borrow_and_update()),
                () = self.store.cell(self.audience).wake_keeper.notified() => {}
                () = sleep(wait.min(sync_every.unwrap_or(MAX_SLEEP))) => if sync_every.is_none() {
                    continue;
                },
            }
            self.sync().await;
        }
    }

    fn take_credentials(&mut self, credentials: &Credentials) {
        let source = credentials.source(self.audience, &self.auth.urls);
        let old = std::mem::replace(&mut self.source, source).map(|source| source.owner);
        self.snapshot.configured = self.source.is_some();
        let Some(source) = &self.source else {
            self.chain = Chain::default();
            return;
        };
        self.snapshot.identity = Arc::clone(&source.identity);
        let old = old.filter(|old| old.id == source.owner.id);
        if old.is_none() {
            let clock = &self.auth.clock;
            self.chain = Chain::pasted(source, clock.now(), clock.unix_seconds());
        }
        if old.is_none_or(|old| old.secret.expose_secret() != source.owner.secret.expose_secret()) {
            self.backoff = Backoff::default();
        }
        if source.login.is_none() && source.refresh.is_none() {
            tracing::warn!(
                audience = self.audience.name(),
                "an access token alone serves until it expires; add its refresh token, or set `login` and `password`"
            );
        }
    }

    fn can_login(&self) -> bool {
        self.source
            .as_ref()
            .is_some_and(|source| source.login.is_some())
    }

    fn is_rejected(&self) -> bool {
        let token = self.snapshot.access.as_ref();
        token.is_some_and(|token| self.store.is_rejected(self.audience, token))
    }

    fn plan(&self) -> Option<Plan> {
        let at = Reading::of(&self.auth.clock);
        let chain = self.chain_in_use(at);
        let is_rejected = self.is_rejected();
        let mut plan =
            schedule::plan(&chain, &self.backoff, self.can_login(), is_rejected, at.now)?;
        let until = self.backoff.until(self.store.is_awaited(self.audience));
        plan.at = plan.at.max(until.unwrap_or(plan.at));
        Some(plan)
    }

    fn due(&self) -> Option<Step> {
        let plan = self.plan()?;
        (plan.at <= self.auth.clock.now()).then_some(plan.step)
    }

    /// The chain, with the clock's jumps forgiven if there is no way to a newer one.
    fn chain_in_use(&self, at: Reading) -> Chain {
        if self.can_login() || (self.chain.refresh.is_some() && self.backoff.why.is_none()) {
            return self.chain.clone();
        }
        self.grace.extend(&self.chain, self.is_rejected(), at)
    }

    async fn renew(&mut self) -> Option<()> {
        let lease = self.take_lease().await?;
        let heartbeat = async {
            loop {
                lease.extend().await;
                sleep(HEARTBEAT).await;
            }
        };
        tokio::select! {
            biased;
            never = heartbeat => never,
            done = self.renew_under(&*lease) => done,
        }
    }

    /// Looks in the vault first, as the lease's last holder may have done the work, or been refused.
    async fn renew_under(&mut self, lease: &dyn Lease) -> Option<()> {
        self.sync().await;
        let mut step = self.due()?;
        if lease.is_contested() && self.can_login() {
            // The stopped holder may have spent the refresh token.
            step = Step::Login;
        }
        let mut outcome = self.call(step, lease).await?;
        let is_refused = outcome
            .as_ref()
            .is_err_and(|error| error.kind == Failure::Refused);
        if step == Step::Refresh && is_refused && self.can_login() {
            let audience = self.audience.name();
            tracing::info!(audience, "the refresh was refused; logging in instead");
            step = Step::Login;
            outcome = self.call(step, lease).await?;
        }
        self.record(step, outcome);
        // Saved before it is used, so that no token in use can be lost to a crash.
        self.sync().await;
        Some(())
    }

    /// `None` if the need passed while another process had the lease.
    async fn take_lease(&mut self) -> Option<Box<dyn Lease>> {
        let since = Instant::now();
        loop {
            let owner = &self.source.as_ref()?.owner;
            if let Some(lease) = self.vault.lease(owner, since.elapsed()).await {
                return Some(lease);
            }
            self.closing.run_until_cancelled(sleep(POLL)).await?;
            self.sync().await;
            self.publish();
            self.due()?;
        }
    }

    /// `None` if it was not made, or another process's result stands.
    async fn call(&mut self, step: Step, lease: &dyn Lease) -> Option<Result<(), AuthError>> {
        let mut slot = std::pin::pin!(self.auth.budget.enqueue_urgent().wait());
        loop {
            match tokio::time::timeout(POLL, &mut slot).await {
                Ok(Ok(_)) if lease.extend().await => break,
                Ok(_) => return None,
                Err(_) => self.publish(),
            }
        }
        let mut chain = self.chain.clone();
        let source = self.source.as_ref()?;
        let outcome = self.auth.renew(step, source, &mut chain).await;
        self.snapshot.count(step, &outcome);
        // The fence: if the lease ran out meanwhile and its next holder renewed, that result stands.
        if !lease.extend().await && self.sync().await {
            return None;
        }
        self.chain = chain;
        Some(outcome)
    }

    fn record(&mut self, step: Step, outcome: Result<(), AuthError>) {
        let now = self.auth.clock.now();
        let audience = self.audience.name();
        let Err(error) = outcome else {
            // A run begins only with a token of our own, since a saved one may just have been revoked.
            let is_run = self.backoff.forced > 0 || !self.is_adopted;
            let old = self
                .snapshot
                .access
                .as_ref()
                .filter(|_| is_run && self.is_rejected());
            let young = old.filter(|old| now.since(old.born) < YOUNG);
            self.backoff
                .end(young.map_or(0, |_| self.backoff.forced.saturating_add(1)));
            self.is_adopted = false;
            let next = format_duration(self.chain.renew_at.since(now));
            return match step {
                Step::Refresh => {
                    tracing::info!(audience, "refreshed the token; next renewal in {next}")
                }
                Step::Login => tracing::info!(audience, "logged in; next renewal in {next}"),
            };
        };
        let is_repeat = error.kind == Failure::Unreachable && self.backoff.last == error.kind;
        self.backoff.fail(step, &error, self.chain.stamp > 0, now);
        if let Some(problem) = self.backoff.why.as_ref().filter(|_| !is_repeat) {
            let retry_in = self.plan().map(|plan| format_duration(plan.at.since(now)));
            tracing::warn!(
                audience,
                retry_in = retry_in.as_deref().unwrap_or("never"),
                "{problem}"
            );
        }
    }

    /// Saves what is new here, and takes up what is newer in the vault. True if the chain was.
    async fn sync(&mut self) -> bool {
        let Some(Source { owner, .. }) = &self.source else {
            return false;
        };
        let newer = self.vault.sync(owner, &self.chain).await;
        let is_newer = newer.is_some();
        if let Some(newer) = newer {
            tracing::info!(audience = self.audience.name(), "took up a saved token");
            // Another's failed refresh may have saved a new refresh token alone.
            if newer
                .access
                .as_ref()
                .is_some_and(|token| !self.chain.has_access(&token.jwt))
            {
                self.backoff.forget();
            }
            self.chain = newer;
            self.is_adopted = true;
        }
        if let Some(newer) = self.vault.sync_backoff(owner, &self.backoff).await {
            self.backoff = newer;
        }
        is_newer
    }

    fn publish(&mut self) {
        let at = Reading::of(&self.auth.clock);
        if !self.can_login() {
            self.forgive(at);
        }
        let chain = self.chain_in_use(at);
        self.snapshot.access =
            AccessToken::of(&chain, self.audience, self.snapshot.access.as_deref());
        let token = chain.access.as_ref().or(chain.refresh.as_ref());
        let token = token.filter(|_| self.audience != Audience::OAuth);
        self.snapshot.account = token.map(|token| Account::of(&token.jwt));
        self.snapshot.refresh_expires = chain.refresh.map(|token| token.expires);
        self.snapshot.next_renewal = self.plan().map(|plan| plan.at);
        self.snapshot.problem = self.backoff.why.clone();
        self.snapshot.is_refused = self.backoff.last == Failure::Refused;
        let pause = self.due().map(|_| self.auth.budget.paused_for());
        if let Some(pause) = pause.filter(|pause| *pause > SHORT_PAUSE) {
            self.snapshot.next_renewal = Some(at.now + pause);
            self.snapshot.problem =
                Some("Nadeo answered 429, and the renewal waits for that pause to end".into());
        }
        self.store.publish(self.audience, self.snapshot.clone());
    }

    /// With no password, old news must not stand in the way of the one token that there is.
    fn forgive(&mut self, at: Reading) {
        let has_jumped = self.grace.observe(&self.chain, at);
        if has_jumped {
            // Only a 401 from after the jump says whether the token outlived it.
            self.store.accept(self.audience);
        }
        let is_over = has_jumped && self.backoff.until(true) <= Some(at.now);
        // Nadeo may refuse a refresh for being early, which must not slow the one that is due.
        let due = self.chain.access.as_ref().map(|_| self.chain.renew_at);
        let was_early = self.backoff.last == Failure::Refused && Some(self.backoff.at) < due;
        if is_over || (was_early && due <= Some(at.now)) {
            self.backoff.forget();
        }
    }
}
