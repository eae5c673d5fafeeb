//! The task that keeps one audience's token alive. It is the only writer of its part of the
//! store, so there is one renewal at a time.

use std::sync::Arc;

use std::time::Duration;

use http::HeaderValue;
use secrecy::ExposeSecret;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::auth::{Auth, AuthError};
use super::chain::Chain;
use super::credentials::Credentials;
use super::credentials::Source;
use super::grace::{Grace, Reading};
use super::schedule::{Plan, Schedule, Step};
use super::store::{AccessToken, Account, Rejection, Snapshot, Store};
use super::vault::{Lease, LocalLease, Vault};
use crate::budget::SHORT_PAUSE;
use crate::clock::format_duration;
use crate::nadeo::Audience;

/// Timers stand still while the machine sleeps, so none is set for longer than this.
const MAX_SLEEP: Duration = Duration::from_mins(1);
const FIRST_LEASE_RETRY: Duration = Duration::from_millis(100);
const LONGEST_LEASE_RETRY: Duration = Duration::from_secs(2);
const PAUSE_CHECK: Duration = Duration::from_millis(200);

pub(crate) struct Keeper {
    audience: Audience,
    auth: Arc<Auth>,
    store: Arc<Store>,
    vault: Arc<dyn Vault>,
    credentials: watch::Receiver<Credentials>,
    closing: CancellationToken,
    source: Option<Source>,
    chain: Chain,
    grace: Grace,
    schedule: Schedule,
    /// What requests are told.
    snapshot: Snapshot,
    serial: u64,
    /// The chain came from the vault, not from a renewal of this keeper's.
    is_adopted: bool,
}

impl Keeper {
    pub(crate) fn new(
        audience: Audience,
        auth: Arc<Auth>,
        store: Arc<Store>,
        vault: Arc<dyn Vault>,
        credentials: watch::Receiver<Credentials>,
        closing: CancellationToken,
    ) -> Self {
        // Requests may come before `run` does, and must know to wait.
        let source = credentials.borrow().source(audience, &auth.urls);
        let snapshot = Snapshot {
            configured: source.is_some(),
            identity: source.map(|source| source.identity).unwrap_or_default(),
            next_renewal: Some(auth.clock.now()),
            ..Snapshot::default()
        };
        store.publish(audience, snapshot.clone());

        Self {
            audience,
            auth,
            store,
            vault,
            credentials,
            closing,
            source: None,
            chain: Chain::default(),
            grace: Grace::default(),
            schedule: Schedule::default(),
            snapshot,
            serial: 0,
            is_adopted: false,
        }
    }

    /// Runs until shutdown. A call that was already sent is finished and saved first.
    pub(crate) async fn run(mut self) {
        self.read_credentials().await;
        let mut synced = Instant::now();
        while !self.closing.is_cancelled() {
            self.publish();
            let wait = self
                .plan()
                .map_or(MAX_SLEEP, |plan| plan.at.since(self.auth.clock.now()));
            if wait.is_zero() {
                self.renew().await;
                continue;
            }
            let next_sync = self.vault.sync_every().map(|every| synced + every);
            tokio::select! {
                biased;
                () = self.closing.cancelled() => {}
                Ok(()) = self.credentials.changed() => self.read_credentials().await,
                () = sleep_until(next_sync.unwrap_or(synced)), if next_sync.is_some() => {
                    self.sync().await;
                    synced = Instant::now();
                }
                () = sleep(wait.min(MAX_SLEEP)) => {}
                () = self.store.cell(self.audience).wake_keeper.notified() => {}
            }
        }
        // In case the last save failed.
        self.sync().await;
    }

    async fn read_credentials(&mut self) {
        let source = self
            .credentials
            .borrow_and_update()
            .source(self.audience, &self.auth.urls);
        let id = |source: &Option<Source>| source.as_ref().map(|source| source.owner.id.clone());
        let is_same_owner = id(&source) == id(&self.source);
        if !is_same_owner {
            let clock = &self.auth.clock;
            let pasted = source
                .as_ref()
                .map(|source| Chain::pasted(source, clock.now(), clock.unix_seconds()));
            self.chain = pasted.unwrap_or_default();
        }
        if is_same_owner && secret(source.as_ref()) == secret(self.source.as_ref()) {
            self.schedule.restart();
        } else {
            let can_login = source.as_ref().is_some_and(|source| source.login.is_some());
            self.schedule = Schedule::new(can_login);
        }
        self.snapshot.problem = None;
        self.source = source;
        self.sync().await;
        if self.source.is_some() && self.plan().is_none() {
            tracing::warn!(
                audience = self.audience.name(),
                "an access token alone serves until it expires; add its refresh token, or set `login` and `password`"
            );
        }
    }

    fn plan(&self) -> Option<Plan> {
        let at = Reading::of(&self.auth.clock);
        self.schedule
            .plan(&self.chain_in_use(at), self.is_rejected(), at.now)
    }

    /// The chain, with the clock's jumps forgiven if there is no way to a newer one.
    fn chain_in_use(&self, at: Reading) -> Chain {
        if self.schedule.cannot_renew(&self.chain) {
            self.grace.extend(&self.chain, self.is_rejected(), at)
        } else {
            self.chain.clone()
        }
    }

    fn observe_clock(&mut self, at: Reading) {
        if self.schedule.can_login() {
            self.snapshot.jumps = None;
            return;
        }
        self.grace.observe(&self.chain, at);
        let before = self.snapshot.jumps.replace(at.jumps);
        if before.is_some_and(|before| before.forward < at.jumps.forward) {
            // Only a 401 from after the jump says whether the token outlived it.
            *self.store.cell(self.audience).rejection.lock() = None;
            if self.schedule.forget_failures(at.now) {
                self.snapshot.problem = None;
            }
        }
    }

    fn due(&self) -> Option<Step> {
        self.plan()
            .filter(|plan| plan.at <= self.auth.clock.now())
            .map(|plan| plan.step)
    }

    /// Set if Nadeo has turned down the token that is in use.
    fn rejection(&self) -> Option<Rejection> {
        let in_use = self.snapshot.access.as_ref()?.serial;
        let newest = *self.store.cell(self.audience).rejection.lock();
        newest.filter(|rejection| rejection.serial == in_use)
    }

    fn is_rejected(&self) -> bool {
        self.rejection().is_some()
    }

    /// Makes at most one call. The lease comes first, then a look in the vault, because whoever
    /// held it before may have done the work and spent our refresh token.
    async fn renew(&mut self) {
        let Some(lease) = self.take_lease().await else {
            return;
        };
        self.sync().await;
        let Some(step) = self.due() else { return };
        if !self.take_slot().await || !lease.is_held().await {
            return;
        }
        let mut chain = self.chain.clone();
        let login = self
            .source
            .as_ref()
            .and_then(|source| source.login.as_ref());
        let outcome = match (step, login, &self.chain.refresh) {
            (Step::Login, Some(login), _) => {
                self.auth.login(self.audience, login, &mut chain).await
            }
            (Step::Refresh, _, Some(token)) => {
                self.auth
                    .refresh(self.audience, &token.jwt, &mut chain)
                    .await
            }
            _ => Err(AuthError::failed("there is nothing to renew with")),
        };
        // The fence: if the lease ran out meanwhile and its next holder renewed, that result stands.
        if !lease.is_held().await && self.sync().await {
            return;
        }
        self.chain = chain;
        self.is_adopted &= outcome.is_err();
        self.record(step, outcome);
        // Saved before it is used, so that no token in use can be lost to a crash.
        self.sync().await;
    }

    /// `None` if the need passed while another process held the lease.
    async fn take_lease(&mut self) -> Option<Box<dyn Lease>> {
        let mut since = Instant::now();
        let mut retry = FIRST_LEASE_RETRY;
        loop {
            if let Some(lease) = self.vault.lease(&self.source.as_ref()?.owner).await {
                return Some(lease);
            }
            // A holder may have to sit out a pause, but a frozen one never lets go of a file lock.
            if self.note_pause() {
                since = Instant::now();
            }
            let is_urgent = self.is_rejected() || self.store.current(self.audience).is_err();
            if is_urgent && since.elapsed() > self.auth.timeout * 2 {
                return Some(Box::new(LocalLease));
            }
            self.closing.run_until_cancelled(sleep(retry)).await?;
            // A holder who sits out a pause may keep the lease for minutes.
            retry = (retry + retry / 8).min(LONGEST_LEASE_RETRY);
            self.sync().await;
            self.due()?;
        }
    }

    async fn take_slot(&mut self) -> bool {
        let mut slot = std::pin::pin!(self.auth.budget.enqueue_urgent().wait());
        loop {
            tokio::select! {
                biased;
                granted = &mut slot => return granted.is_ok(),
                () = self.closing.cancelled() => return false,
                () = sleep(PAUSE_CHECK) => {
                    self.note_pause();
                }
            }
        }
    }

    /// Whether a pause holds the renewal up. Callers with no token then hear so, and do not wait,
    /// unless it is short and this process has met no 429.
    fn note_pause(&mut self) -> bool {
        let budget = &self.auth.budget;
        let pause = budget.paused_for();
        let paused = pause > Duration::from_secs(1);
        let may_last = pause > SHORT_PAUSE || budget.is_throttled();
        if paused && may_last && self.snapshot.problem.is_none() {
            self.snapshot.problem =
                Some("Nadeo answered 429, and the renewal waits for that pause to end".into());
            self.publish();
        }
        paused
    }

    fn record(&mut self, step: Step, outcome: Result<(), AuthError>) {
        let now = self.auth.clock.now();
        let audience = self.audience.name();
        let (call, done, counts) = match step {
            Step::Refresh => (
                "refresh",
                "refreshed the token",
                &mut self.snapshot.refreshes,
            ),
            Step::Login => ("login", "logged in", &mut self.snapshot.logins),
        };
        let problem = match outcome {
            Ok(()) => {
                counts.ok += 1;
                if step == Step::Login {
                    self.schedule.trust_login();
                }
                self.schedule.succeeded(self.is_rejected(), now);
                let next = format_duration(self.chain.renew_at.since(now));
                tracing::info!(audience, "{done}; next renewal in {next}");
                None
            }
            Err(AuthError::Refused { status, hint }) => {
                counts.refused += 1;
                self.schedule.refused(step, &self.chain, now);
                // With no way to a new token, one that is known to be bad must not pass for ready.
                if step == Step::Login
                    && self
                        .rejection()
                        .is_some_and(|rejection| rejection.route_has_worked)
                {
                    self.chain.access = None;
                }
                if self.due() == Some(Step::Login) {
                    tracing::info!(audience, "the refresh was refused; logging in instead");
                    None
                } else if step == Step::Login && !self.schedule.blames_login() {
                    let setting = match self.audience {
                        Audience::OAuth => "oauth_client_secret",
                        Audience::Services | Audience::Live => "password",
                    };
                    Some(format!(
                        "the login was refused: Nadeo answered {status} to credentials that have worked before, so the proxy tries again shortly. If this lasts, check `{setting}`"
                    ))
                } else {
                    Some(format!(
                        "the {call} was refused: Nadeo answered {status}; {hint}"
                    ))
                }
            }
            Err(AuthError::Failed { why, retry_after }) => {
                counts.failed += 1;
                self.schedule.failed(now);
                if let Some(wait) = retry_after {
                    self.schedule.hold_off(wait, now);
                }
                Some(format!(
                    "the {call} failed: {why}. The proxy keeps trying by itself"
                ))
            }
        };
        if let Some(problem) = &problem {
            let retry_in = self
                .plan()
                .map_or("never".into(), |plan| format_duration(plan.at.since(now)));
            tracing::warn!(audience, retry_in, "{problem}");
        }
        self.snapshot.problem = problem.map(Into::into);
    }

    /// Saves our chain, or adopts a newer one and returns true.
    async fn sync(&mut self) -> bool {
        let Some(source) = &self.source else {
            return false;
        };
        let Some(newer) = self.vault.sync(&source.owner, &self.chain).await else {
            return false;
        };
        tracing::info!(audience = self.audience.name(), "took up a saved token");
        self.schedule.trust_login();
        // Another's failed refresh may have saved a new refresh token alone. Our backoff then stands.
        if newer
            .access
            .as_ref()
            .is_some_and(|token| !self.chain.has_access(&token.jwt))
        {
            self.schedule
                .succeeded(self.is_rejected(), self.auth.clock.now());
            self.snapshot.problem = None;
        }
        self.chain = newer;
        self.is_adopted = true;
        self.publish();
        true
    }

    /// The chain's access token, under a new serial if it has changed.
    fn access_token(&mut self, chain: &Chain) -> Option<AccessToken> {
        let token = chain.access.as_ref()?;
        let scheme = if self.audience == Audience::OAuth {
            "Bearer "
        } else {
            "nadeo_v1 t="
        };
        let mut header = HeaderValue::try_from(format!("{scheme}{}", token.jwt.expose())).ok()?;
        header.set_sensitive(true);
        let previous = self.snapshot.access.as_ref();
        if previous.is_none_or(|old| old.header != header || old.born != chain.born) {
            self.serial += 1;
        }
        Some(AccessToken {
            header,
            serial: self.serial,
            is_adopted: self.is_adopted,
            born: chain.born,
            expires: token.expires,
        })
    }

    fn publish(&mut self) {
        let at = Reading::of(&self.auth.clock);
        self.observe_clock(at);
        let chain = self.chain_in_use(at);
        self.snapshot.access = self.access_token(&chain);
        let token = self.chain.access.as_ref().or(self.chain.refresh.as_ref());
        self.snapshot.account = token
            .filter(|_| self.audience != Audience::OAuth)
            .map(|token| {
                let claim = |name| {
                    token
                        .jwt
                        .claims
                        .text(name)
                        .unwrap_or_default()
                        .chars()
                        .take(64)
                        .collect()
                };
                Account {
                    id: claim("sub"),
                    name: claim("aun"),
                    usage: claim("usg"),
                    ubisoft_id: claim("ubiservices_uid"),
                }
            });
        self.snapshot.configured = self.source.is_some();
        self.snapshot.identity = self
            .source
            .as_ref()
            .map(|source| Arc::clone(&source.identity))
            .unwrap_or_default();
        self.snapshot.refresh_expires = chain.refresh.as_ref().map(|token| token.expires);
        self.snapshot.next_renewal = self.plan().map(|plan| plan.at);
        self.store.publish(self.audience, self.snapshot.clone());
    }
}

fn secret(source: Option<&Source>) -> Option<&str> {
    source.map(|source| source.owner.secret.expose_secret())
}
