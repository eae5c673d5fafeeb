//! One paced, authorised exchange with Nadeo, with its retries.
//!
//! Each attempt takes a slot of its own. `retry` decides whether there is another, and
//! `unauthorized` what a 401 means.

mod call;
mod payload;
mod retry;
mod unauthorized;
mod writes;

use std::sync::Arc;
use std::time::Duration;

use http::header::{AUTHORIZATION, USER_AGENT};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode};
use parking_lot::Mutex;
use tokio::time::Instant;
use tower::Service;

pub(crate) use call::{Call, Reply, UpstreamError};
pub(crate) use payload::{Payload, Uploads, read_small};
use retry::{Attempt, Event, Retry, Step};
use unauthorized::UnauthorizedRule;
use writes::Writes;

use crate::budget::{Budget, Slot, Ticket};
use crate::clock::Clock;
use crate::nadeo::{Api, Urls};
use crate::tokens::{AccessToken, Rejection, Store, TokenError};
use crate::wire::{self, Body, HttpClient, WireError};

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
    client: HttpClient,
    unauthorized: Mutex<UnauthorizedRule>,
    writes: Writes,
}

type Attempted = Result<Response<Body>, UpstreamError>;

impl Upstream {
    pub(crate) fn new(
        settings: Settings,
        client: HttpClient,
        budget: Arc<Budget>,
        tokens: Arc<Store>,
        clock: Clock,
    ) -> Self {
        Self {
            settings,
            budget,
            tokens,
            clock,
            client,
            unauthorized: Mutex::default(),
            writes: Writes::default(),
        }
    }

    /// Changes with every write that may have taken effect.
    pub(crate) fn generation(&self) -> u64 {
        self.writes.count()
    }

    /// Waits for a token, so that no slot goes to a request that could not be sent.
    pub(crate) async fn ready(&self, api: Api) -> Result<(), UpstreamError> {
        self.tokens.wait(api.audience()).await?;
        Ok(())
    }

    /// A place in the queue, for a request that may be put together only when its slot comes.
    pub(crate) fn enqueue(&self, call: &Call) -> Result<Ticket, UpstreamError> {
        Ok(self
            .budget
            .enqueue(&call.caller, call.weight(), self.budget.max_wait)?)
    }

    /// Waits for a slot, and sends.
    pub(crate) async fn send(&self, call: &Call, payload: Payload) -> Result<Reply, UpstreamError> {
        let slot = self
            .next_slot(call, payload.held(), self.budget.max_wait)
            .await?;
        self.send_in(slot, call, payload).await
    }

    /// Sends at once, and again on new slots for as long as [`Retry`] says so.
    pub(crate) async fn send_in(
        &self,
        slot: Slot,
        call: &Call,
        mut payload: Payload,
    ) -> Result<Reply, UpstreamError> {
        let mut retry = Retry::new(payload.can_replay(), call.reads() && !call.personal);
        let held = payload.held();
        let mut at_nadeo = Duration::ZERO;
        let response = loop {
            let token = self.token(call, held).await?;
            let sent = Instant::now();
            let attempted = self.attempt(call, &mut payload, token.as_ref()).await;
            at_nadeo += sent.elapsed();

            let rejection = self.observe(call, token.as_ref(), &attempted, retry.attempt());
            match retry.next(event(&attempted, rejection)) {
                Step::Finish => break attempted?,
                Step::Resend => {
                    Box::pin(self.next_slot(call, held, self.budget.max_wait)).await?;
                }
                Step::ResendAfterPause => {
                    let time_left = self.budget.max_wait.saturating_sub(slot.enqueued.elapsed());
                    match Box::pin(self.next_slot(call, held, time_left)).await {
                        Err(UpstreamError::Budget(_)) => break attempted?,
                        slot => slot?,
                    };
                }
                Step::ResendWithNewToken => {
                    if !self.wait_for_new_token(call, rejection).await? {
                        break attempted?;
                    }
                    Box::pin(self.next_slot(call, held, self.budget.max_wait)).await?;
                }
            }
        };
        Ok(Reply { response, at_nadeo })
    }

    async fn next_slot(
        &self,
        call: &Call,
        held: usize,
        max_wait: Duration,
    ) -> Result<Slot, UpstreamError> {
        if !call.personal {
            self.ready(call.api()).await?;
        }
        let ticket = self
            .budget
            .enqueue(&call.caller, call.weight() + held, max_wait)?;
        Ok(ticket.wait().await?)
    }

    /// Read after the wait, so that it is the newest. One that ran out meanwhile costs the slot.
    async fn token(&self, call: &Call, held: usize) -> Result<Option<AccessToken>, UpstreamError> {
        if call.personal {
            return Ok(None);
        }
        loop {
            match self.tokens.current(call.api().audience()) {
                Err(TokenError::Pending(_)) => {
                    Box::pin(self.next_slot(call, held, self.budget.max_wait)).await?
                }
                token => return Ok(Some(token?)),
            };
        }
    }

    async fn attempt(
        &self,
        call: &Call,
        payload: &mut Payload,
        token: Option<&AccessToken>,
    ) -> Attempted {
        let request = self.request(call, payload.take(), token)?;
        let mut exchange = self.client.clone().call(request);
        if !call.reads() {
            exchange = self.writes.see_through(exchange, self.settings.timeout);
        }
        let response = payload.supervise(exchange, self.settings.timeout).await?;
        Ok(response.map(|body| body.with_idle_timeout(self.settings.timeout)))
    }

    fn request(
        &self,
        call: &Call,
        body: Body,
        token: Option<&AccessToken>,
    ) -> Result<Request<Body>, UpstreamError> {
        // Room for these two, and for the `Host` that the client adds.
        let mut headers = HeaderMap::with_capacity(call.headers.len() + 3);
        for (name, value) in &call.headers {
            headers.append(name, value.clone());
        }
        headers.insert(USER_AGENT, self.settings.user_agent.clone());
        if let Some(token) = token {
            headers.insert(AUTHORIZATION, token.header.clone());
        }
        let url = self.settings.urls.join(call.api(), &call.target);
        let mut request = Request::new(body);
        *request.method_mut() = call.method.clone();
        *request.uri_mut() = url.map_err(|_| UpstreamError::TargetTooLong)?;
        *request.headers_mut() = headers;
        Ok(request)
    }

    /// Tells the budget and the keeper what an answer's status means for them.
    fn observe(
        &self,
        call: &Call,
        token: Option<&AccessToken>,
        attempted: &Attempted,
        attempt: Attempt,
    ) -> Option<Rejection> {
        let response = attempted.as_ref().ok()?;
        let status = response.status();
        if status == StatusCode::TOO_MANY_REQUESTS {
            self.budget
                .throttled(wire::retry_after(response.headers(), &self.clock));
            return None;
        }
        self.budget.accepted();

        let mut rule = self.unauthorized.lock();
        let sample = rule.sample(call, token?.serial);
        if status.is_success() {
            rule.on_success(sample);
        }
        if status != StatusCode::UNAUTHORIZED {
            return None;
        }
        let rejection = rule.on_unauthorized(sample, attempt, Instant::now())?;
        self.tokens.reject(call.api().audience(), rejection);
        Some(rejection)
    }

    /// False if there will be none, and the 401 stands.
    async fn wait_for_new_token(
        &self,
        call: &Call,
        rejection: Option<Rejection>,
    ) -> Result<bool, UpstreamError> {
        let Some(rejection) = rejection else {
            return Ok(false);
        };
        match Box::pin(
            self.tokens
                .wait_for_newer(call.api().audience(), rejection.serial),
        )
        .await
        {
            Ok(_) => Ok(true),
            // The route has worked before, so this 401 is our fault and not the caller's.
            Err(why @ TokenError::Failing(..)) if rejection.route_has_worked => Err(why.into()),
            Err(_) => Ok(false),
        }
    }
}

fn event(attempted: &Attempted, rejection: Option<Rejection>) -> Event {
    match attempted {
        Ok(_) if rejection.is_some() => Event::TokenRejected,
        Ok(response) if response.status() == StatusCode::TOO_MANY_REQUESTS => Event::Throttled,
        Err(UpstreamError::Wire(WireError::BrokeOff(_))) => Event::BrokeOff,
        _ => Event::Other,
    }
}
