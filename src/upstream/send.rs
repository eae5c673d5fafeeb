//! A request from its first slot to its last attempt.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::abandoned::Abandoned;
use super::call::{Call, Reply, UpstreamError};
use super::exchange::{Attempted, Upstream, unavailable_for};
use super::payload::Payload;
use super::read::Reading;
use super::retry::{Event, Retry, Step};
use super::write::Unanswered;
use crate::budget::{Position, QueueError, Slot, Ticket};
use crate::clock::Clock;
use crate::tokens::{AccessToken, Rejection, TokenError};
use crate::wire::WireError;

/// What stays the same over a request's attempts.
#[derive(Clone, Copy)]
struct Sending<'a> {
    upstream: &'a Upstream,
    call: &'a Call,
    first_slot: Slot,
    abandoned: Abandoned<'a>,
}

impl Upstream {
    /// A place in the queue, for a request that may be put together only when its slot comes.
    pub(crate) fn enqueue(&self, call: &Call) -> Result<Ticket, UpstreamError> {
        if call.is_spare {
            return Ok(self.budget.enqueue_spare(call.api())?);
        }
        Ok(self.budget.enqueue(&call.caller, call.api())?)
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
        let slot = self.enqueue(&call)?.wait().await?;
        let unanswered = Unanswered::new(&self.writes, &call);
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
        unanswered.answered();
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
        let sending = Sending {
            upstream: self,
            call,
            first_slot: slot,
            abandoned,
        };
        let mut retry = Retry::new(payload.can_replay(), call.reads() && !call.personal);
        let mut at_nadeo = Duration::ZERO;
        loop {
            let token = sending.token().await?;
            let sent = Instant::now();
            let attempted = self
                .attempt(call, &mut payload, token.as_ref(), reading, retry.attempt())
                .await;
            at_nadeo += sent.elapsed();

            let step = retry.next(event(&attempted, &self.clock));
            // Boxed, so that every request need not carry room for this rare wait.
            if step == Step::Finish || !Box::pin(sending.prepare(step, attempted.rejection)).await?
            {
                return Ok(Reply {
                    response: attempted.result?,
                    at_nadeo,
                });
            }
        }
    }
}

impl Sending<'_> {
    /// Waits until the request may be sent again. False if the last answer stands after all.
    async fn prepare(
        self,
        step: Step,
        rejection: Option<Rejection>,
    ) -> Result<bool, UpstreamError> {
        let max_wait = self.upstream.budget.max_wait;
        if step == Step::ResendAfterPause {
            let time_left = max_wait.saturating_sub(self.first_slot.enqueued.elapsed());
            return match self.wait_for_slot(time_left).await {
                Err(UpstreamError::Budget(_)) => Ok(false),
                waited => waited.map(|()| true),
            };
        }
        if let Some(rejection) = rejection
            && !self.wait_for_new_token(rejection).await?
        {
            return Ok(false);
        }
        self.wait_for_slot(max_wait).await?;
        Ok(true)
    }

    async fn wait_for_slot(self, max_wait: Duration) -> Result<(), UpstreamError> {
        let api = self.call.api();
        if !self.call.personal {
            self.abandoned.unless(self.upstream.ready(api)).await?;
        }
        let ticket = self
            .upstream
            .budget
            .resend(self.first_slot, api, max_wait)?;
        self.abandoned.unless(ticket.wait()).await?;
        Ok(())
    }

    /// False if there will be none.
    async fn wait_for_new_token(self, rejection: Rejection) -> Result<bool, UpstreamError> {
        let newer = self
            .upstream
            .tokens
            .wait_for_newer(self.call.api().audience(), rejection.serial);
        match self.abandoned.unless(newer).await {
            Ok(_) => Ok(true),
            // The route has worked before, so this 401 is our fault and not the caller's.
            Err(error @ UpstreamError::Token(TokenError::Failing(..)))
                if rejection.route_has_worked =>
            {
                Err(error)
            }
            Err(_) => Ok(false),
        }
    }

    /// Read after the wait, so that it is the newest. One that ran out meanwhile costs the slot.
    async fn token(self) -> Result<Option<AccessToken>, UpstreamError> {
        if self.call.personal {
            return Ok(None);
        }
        loop {
            match self.upstream.tokens.current(self.call.api().audience()) {
                Err(TokenError::Pending(_)) => {
                    Box::pin(self.wait_for_slot(self.upstream.budget.max_wait)).await?
                }
                token => return Ok(Some(token?)),
            }
        }
    }
}

fn event(attempted: &Attempted, clock: &Clock) -> Event {
    match &attempted.result {
        Ok(_) if attempted.rejection.is_some() => Event::TokenRejected,
        Ok(response) if response.status() == StatusCode::TOO_MANY_REQUESTS => Event::Throttled,
        Ok(response) if unavailable_for(response, clock).is_some() => Event::Unavailable,
        Err(UpstreamError::Wire(WireError::BrokeOff(_))) => Event::BrokeOff,
        Err(UpstreamError::Wire(WireError::Unprocessed(_) | WireError::MissedSlot)) => {
            Event::Unprocessed
        }
        _ => Event::Other,
    }
}
