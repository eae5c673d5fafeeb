//! One paced, authorised exchange with Nadeo, with its retries.
//!
//! A request is sent again in three cases, each time on a new slot: after a 429 while its time
//! allows, once after a 401 with a new token, and after a broken connection if it only reads.
//! Every other status, 500 included, is an answer.

mod payload;
mod suspects;
mod writes;

use std::sync::Arc;
use std::time::Duration;

use http::header::{AUTHORIZATION, USER_AGENT};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode};
use tokio::time::Instant;

pub(crate) use payload::{Payload, Uploads, read_small};
use suspects::{Suspects, Try};
use writes::Writes;

use crate::budget::{Budget, Caller, QueueError, Ticket};
use crate::clock::Clock;
use crate::nadeo::{Api, Route, Urls};
use crate::tokens::{AccessToken, Store, TokenError};
use crate::wire::{self, Body, HttpClient, WireError};

/// More than one, because a pool can hold several connections that died together.
const MAX_RESENDS: u32 = 2;

pub(crate) struct Settings {
    pub(crate) urls: Urls,
    pub(crate) user_agent: HeaderValue,
    pub(crate) timeout: Duration,
}

pub(crate) struct Upstream {
    pub(crate) settings: Settings,
    pub(crate) budget: Arc<Budget>,
    pub(crate) tokens: Arc<Store>,
    pub(crate) clock: Clock,
    wire: HttpClient,
    suspects: Suspects,
    writes: Writes,
}

/// A request for Nadeo, without its body.
#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) route: Arc<Route>,
    pub(crate) method: Method,
    pub(crate) target: PathAndQuery,
    /// Only what Nadeo is to see.
    pub(crate) headers: HeaderMap,
    pub(crate) caller: Caller,
    /// A player's own OAuth traffic, which carries the caller's credentials and not our token.
    pub(crate) personal: bool,
}

pub(crate) struct Reply {
    pub(crate) response: Response<Body>,
    /// Over all tries. The rest of the time was spent waiting.
    pub(crate) at_nadeo: Duration,
}

/// Why there is no answer from Nadeo.
#[derive(Clone, Debug)]
pub(crate) enum UpstreamError {
    Budget(QueueError),
    Token(TokenError),
    Wire(WireError),
    /// The caller's body is over 100 MiB.
    BodyTooLarge,
    /// The caller's body stalled or ended early.
    BodyBroken,
    TargetTooLong,
    /// The parts of a split list could not be put together.
    Unjoinable,
}

impl Call {
    pub(crate) fn api(&self) -> Api {
        self.route.api
    }

    pub(crate) fn reads(&self) -> bool {
        match self.method {
            Method::GET | Method::HEAD | Method::OPTIONS => true,
            Method::POST => self.route.reads,
            _ => false,
        }
    }

    /// About how much memory it holds while it waits.
    pub(crate) fn weight(&self) -> usize {
        let headers: usize = self
            .headers
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len())
            .sum();
        self.target.as_str().len() + headers
    }
}

impl Upstream {
    pub(crate) fn new(
        settings: Settings,
        wire: HttpClient,
        budget: Arc<Budget>,
        tokens: Arc<Store>,
        clock: Clock,
    ) -> Self {
        Self {
            settings,
            budget,
            tokens,
            clock,
            wire,
            suspects: Suspects::default(),
            writes: Writes::default(),
        }
    }

    /// Changes with every write that may have taken effect.
    pub(crate) fn generation(&self) -> u64 {
        self.writes.count()
    }

    pub(crate) async fn send(&self, call: &Call, payload: Payload) -> Result<Reply, UpstreamError> {
        self.send_from(call, payload, None).await
    }

    /// Waits for a token, so that no slot goes to a request that could not be sent.
    pub(crate) async fn ready(&self, api: Api) -> Result<(), UpstreamError> {
        self.tokens
            .wait(api.audience())
            .await
            .map(drop)
            .map_err(UpstreamError::Token)
    }

    /// A place in the queue, for a request that is put together only when its slot comes.
    pub(crate) fn reserve(&self, call: &Call) -> Result<Ticket, UpstreamError> {
        self.budget
            .enqueue(&call.caller, call.weight(), self.budget.max_wait)
            .map_err(UpstreamError::Budget)
    }

    /// With `reserved`, the time at which a place was reserved, the first slot is already in hand.
    pub(crate) async fn send_from(
        &self,
        call: &Call,
        mut payload: Payload,
        mut reserved: Option<Instant>,
    ) -> Result<Reply, UpstreamError> {
        let mut at_nadeo = Duration::ZERO;
        let (mut resends, mut attempt) = (
            0,
            if payload.can_replay() {
                Try::First
            } else {
                Try::Only
            },
        );
        // The 429 to relay if there turns out to be no time for another try.
        let mut throttled = None;
        let began = reserved.unwrap_or_else(Instant::now);
        loop {
            let spent = if throttled.is_some() {
                began.elapsed()
            } else {
                Duration::ZERO
            };
            let max_wait = self.budget.max_wait.saturating_sub(spent);
            let slot = self
                .slot_and_token(call, payload.held(), max_wait, reserved.take().is_some())
                .await;
            let grant = match (slot, throttled.take()) {
                (Err(UpstreamError::Budget(_)), Some(response)) => {
                    return Ok(Reply { response, at_nadeo });
                }
                (slot, _) => slot?,
            };

            let sent = Instant::now();
            let outcome = self.exchange(call, &mut payload, grant.as_ref()).await;
            at_nadeo += sent.elapsed();
            let response = match outcome {
                Err(UpstreamError::Wire(WireError::BrokeOff(_)))
                    if call.reads()
                        && !call.personal
                        && payload.can_replay()
                        && resends < MAX_RESENDS =>
                {
                    resends += 1;
                    continue;
                }
                outcome => outcome?,
            };

            if response.status() == StatusCode::TOO_MANY_REQUESTS {
                self.budget
                    .throttled(wire::retry_after(response.headers(), &self.clock));
                if payload.can_replay() {
                    throttled = Some(response);
                    continue;
                }
            } else {
                self.budget.accepted();
            }
            if let Some(grant) = &grant
                && self
                    .judge_token(call, grant, response.status(), attempt)
                    .await?
            {
                attempt = Try::Replay;
                continue;
            }
            return Ok(Reply { response, at_nadeo });
        }
    }

    /// The token is read after the wait, so it is the newest.
    async fn slot_and_token(
        &self,
        call: &Call,
        held: usize,
        max_wait: Duration,
        mut granted: bool,
    ) -> Result<Option<AccessToken>, UpstreamError> {
        let audience = (!call.personal).then(|| call.api().audience());
        loop {
            if !std::mem::take(&mut granted) {
                if !call.personal {
                    self.ready(call.api()).await?;
                }
                let ticket = self
                    .budget
                    .enqueue(&call.caller, call.weight() + held, max_wait);
                ticket
                    .map_err(UpstreamError::Budget)?
                    .wait()
                    .await
                    .map_err(UpstreamError::Budget)?;
            }
            match audience
                .map(|audience| self.tokens.current(audience))
                .transpose()
            {
                Err(TokenError::Pending(_)) => {}
                grant => return grant.map_err(UpstreamError::Token),
            }
        }
    }

    async fn exchange(
        &self,
        call: &Call,
        payload: &mut Payload,
        grant: Option<&AccessToken>,
    ) -> Result<Response<Body>, UpstreamError> {
        let mut request = Request::new(payload.take());
        *request.method_mut() = call.method.clone();
        *request.uri_mut() = self
            .settings
            .urls
            .join(call.api(), &call.target)
            .map_err(|_| UpstreamError::TargetTooLong)?;
        *request.headers_mut() = call.headers.clone();
        request
            .headers_mut()
            .insert(USER_AGENT, self.settings.user_agent.clone());
        if let Some(grant) = grant {
            request
                .headers_mut()
                .insert(AUTHORIZATION, grant.header.clone());
        }
        let mut exchange = tower::Service::call(&mut self.wire.clone(), request);
        if !call.reads() {
            exchange = self.writes.see_through(exchange, self.settings.timeout);
        }
        let response = payload.supervise(exchange, self.settings.timeout).await?;
        Ok(response.map(|body| body.with_idle_timeout(self.settings.timeout)))
    }

    /// Learns what a status says of the token. True if there is now a newer one to replay with.
    async fn judge_token(
        &self,
        call: &Call,
        grant: &AccessToken,
        status: StatusCode,
        attempt: Try,
    ) -> Result<bool, UpstreamError> {
        let audience = call.api().audience();
        if status != StatusCode::UNAUTHORIZED {
            if status.is_success() {
                self.suspects.accepted(call, grant.serial);
            }
            return Ok(false);
        }
        let Some(doubt) = self
            .suspects
            .refused(call, grant.serial, attempt, Instant::now())
        else {
            return Ok(false);
        };
        self.tokens
            .reject(audience, grant.serial, doubt.route_has_worked);
        if attempt == Try::Only {
            return Ok(false);
        }
        match Box::pin(self.tokens.wait_for_newer(audience, grant.serial)).await {
            Ok(_) => Ok(true),
            // The route has worked before, so this 401 is our trouble and not the caller's.
            Err(why @ TokenError::Failing(..)) if doubt.route_has_worked => {
                Err(UpstreamError::Token(why))
            }
            Err(_) => Ok(false),
        }
    }
}
