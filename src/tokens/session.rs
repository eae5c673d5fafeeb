//! What a keeper knows of its audience: the credentials, the tokens and the back-off.

use std::sync::Arc;
use std::time::Duration;

use secrecy::ExposeSecret;

use super::auth::{Auth, AuthError, AuthFailure, RenewalKind};
use super::backoff::Backoff;
use super::credentials::{Credentials, TokenSource};
use super::grace::{ClockReading, Grace};
use super::pair::TokenPair;
use super::schedule::{self, Plan};
use super::snapshot::{AccessToken, Account, Snapshot};
use super::store::TokenStore;
use super::vault::Vault;
use crate::budget::SHORT_PAUSE;
use crate::clock::format_duration;
use crate::nadeo::Audience;

/// A token that a 401 replaces sooner than this continues a run of forced renewals.
const YOUNG: Duration = Duration::from_mins(10);
/// Log filters name this.
pub(super) const LOG_TARGET: &str = "nadeo_proxy::tokens::keeper";

pub(super) struct Session {
    pub(super) audience: Audience,
    pub(super) pair: TokenPair,
    source: Option<TokenSource>,
    /// The pair came from the vault, not from a renewal of this keeper's.
    is_adopted: bool,
    backoff: Backoff,
    grace: Grace,
    /// What requests are told.
    snapshot: Snapshot,
    auth: Arc<Auth>,
    store: Arc<TokenStore>,
    vault: Arc<dyn Vault>,
}

impl Session {
    pub(super) fn new(
        audience: Audience,
        auth: &Arc<Auth>,
        store: &Arc<TokenStore>,
        vault: &Arc<dyn Vault>,
        credentials: &Credentials,
    ) -> Self {
        let mut session = Self {
            audience,
            pair: TokenPair::default(),
            source: None,
            is_adopted: false,
            backoff: Backoff::default(),
            grace: Grace::default(),
            snapshot: Snapshot::default(),
            auth: Arc::clone(auth),
            store: Arc::clone(store),
            vault: Arc::clone(vault),
        };
        session.take_credentials(credentials);
        // Requests may come before the keeper has looked in the vault, and must know to wait.
        session.snapshot.next_renewal = Some(auth.clock.now());
        store.publish(audience, session.snapshot.clone());
        session
    }

    /// `None` if there are no credentials for this audience.
    pub(super) fn source(&self) -> Option<&TokenSource> {
        self.source.as_ref()
    }

    pub(super) fn take_credentials(&mut self, credentials: &Credentials) {
        let source = credentials.source(self.audience, &self.auth.urls);
        let old = std::mem::replace(&mut self.source, source).map(|source| source.vault_key);
        self.snapshot.configured = self.source.is_some();
        let Some(source) = &self.source else {
            self.pair = TokenPair::default();
            return;
        };
        self.snapshot.identity = Arc::clone(&source.identity);
        let old = old.filter(|old| old.id == source.vault_key.id);
        if old.is_none() {
            let clock = &self.auth.clock;
            self.pair = TokenPair::pasted(source, clock.now(), clock.unix_seconds());
        }
        if old
            .is_none_or(|old| old.secret.expose_secret() != source.vault_key.secret.expose_secret())
        {
            self.backoff = Backoff::default();
        }
        if source.login.is_none() && source.refresh.is_none() {
            tracing::warn!(
                target: LOG_TARGET,
                audience = self.audience.name(),
                "an access token alone serves until it expires; add its refresh token, or set `login` and `password`"
            );
        }
    }

    pub(super) fn can_login(&self) -> bool {
        self.source
            .as_ref()
            .is_some_and(|source| source.login.is_some())
    }

    fn is_rejected(&self) -> bool {
        let token = self.snapshot.access.as_ref();
        token.is_some_and(|token| self.store.is_rejected(self.audience, token))
    }

    fn plan(&self) -> Option<Plan> {
        let at = ClockReading::of(&self.auth.clock);
        let pair = self.pair_in_use(at);
        let is_rejected = self.is_rejected();
        let mut plan = schedule::plan(&pair, &self.backoff, self.can_login(), is_rejected, at.now)?;
        let until = self.backoff.until(self.store.is_awaited(self.audience));
        plan.at = plan.at.max(until.unwrap_or(plan.at));
        Some(plan)
    }

    /// `None` if nothing is left to renew with, or no request has needed the token yet.
    pub(super) fn time_to_renewal(&self) -> Option<Duration> {
        // With no password it cannot wait to be needed, since a refresh token that runs out is lost.
        if self.can_login() && !self.store.is_needed(self.audience) {
            return None;
        }
        Some(self.plan()?.at.since(self.auth.clock.now()))
    }

    pub(super) fn due(&self) -> Option<RenewalKind> {
        let plan = self.plan()?;
        (plan.at <= self.auth.clock.now()).then_some(plan.step)
    }

    /// The pair, not aged by the clock's jumps if there is no way to a newer one.
    fn pair_in_use(&self, at: ClockReading) -> TokenPair {
        if self.can_login() || (self.pair.refresh.is_some() && self.backoff.why.is_none()) {
            return self.pair.clone();
        }
        self.grace.extend(&self.pair, self.is_rejected(), at)
    }

    pub(super) fn end_backoff(&mut self) {
        self.backoff.end(0);
    }

    pub(super) fn count(&mut self, step: RenewalKind, outcome: &Result<(), AuthError>) {
        self.snapshot.count(step, outcome);
    }

    pub(super) fn record(&mut self, step: RenewalKind, outcome: Result<(), AuthError>) {
        match outcome {
            Ok(()) => self.record_success(step),
            Err(error) => self.record_failure(step, &error),
        }
    }

    fn record_success(&mut self, step: RenewalKind) {
        let now = self.auth.clock.now();
        let is_young = |token: &Arc<AccessToken>| now.since(token.issued_at) < YOUNG;
        // A run begins only with a token of our own, since a saved one may just have been revoked.
        let is_forced = (self.backoff.forced > 0 || !self.is_adopted)
            && self.is_rejected()
            && self.snapshot.access.as_ref().is_some_and(is_young);
        let forced = if is_forced {
            self.backoff.forced.saturating_add(1)
        } else {
            0
        };
        self.backoff.end(forced);
        self.is_adopted = false;

        let done = match step {
            RenewalKind::Refresh => "refreshed the token",
            RenewalKind::Login => "logged in",
        };
        let next = format_duration(self.pair.renew_at.since(now));
        let audience = self.audience.name();
        tracing::info!(target: LOG_TARGET, audience, "{done}; next renewal in {next}");
    }

    fn record_failure(&mut self, step: RenewalKind, error: &AuthError) {
        let now = self.auth.clock.now();
        let is_repeat = error.kind == AuthFailure::Unreachable && self.backoff.last == error.kind;
        self.backoff.fail(step, error, self.pair.was_renewed(), now);
        if !is_repeat && let Some(problem) = &self.backoff.why {
            let retry_in = self.plan().map(|plan| format_duration(plan.at.since(now)));
            tracing::warn!(
                target: LOG_TARGET,
                audience = self.audience.name(),
                retry_in = retry_in.as_deref().unwrap_or("never"),
                "{problem}"
            );
        }
    }

    /// Saves what is new here, and takes up what is newer in the vault. True if the pair was.
    pub(super) async fn sync(&mut self) -> bool {
        let Some(TokenSource { vault_key, .. }) = &self.source else {
            return false;
        };
        let newer = self.vault.sync(vault_key, &self.pair).await;
        let is_newer = newer.is_some();
        if let Some(newer) = newer {
            tracing::info!(target: LOG_TARGET, audience = self.audience.name(), "took up a saved token");
            // Another's failed refresh may have saved a new refresh token alone.
            if newer
                .access
                .as_ref()
                .is_some_and(|token| !self.pair.has_access(&token.jwt))
            {
                self.backoff.forget();
            }
            self.pair = newer;
            self.is_adopted = true;
        }
        if let Some(newer) = self.vault.sync_backoff(vault_key, &self.backoff).await {
            self.backoff = newer;
        }
        is_newer
    }

    pub(super) fn publish(&mut self) {
        let at = ClockReading::of(&self.auth.clock);
        if !self.can_login() {
            self.reset_after_clock_jump(at);
        }
        let pair = self.pair_in_use(at);
        self.snapshot.access =
            AccessToken::of(&pair, self.audience, self.snapshot.access.as_deref());
        let token = pair.access.as_ref().or(pair.refresh.as_ref());
        if self.audience != Audience::OAuth {
            self.snapshot.account = token.map(|token| Account::of(&token.jwt));
        }
        self.snapshot.refresh_expires = pair.refresh.map(|token| token.expires);
        self.snapshot.next_renewal = self.plan().map(|plan| plan.at);
        self.snapshot.problem = self.backoff.why.clone();
        self.snapshot.is_refused = self.backoff.last == AuthFailure::Refused;
        if self.due().is_some()
            && let pause = self.auth.budget.paused_for()
            && pause > SHORT_PAUSE
        {
            self.snapshot.next_renewal = Some(at.now + pause);
            self.snapshot.problem =
                Some("Nadeo answered 429, and the renewal waits for that pause to end".into());
        }
        self.store.publish(self.audience, self.snapshot.clone());
    }

    /// With no password, clear the rejection and the back-off after a clock jump.
    fn reset_after_clock_jump(&mut self, at: ClockReading) {
        let has_jumped = self.grace.observe(&self.pair, at);
        if has_jumped {
            // Only a 401 from after the jump says whether the token outlived it.
            self.store.accept(self.audience);
        }
        let is_over = has_jumped && self.backoff.until(true) <= Some(at.now);
        // Nadeo may refuse a refresh for being early, which must not slow the one that is due.
        let due = self.pair.access.as_ref().map(|_| self.pair.renew_at);
        let was_early = self.backoff.last == AuthFailure::Refused && Some(self.backoff.at) < due;
        if is_over || (was_early && due <= Some(at.now)) {
            self.backoff.forget();
        }
    }
}
