//! A request from its first slot to its last attempt.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use scopeguard::ScopeGuard;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::Upstream;
use super::attempt::PreparedAttempt;
use super::call::{Call, Reply};
use super::callers::Callers;
use super::class::Resend;
use super::error::UpstreamError;
use super::health::Claim;
use super::payload::Payload;
use super::read::BodyMode;
use super::retry::Retry;
use crate::budget::{Purpose, QueueError, Slot};
use crate::nadeo::MAX_TARGET;

impl Upstream {
    /// For a write, or any request that cannot be shared. Other GETs, cached or not, wait for their
    /// slot in `reuse/flight`, where equal requests can join them, and then call [`Self::send`] too.
    pub(crate) async fn forward(
        self: &Arc<Self>,
        call: Arc<Call>,
        payload: Payload,
        body_mode: BodyMode,
    ) -> Result<Reply, UpstreamError> {
        if call.payer.is_named() && call.target.as_str().len() > MAX_TARGET {
            return Err(UpstreamError::TooLongForNadeo);
        }
        self.wait_for_token(&call).await?;
        let ticket = self.enqueue(&call, Duration::ZERO)?;
        let slot = self.wait_for_slot(ticket, &call).await?;

        let if_abandoned = scopeguard::guard((), |()| self.count_abandoned(&call));
        // In a task, so that the answer is read even if the caller has gone.
        let (sender, receiver) = oneshot::channel();
        let upstream = Arc::clone(self);
        let call = Arc::clone(&call);
        self.tasks.spawn(async move {
            let sender = Mutex::new(sender);
            let reply = upstream
                .send(slot, &call, payload, body_mode, &sender)
                .await;
            let _ = sender.into_inner().send(reply);
        });
        let reply = receiver.await.map_err(|_| QueueError::ShuttingDown)?;
        ScopeGuard::into_inner(if_abandoned);
        reply
    }

    /// Every request that is sent for a caller passes here. It leaves in `slot`, and again for as
    /// long as [`Retry`] says so.
    pub(crate) async fn send(
        self: &Arc<Self>,
        mut slot: Slot,
        call: &Call,
        mut payload: Payload,
        body_mode: BodyMode,
        callers: &dyn Callers,
    ) -> Result<Reply, UpstreamError> {
        let mut retry = Retry::new(
            self,
            call,
            slot.requeue().clone(),
            callers,
            payload.can_replay(),
        );
        let mut at_nadeo = Duration::ZERO;
        loop {
            let Some(prepared) = self.prepare_attempt(slot, call) else {
                slot = retry.another_slot().await?;
                continue;
            };
            let sent = Instant::now();
            let mut attempt = self.attempt(prepared, call, &mut payload, body_mode).await;
            at_nadeo += sent.elapsed();

            let next = match attempt.class.resend() {
                Resend::Never => None,
                _ => Box::pin(retry.next_slot(&mut attempt)).await?,
            };
            let Some(next) = next else {
                let class = attempt.class;
                return attempt.result.map(|response| Reply {
                    response,
                    class,
                    at_nadeo,
                });
            };
            slot = next;
        }
    }

    /// The token is read only now, so that it is the newest. `None` if it ran out during the wait,
    /// if the API went down or asked for a wait, or if a probe was due and has taken the slot.
    fn prepare_attempt(self: &Arc<Self>, slot: Slot, call: &Call) -> Option<PreparedAttempt> {
        let token = if call.uses_callers_auth {
            None
        } else {
            Some(self.tokens.current(call.api().audience()).ok()?)
        };
        match self.health.claim(call) {
            Claim::Send(permit) => Some(PreparedAttempt {
                slot,
                purpose: Purpose::Request {
                    route: call.route.id,
                },
                permit,
                token,
            }),
            Claim::Probe => {
                let probes = Arc::clone(self).probe_api(slot, call.clone());
                self.tasks.spawn(probes);
                None
            }
            Claim::Wait => None,
        }
    }
}
