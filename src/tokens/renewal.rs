//! One login or refresh, under a lease, so that processes on one vault make it only once.

use std::pin::pin;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::auth::{Auth, AuthError, AuthFailure, RenewalKind};
use super::session::{LOG_TARGET, Session};
use super::vault::{Lease, Vault};
use crate::budget::Slot;

/// While it waits for a lease or a slot.
const POLL: Duration = Duration::from_millis(200);
const HEARTBEAT: Duration = Duration::from_millis(500);

pub(super) struct Renewal<'a> {
    pub(super) session: &'a mut Session,
    pub(super) auth: &'a Auth,
    pub(super) vault: &'a dyn Vault,
    pub(super) closing: &'a CancellationToken,
}

/// Why a renewal left no result of its own.
#[derive(Debug)]
pub(super) enum Skipped {
    /// Another process has done the work, or has been refused.
    NoLongerDue,
    /// The lease passed to another process, whose result stands.
    LeaseLost,
    ShuttingDown,
}

impl Renewal<'_> {
    pub(super) async fn run(mut self) -> Result<(), Skipped> {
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
            done = self.run_under(&*lease) => done,
        }
    }

    async fn take_lease(&mut self) -> Result<Box<dyn Lease>, Skipped> {
        let since = Instant::now();
        loop {
            let vault_key = &self.session.source().ok_or(Skipped::NoLongerDue)?.vault_key;
            if let Some(lease) = self.vault.lease(vault_key, since.elapsed()).await {
                return Ok(lease);
            }
            let slept = self.closing.run_until_cancelled(sleep(POLL)).await;
            slept.ok_or(Skipped::ShuttingDown)?;
            self.session.sync().await;
            self.session.publish();
            self.session.due().ok_or(Skipped::NoLongerDue)?;
        }
    }

    /// Looks in the vault first, for what the lease's last holder has left there.
    async fn run_under(&mut self, lease: &dyn Lease) -> Result<(), Skipped> {
        self.session.sync().await;
        let mut step = self.session.due().ok_or(Skipped::NoLongerDue)?;
        if lease.is_contested() && self.session.can_login() {
            // The stopped holder may have spent the refresh token.
            step = RenewalKind::Login;
        }
        let mut outcome = self.call(step, lease).await?;
        let is_refused = matches!(&outcome, Err(error) if error.kind == AuthFailure::Refused);
        if step == RenewalKind::Refresh && is_refused && self.session.can_login() {
            let audience = self.session.audience.name();
            tracing::info!(target: LOG_TARGET, audience, "the refresh was refused; logging in instead");
            step = RenewalKind::Login;
            outcome = self.call(step, lease).await?;
        }
        self.session.record(step, outcome);
        // Saved before it is used, so that no token in use can be lost to a crash.
        self.session.sync().await;
        Ok(())
    }

    async fn call(
        &mut self,
        step: RenewalKind,
        lease: &dyn Lease,
    ) -> Result<Result<(), AuthError>, Skipped> {
        let slot = self.wait_for_slot().await?;
        if !lease.extend().await {
            return Err(Skipped::LeaseLost);
        }
        let mut pair = self.session.pair.clone();
        let source = self.session.source().ok_or(Skipped::NoLongerDue)?;
        let outcome = self.auth.renew(slot, step, source, &mut pair).await;
        let is_unsent = matches!(&outcome, Err(error) if error.kind == AuthFailure::Unreachable);
        if is_unsent && self.closing.is_cancelled() {
            return Err(Skipped::ShuttingDown);
        }
        self.session.count(step, &outcome);
        if !lease.extend().await && self.session.sync().await {
            return Err(Skipped::LeaseLost);
        }
        self.session.pair = pair;
        Ok(outcome)
    }

    /// Requests hear meanwhile whether a pause holds the renewal up.
    async fn wait_for_slot(&mut self) -> Result<Slot, Skipped> {
        let mut slot = pin!(self.auth.budget.urgent_slot(None));
        loop {
            match timeout(POLL, &mut slot).await {
                Ok(slot) => return slot.map_err(|_| Skipped::ShuttingDown),
                Err(_) => self.session.publish(),
            }
        }
    }
}
