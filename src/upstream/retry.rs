//! How often a request is sent again, and the wait for that.

use std::time::Duration;

use super::Upstream;
use super::attempt::Attempt;
use super::call::Call;
use super::callers::{Callers, unless_gone};
use super::class::Resend;
use super::error::UpstreamError;
use super::health::RequestNumber;
use super::unauthorized::Past401s;
use crate::budget::{Requeue, Slot, Stage};

/// More than one, because a pool can hold several connections that died together.
const MAX_RESENDS: u32 = 2;

/// A request that has had its first slot.
pub(super) struct Retry<'a> {
    pub(super) upstream: &'a Upstream,
    pub(super) call: &'a Call,
    pub(super) requeue: Requeue,
    pub(super) callers: &'a dyn Callers,
    pub(super) past_401s: Past401s,
    pub(super) can_replay: bool,
    resends: u32,
    throttles: u32,
    /// The last request to leave before the first 429.
    first_throttled: RequestNumber,
}

impl<'a> Retry<'a> {
    pub(super) fn new(
        upstream: &'a Upstream,
        call: &'a Call,
        requeue: Requeue,
        callers: &'a dyn Callers,
        can_replay: bool,
    ) -> Self {
        Self {
            upstream,
            call,
            requeue,
            callers,
            can_replay,
            resends: 0,
            past_401s: Past401s::default(),
            throttles: 0,
            first_throttled: RequestNumber::default(),
        }
    }

    /// Waits for the slot of the next attempt. `None` if the last answer stands.
    pub(super) async fn next_slot(
        &mut self,
        Attempt {
            class,
            token,
            number,
            ..
        }: &mut Attempt,
    ) -> Result<Option<Slot>, UpstreamError> {
        // Nadeo may get the request twice, and no harm is done.
        let is_safe = self.call.reads() && !self.call.uses_callers_auth;
        let again = match (class.resend(), token) {
            (Resend::AfterTokenCheck, Some(token)) => self.after_401(token, *number).await?,
            (Resend::AfterTokenCheck, None) | (Resend::Never, _) => false,
            _ if !self.can_replay => false,
            (Resend::AfterPause, _) => return self.after_429().await,
            (Resend::AfterAskedWait, _) if is_safe && self.take_resend() => {
                return self.slot_after_asked_wait(Stage::Resend).await;
            }
            (Resend::AfterAskedWait, _) => false,
            (Resend::IfRead, _) => is_safe && self.take_resend(),
            (Resend::Always, _) => self.take_resend(),
        };
        if again && self.can_replay {
            return self.another_slot().await.map(Some);
        }
        Ok(None)
    }

    /// With `max_wait` counted anew.
    pub(super) async fn another_slot(&self) -> Result<Slot, UpstreamError> {
        self.wait_in(Stage::Resend, Duration::ZERO).await
    }

    fn take_resend(&mut self) -> bool {
        self.resends += 1;
        self.resends <= MAX_RESENDS
    }

    /// A request is retried first after one 429, and last after more. If another request or a probe
    /// is answered meanwhile, the 429 is this request's own, and the third is returned.
    async fn after_429(&mut self) -> Result<Option<Slot>, UpstreamError> {
        let health = &self.upstream.health;
        self.throttles += 1;
        if self.throttles == 1 {
            self.first_throttled = health.last_sent();
            return self.slot_after_asked_wait(Stage::Resend).await;
        }
        let others_pass = || health.has_answered_since(self.first_throttled);
        if self.throttles > MAX_RESENDS && others_pass() {
            return Ok(None);
        }
        match self.slot_after_asked_wait(Stage::Throttled).await? {
            Some(slot) if !others_pass() => {
                self.upstream.probe_once(slot, self.call).await;
                self.slot_after_asked_wait(Stage::Throttled).await
            }
            slot => Ok(slot),
        }
    }

    /// If the wait that Nadeo asked for is too long, its refusal is the answer.
    async fn slot_after_asked_wait(&self, stage: Stage) -> Result<Option<Slot>, UpstreamError> {
        match self.wait_in(stage, self.requeue.since.elapsed()).await {
            Err(UpstreamError::Budget(_) | UpstreamError::Held(_)) => Ok(None),
            waited => waited.map(Some),
        }
    }

    async fn wait_in(&self, stage: Stage, waited: Duration) -> Result<Slot, UpstreamError> {
        let Self { upstream, call, .. } = *self;
        let waiting = async {
            upstream.wait_for_token(call).await?;
            let mut requeue = self.requeue.clone();
            // One who joined after the request left is no payer, and may be the only one left.
            if requeue
                .payers
                .iter()
                .any(|payer| self.callers.includes(payer))
            {
                requeue.payers.retain(|payer| self.callers.includes(payer));
            }
            let ticket = upstream.enqueue_at(call, stage, requeue, waited)?;
            self.callers.note_position(ticket.position());
            upstream.wait_for_slot(ticket, call).await
        };
        unless_gone(self.callers, waiting).await
    }
}
