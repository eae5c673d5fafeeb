//! A request from its first slot to its last attempt.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use scopeguard::ScopeGuard;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::abandoned::Abandoned;
use super::call::{Call, Reply, UpstreamError};
use super::exchange::Upstream;
use super::payload::Payload;
use super::read::Reading;
use super::retry::{Retry, Setback, Tries};
use crate::budget::{Lane, Position, QueueError, Slot, Ticket};

impl Upstream {
    /// A place in the queue, for a request that may be put together only when its slot comes.
    /// A part of a request that had an `earlier` slot gets that request's place in its lane.
    pub(crate) fn enqueue(
        &self,
        call: &Call,
        earlier: Option<Slot>,
    ) -> Result<Ticket, UpstreamError> {
        let lane = if call.is_spare {
            Lane::Spare
        } else {
            Lane::Caller(Arc::clone(&call.caller))
        };
        Ok(self
            .budget
            .enqueue(lane, call.destination(), earlier, self.budget.max_wait)?)
    }

    /// `call` now waits for a request that is in the queue already.
    pub(crate) fn promote(&self, position: Option<Position>, call: &Call) {
        if let Some(position) = position.filter(|_| !call.is_spare) {
            self.budget.promote(position, &call.caller);
        }
    }

    /// For a request that has one caller: waits for a slot, and sends from a task of its own.
    pub(crate) async fn send(
        self: &Arc<Self>,
        call: Arc<Call>,
        payload: Payload,
        reading: Reading,
    ) -> Result<Reply, UpstreamError> {
        if !call.personal {
            self.ready(call.api()).await?;
        }
        let slot = self.enqueue(&call, None)?.wait().await?;
        // Nadeo carries on with a write whose caller has gone, and that caller may read next.
        let if_abandoned = scopeguard::guard((), |()| self.count_write(&call));
        let (sender, receiver) = oneshot::channel();
        let upstream = Arc::clone(self);
        let call = Arc::clone(&call);
        self.tasks.spawn(async move {
            let sender = Mutex::new(sender);
            let abandoned = Abandoned(&|cx| sender.lock().poll_closed(cx));
            let reply = upstream
                .send_in(slot, &call, payload, reading, abandoned)
                .await;
            let _ = sender.into_inner().send(reply);
        });
        let reply = receiver.await.map_err(|_| QueueError::ShuttingDown)?;
        ScopeGuard::into_inner(if_abandoned);
        reply
    }

    /// Sends at once, and again on new slots for as long as [`Retry`] says so.
    pub(crate) async fn send_in(
        &self,
        slot: Slot,
        call: &Call,
        mut payload: Payload,
        reading: Reading,
        abandoned: Abandoned<'_>,
    ) -> Result<Reply, UpstreamError> {
        let can_replay = payload.can_replay();
        let mut retry = Retry {
            upstream: self,
            call,
            first_slot: slot,
            abandoned,
            tries: Tries::default(),
        };
        let mut at_nadeo = Duration::ZERO;
        loop {
            let token = retry.token().await?;
            let sent = Instant::now();
            let attempt = self.attempt(call, &mut payload, token.as_deref(), reading);
            let (result, number) = attempt.await;
            at_nadeo += sent.elapsed();

            let again = match Setback::of(&result, &self.clock) {
                // Boxed, so that every request need not carry room for this rare wait.
                Some(setback) => {
                    Box::pin(retry.prepare(setback, token, number, can_replay)).await?
                }
                None => false,
            };
            if !again {
                return result.map(|response| Reply { response, at_nadeo });
            }
        }
    }
}
