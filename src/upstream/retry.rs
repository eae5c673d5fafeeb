//! Whether a request is sent again, and the wait for that.

use std::time::Duration;

use http::Response;

use super::abandoned::Abandoned;
use super::attempt::{Attempt, Upstream};
use super::call::Call;
use super::error::UpstreamError;
use super::health::RequestNumber;
use crate::budget::{Requeue, Slot, Stage};
use crate::tokens::{AccessToken, Serial, TokenError};
use crate::wire::{self, Body, WireError};

/// More than one, because a pool can hold several connections that died together.
const MAX_RESENDS: u32 = 2;
/// The first new token may come from another process, or be revoked in its turn.
const MAX_NEW_TOKENS: u32 = 2;

/// A request that has had its first slot.
pub(super) struct Retry<'a> {
    upstream: &'a Upstream,
    call: &'a Call,
    requeue: Requeue,
    abandoned: Abandoned<'a>,
    can_replay: bool,
    resends: u32,
    new_tokens: u32,
    /// The good token with which a 401 was sent again.
    resent_with: Option<Serial>,
    throttles: u32,
    /// The last request to leave before the first 429.
    first_throttled: RequestNumber,
}

/// How an attempt ended, if sending it again may help.
#[derive(Clone, Copy)]
pub(super) enum Retryable {
    Unauthorized,
    Throttled,
    /// A 503 with `Retry-After`.
    Unavailable,
    /// The connection broke, and Nadeo may have acted on the request.
    BrokeOff,
    /// Nadeo surely did not act on the request, so even a write may go again.
    Unprocessed,
}

impl<'a> Retry<'a> {
    pub(super) fn new(
        upstream: &'a Upstream,
        call: &'a Call,
        requeue: Requeue,
        abandoned: Abandoned<'a>,
        can_replay: bool,
    ) -> Self {
        Self {
            upstream,
            call,
            requeue,
            abandoned,
            can_replay,
            resends: 0,
            new_tokens: 0,
            resent_with: None,
            throttles: 0,
            first_throttled: RequestNumber::default(),
        }
    }

    pub(super) fn reason(
        &self,
        result: &Result<Response<Body>, UpstreamError>,
    ) -> Option<Retryable> {
        match result {
            Ok(response) => match response.status().as_u16() {
                401 => Some(Retryable::Unauthorized),
                429 => Some(Retryable::Throttled),
                503 => wire::retry_after(response.headers(), &self.upstream.clock)
                    .map(|_| Retryable::Unavailable),
                _ => None,
            },
            Err(UpstreamError::Wire(WireError::BrokeOff(_))) => Some(Retryable::BrokeOff),
            Err(UpstreamError::Wire(WireError::Unprocessed(_) | WireError::MissedSlot)) => {
                Some(Retryable::Unprocessed)
            }
            Err(_) => None,
        }
    }

    /// Waits for the slot of the next attempt. `None` if the last answer stands.
    pub(super) async fn next_slot(
        &mut self,
        reason: Retryable,
        Attempt { token, number, .. }: &mut Attempt,
    ) -> Result<Option<Slot>, UpstreamError> {
        // Nadeo may get the request twice, and no harm is done.
        let is_safe = self.call.reads() && !self.call.uses_callers_auth;
        let again = match (reason, token) {
            (Retryable::Unauthorized, Some(token)) => self.after_401(token, *number).await?,
            (Retryable::Unauthorized, None) => false,
            _ if !self.can_replay => false,
            (Retryable::Throttled, _) => return self.after_429().await,
            (Retryable::Unavailable, _) if is_safe && self.take_resend() => {
                return self.slot_after_asked_wait(Stage::Resend).await;
            }
            (Retryable::Unavailable, _) => false,
            (Retryable::BrokeOff, _) => is_safe && self.take_resend(),
            (Retryable::Unprocessed, _) => self.take_resend(),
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

    /// A bad token is replaced. With a good one the request goes once more, as 401s can be strays.
    async fn after_401(
        &mut self,
        token: &AccessToken,
        number: RequestNumber,
    ) -> Result<bool, UpstreamError> {
        let Self { upstream, call, .. } = *self;
        if self.resent_with == Some(token.serial) {
            upstream.health.note_own_401(call, token);
            return Ok(false);
        }
        if self.new_tokens == MAX_NEW_TOKENS {
            return Ok(false);
        }
        if upstream
            .probe_token(call, token, number, &self.requeue)
            .await?
        {
            self.resent_with = Some(token.serial);
            return Ok(!upstream.health.has_own_401(call, token));
        }
        self.new_tokens += 1;
        let replaced = upstream.tokens.wait_for_accepted(call.api().audience());
        match self.abandoned.unless(replaced).await {
            Ok(_) => Ok(true),
            // The token is at fault, so the caller hears why there is no other.
            Err(error @ UpstreamError::Token(TokenError::Failing(..))) => {
                upstream.health.note_dead_token(call, token);
                Err(error)
            }
            Err(UpstreamError::Token(TokenError::Expired(_))) => {
                upstream.health.note_dead_token(call, token);
                Ok(false)
            }
            Err(_) => Ok(false),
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
            let ticket = upstream.enqueue_again(call, stage, self.requeue.clone(), waited)?;
            upstream.wait_for_slot(ticket, call).await
        };
        self.abandoned.unless(waiting).await
    }
}
