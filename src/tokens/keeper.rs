//! The task that keeps one audience's token alive: plan, sleep, renew, publish.
//!
//! It is the only writer of its part of the store, so there is one renewal at a time.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::auth::Auth;
use super::credentials::Credentials;
use super::renewal::Renewal;
use super::session::Session;
use super::store::TokenStore;
use super::vault::Vault;
use crate::nadeo::Audience;

/// Timers stand still while the machine sleeps, so none is set for longer than this.
const MAX_SLEEP: Duration = Duration::from_mins(1);

pub(crate) struct Keeper {
    audience: Audience,
    session: Session,
    auth: Arc<Auth>,
    store: Arc<TokenStore>,
    vault: Arc<dyn Vault>,
    closing: CancellationToken,
}

impl Keeper {
    pub(crate) fn new(
        audience: Audience,
        auth: Arc<Auth>,
        store: Arc<TokenStore>,
        vault: Arc<dyn Vault>,
        credentials: &Credentials,
        closing: CancellationToken,
    ) -> Self {
        Self {
            audience,
            session: Session::new(audience, &auth, &store, &vault, credentials),
            auth,
            store,
            vault,
            closing,
        }
    }

    /// Runs until shutdown. A renewal that was already sent is finished and saved first.
    pub(crate) async fn run(mut self, mut credentials: watch::Receiver<Credentials>) {
        self.session.sync().await;
        while !self.closing.is_cancelled() {
            if self.store.take_end_of_backoff(self.audience) {
                self.session.end_backoff();
            }
            self.session.publish();
            match self.session.time_to_renewal().unwrap_or(MAX_SLEEP) {
                Duration::ZERO => self.renew().await,
                wait => self.sleep(wait, &mut credentials).await,
            }
        }
    }

    async fn renew(&mut self) {
        let renewal = Renewal {
            session: &mut self.session,
            auth: &self.auth,
            vault: &*self.vault,
            closing: &self.closing,
        };
        if let Err(reason) = renewal.run().await {
            tracing::debug!(audience = self.audience.name(), ?reason, "no renewal");
        }
    }

    /// Ends early for new credentials, or for a request that has no token.
    async fn sleep(&mut self, wait: Duration, credentials: &mut watch::Receiver<Credentials>) {
        let sync_every = self.vault.sync_every();
        let needs_sync = tokio::select! {
            biased;
            () = self.closing.cancelled() => true,
            Ok(()) = credentials.changed() => {
                self.session.take_credentials(&credentials.borrow_and_update());
                true
            }
            () = self.store.keeper_woken(self.audience) => true,
            () = sleep(wait.min(sync_every.unwrap_or(MAX_SLEEP))) => sync_every.is_some(),
        };
        if needs_sync {
            self.session.sync().await;
        }
    }
}
