//! Whether a request is sent again, and the wait for that.

use std::sync::Arc;
use std::time::Duration;

use http::Response;
use tokio::time::Instant;

use super::abandoned::Abandoned;
use super::call::{Call, UpstreamError};
use super::control::BELIEVED_FOR;
use super::exchange::Upstream;
use crate::budget::{Lane, QueueError, Slot};
use crate::clock::Clock;
use crate::tokens::{AccessToken, TokenError};
use crate::wire::{self, Body, WireError};

/// More than one, because a pool can hold several connections that died together.
const MAX_RESENDS: u32 = 2;
/// The first new token may come from another process, or be revoked in its turn.
const MAX_NEW_TOKENS: u32 = 2;

/// A request that has had its first slot.
pub(super) struct Retry<'a> {
    pub(super) upstream: &'a Upstream,
    pub(super) call: &'a Call,
    pub(super) first_slot: Slot,
    pub(super) abandoned: Abandoned<'a>,
    pub(super) tries: Tries,
}

#[derive(Default)]
pub(super) struct Tries {
    resends: u32,
    new_tokens: u32,
    /// The serial of the good token with which a 401 was sent again.
    resent_with: u64,
    throttles: u32,
    /// The number of the last request to leave before the first 429.
    first_throttled: u64,
}

/// How an attempt ended, if sending it again may help.
#[derive(Clone, Copy)]
pub(super) enum Setback {
    Unauthorized,
    Throttled,
    /// A 503 with `Retry-After`.
    Unavailable,
    /// The connection broke, and Nadeo may have acted on the request.
    BrokeOff,
    /// Nadeo surely did not act on the request, so even a write may go again.
    Unprocessed,
}

impl Setback {
    pub(super) fn of(
        result: &Result<Response<Body>, UpstreamError>,
        clock: &Clock,
    ) -> Option<Self> {
        match result {
            Ok(response) => match response.status().as_u16() {
                401 => Some(Self::Unauthorized),
                429 => Some(Self::Throttled),
                503 => wire::retry_after(response.headers(), clock).map(|_| Self::Unavailable),
                _ => None,
            },
            Err(UpstreamError::Wire(WireError::BrokeOff(_))) => Some(Self::BrokeOff),
            Err(UpstreamError::Wire(WireError::Unprocessed(_) | WireError::MissedSlot)) => {
                Some(Self::Unprocessed)
            }
            Err(_) => None,
        }
    }
}

impl Retry<'_> {
    /// Waits until the request may be sent again. False if the last answer stands.
    pub(super) async fn prepare(
        &mut self,
        setback: Setback,
        token: Option<Arc<AccessToken>>,
        number: u64,
        can_replay: bool,
    ) -> Result<bool, UpstreamError> {
        // Nadeo may get the request twice, and no harm is done.
        let is_safe = self.call.reads() && !self.call.personal;
        let again = match (setback, token) {
            (Setback::Unauthorized, Some(token)) => self.after_401(&token, number).await?,
            (Setback::Unauthorized, None) => false,
            _ if !can_replay => false,
            (Setback::Throttled, _) => return self.after_429().await,
            (Setback::Unavailable, _) => {
                return Ok(is_safe && self.take_resend() && self.sit_out(Lane::Resend).await?);
            }
            (Setback::BrokeOff, _) => is_safe && self.take_resend(),
            (Setback::Unprocessed, _) => self.take_resend(),
        };
        if again && can_replay {
            self.wait_for_slot(self.call).await?;
        }
        Ok(again && can_replay)
    }

    fn take_resend(&mut self) -> bool {
        self.tries.resends += 1;
        self.tries.resends <= MAX_RESENDS
    }

    /// A 429 on everything is waited out. One that recurs while others are answered is the caller's.
    async fn after_429(&mut self) -> Result<bool, UpstreamError> {
        self.tries.throttles += 1;
        if self.tries.throttles == 1 {
            self.tries.first_throttled = self.upstream.evidence.lock().sent;
            return self.sit_out(Lane::Throttled).await;
        }
        if self.upstream.evidence.lock().answered <= self.tries.first_throttled {
            self.upstream.set_doubt(self.call.api(), true);
        } else if self.tries.throttles > MAX_RESENDS {
            return Ok(false);
        }
        self.sit_out(Lane::Resend).await
    }

    /// If the wait that Nadeo asked for is too long, its refusal is the answer.
    async fn sit_out(&self, lane: Lane) -> Result<bool, UpstreamError> {
        let max_wait = self.upstream.budget.max_wait;
        let time_left = max_wait.saturating_sub(self.first_slot.enqueued.elapsed());
        match self.wait_in(lane, self.call, time_left).await {
            Err(UpstreamError::Budget(_)) => Ok(false),
            waited => waited.map(|()| true),
        }
    }

    /// A bad token is replaced. With a good one the request goes once more, as 401s can be strays.
    async fn after_401(&mut self, token: &AccessToken, number: u64) -> Result<bool, UpstreamError> {
        let upstream = self.upstream;
        let to = self.call.destination();
        if self.tries.resent_with == token.serial {
            upstream.evidence.lock().route(to).own_401 = token.serial;
            return Ok(false);
        }
        if self.tries.new_tokens == MAX_NEW_TOKENS {
            return Ok(false);
        }
        if self.is_good(token, number).await? {
            self.tries.resent_with = token.serial;
            return Ok(upstream.evidence.lock().route(to).own_401 != token.serial);
        }
        self.tries.new_tokens += 1;
        let replaced = upstream.tokens.replace(to.api.audience(), token);
        match self.abandoned.unless(replaced).await {
            // The token is at fault, so the caller hears why there is no other.
            Err(error @ UpstreamError::Token(TokenError::Failing(..))) => Err(error),
            replaced => Ok(replaced.is_ok()),
        }
    }

    /// Asks the controls, unless the answer is known. Those who wonder at once take turns, and so
    /// the first finds out for all.
    async fn is_good(&self, token: &AccessToken, number: u64) -> Result<bool, UpstreamError> {
        let upstream = self.upstream;
        let audience = self.call.api().audience();
        let turn = async { Ok::<_, QueueError>(upstream.asking[audience as usize].lock().await) };
        let _turn = self.abandoned.unless(turn).await?;
        for control in upstream.token_controls(self.call.api()) {
            if let Some(known) = self.known(token, number) {
                return Ok(known);
            }
            match self.wait_for_slot(&control).await {
                Err(UpstreamError::Budget(QueueError::Held(_))) => continue,
                waited => waited?,
            }
            let answer = upstream.send_control(&control).await.and_then(Result::ok);
            let has_worked = upstream
                .evidence
                .lock()
                .route(control.destination())
                .has_worked;
            match answer.map(|answer| answer.status().as_u16()) {
                // Nadeo looks at the token first, so these show that it passed.
                Some(403 | 404) => return Ok(true),
                Some(401) if has_worked => break,
                _ => {}
            }
        }
        let is_good = self.known(token, number).unwrap_or(false);
        let mut evidence = upstream.evidence.lock();
        evidence.tokens[audience as usize].rejected = evidence.sent;
        Ok(is_good)
    }

    fn known(&self, token: &AccessToken, number: u64) -> Option<bool> {
        let tokens = &self.upstream.tokens;
        let audience = self.call.api().audience();
        let current = tokens.current(audience).ok().map(|current| current.serial);
        if current != Some(token.serial) || tokens.is_rejected(audience, token) {
            return Some(false);
        }
        let mut evidence = self.upstream.evidence.lock();
        let (worked, at) = evidence.tokens[audience as usize].worked?;
        let route = evidence.route(self.call.destination());
        let is_closed = route.own_401 == token.serial && !route.has_worked;
        (worked > number || (is_closed && at.elapsed() < BELIEVED_FOR)).then_some(true)
    }

    /// Read after the wait, so that it is the newest. One that ran out meanwhile costs the slot,
    /// and so does a hold that began meanwhile.
    pub(super) async fn token(&self) -> Result<Option<Arc<AccessToken>>, UpstreamError> {
        let Upstream { budget, tokens, .. } = self.upstream;
        let to = self.call.destination();
        loop {
            let token = (!self.call.personal).then(|| tokens.current(to.api.audience()));
            if let (Ok(token), None) = (token.transpose(), budget.hold_on(to, Instant::now())) {
                return Ok(token);
            }
            Box::pin(self.wait_for_slot(self.call)).await?;
        }
    }

    async fn wait_for_slot(&self, call: &Call) -> Result<(), UpstreamError> {
        let max_wait = self.upstream.budget.max_wait;
        self.wait_in(Lane::Resend, call, max_wait).await
    }

    async fn wait_in(&self, lane: Lane, call: &Call, limit: Duration) -> Result<(), UpstreamError> {
        let Upstream { budget, tokens, .. } = self.upstream;
        let to = call.destination();
        if !call.personal {
            self.abandoned
                .unless(tokens.wait(to.api.audience()))
                .await?;
        }
        let ticket = budget.enqueue(lane, to, Some(self.first_slot), limit)?;
        self.abandoned.unless(ticket.wait()).await.map(drop)
    }
}
