//! One attempt: the request as Nadeo gets it, and what the proxy learns from the answer.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use http::header::{AUTHORIZATION, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;
use tokio_util::task::TaskTracker;
use tower::Service;

use super::breaker::{self, Breaker};
use super::call::{Call, UpstreamError};
use super::payload::Payload;
use super::read::{Reading, read};
use super::retry::Attempt;
use super::unauthorized::UnauthorizedRule;
use super::write::{is_write, may_have_taken_effect};
use crate::budget::{Budget, Cause, Hold, MAX_PAUSE, SHORT_PAUSE};
use crate::clock::Clock;
use crate::nadeo::{Api, Origin, Route, Urls};
use crate::state::writes::Writes;
use crate::tokens::{AccessToken, Rejection, Store};
use crate::wire::{self, Body, HttpClient, Requeue};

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
    /// Requests run in these, so that they outlive their callers. Shutdown waits for them.
    pub(crate) tasks: TaskTracker,
    pub(crate) writes: Arc<Writes>,
    client: HttpClient,
    unauthorized: Mutex<UnauthorizedRule>,
    health: [Health; 4],
    /// Requests that went to Nadeo, by the ID of their route.
    sent: Mutex<HashMap<usize, u64>>,
}

#[derive(Default)]
pub(super) struct Health {
    pub(super) breaker: Mutex<Breaker>,
    pub(super) wake_prober: Notify,
}

pub(super) struct Attempted {
    pub(super) result: Result<Response<Body>, UpstreamError>,
    /// Set if a 401 has the token renewed.
    pub(super) rejection: Option<Rejection>,
}

impl Upstream {
    pub(crate) fn new(
        settings: Settings,
        client: HttpClient,
        budget: Arc<Budget>,
        tokens: Arc<Store>,
        writes: Arc<Writes>,
        clock: Clock,
    ) -> Self {
        Self {
            settings,
            budget,
            tokens,
            clock,
            tasks: TaskTracker::new(),
            writes,
            client,
            unauthorized: Mutex::default(),
            health: Default::default(),
            sent: Mutex::default(),
        }
    }

    /// Waits for a token, so that no slot goes to a request that could not be sent.
    pub(crate) async fn ready(&self, api: Api) -> Result<(), UpstreamError> {
        self.tokens.wait(api.audience()).await?;
        Ok(())
    }

    /// Counts each try.
    #[allow(dead_code)]
    pub(crate) fn sent_on(&self, route: &Route) -> u64 {
        self.sent.lock().get(&route.id).copied().unwrap_or(0)
    }

    pub(super) fn health(&self, api: Api) -> &Health {
        &self.health[api as usize]
    }

    /// The caller holds a slot.
    pub(super) async fn attempt(
        &self,
        call: &Call,
        payload: &mut Payload,
        token: Option<&AccessToken>,
        reading: Reading,
        attempt: Attempt,
    ) -> Attempted {
        let timeout = self.settings.timeout;
        *self.sent.lock().entry(call.route.id).or_default() += 1;
        let mut result = match self.request(call, payload.take(), token) {
            Ok(mut request) => {
                if attempt != Attempt::Only {
                    request.extensions_mut().insert(Requeue(call.api()));
                }
                payload
                    .supervise(self.client.clone().call(request), timeout)
                    .await
            }
            Err(error) => Err(error),
        };
        if is_write(call) && may_have_taken_effect(&result) {
            self.writes.record(&call.route);
        }
        let mut rejection = None;
        // The status is acted on before the body is read, which may take long.
        if let Ok(response) = result {
            self.note_pace(call.api(), &response);
            rejection =
                token.and_then(|token| self.judge_token(call, token, response.status(), attempt));
            result = read(response, reading, timeout, token)
                .await
                .map_err(Into::into);
        }
        self.note_health(call, &result);
        Attempted { result, rejection }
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
        let url = self.settings.urls.join(call.origin, &call.target);
        let mut request = Request::new(body);
        *request.method_mut() = call.method.clone();
        *request.uri_mut() = url.map_err(|_| UpstreamError::TargetTooLong)?;
        *request.headers_mut() = headers;
        Ok(request)
    }

    fn note_pace(&self, api: Api, response: &Response<Body>) {
        if response.status() == StatusCode::TOO_MANY_REQUESTS {
            let retry_after = wire::retry_after(response.headers(), &self.clock);
            return self.budget.throttled(retry_after);
        }
        self.budget.accepted();
        if let Some(wait) = unavailable_for(response, &self.clock) {
            self.stay_away(api, wait.min(MAX_PAUSE));
        }
    }

    /// A short wait is a pause, which callers sit out. A long one holds the API, so that they are
    /// told at once and other APIs go on.
    fn stay_away(&self, api: Api, wait: Duration) {
        let until = Instant::now() + wait;
        self.health(api).breaker.lock().retry_at = Some(until);
        let hold = Hold {
            api,
            cause: Cause::Status(503),
            until,
        };
        let is_held = self.budget.holds().iter().any(|held| held.api == api);
        if is_held {
            self.budget.hold(hold);
        } else if wait <= SHORT_PAUSE {
            self.budget.pause(until);
        } else {
            tracing::warn!("{hold}");
            self.budget.hold(hold);
        }
    }

    fn judge_token(
        &self,
        call: &Call,
        token: &AccessToken,
        status: StatusCode,
        attempt: Attempt,
    ) -> Option<Rejection> {
        let mut rule = self.unauthorized.lock();
        let sample = rule.sample(call, token);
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

    fn note_health(&self, call: &Call, result: &Result<Response<Body>, UpstreamError>) {
        let health = self.health(call.api());
        let mut breaker = health.breaker.lock();
        let now = Instant::now();
        if breaker::failure(result).is_some() {
            breaker.on_failure();
            if breaker.needs_probe(now) {
                health.wake_prober.notify_one();
            }
        } else if let Ok(response) = result {
            let can_probe = response.status() == StatusCode::OK
                && call.method == Method::GET
                && !call.personal
                && call.origin != Origin::Files;
            breaker.on_answer(can_probe.then(|| call.target.as_str()), now);
        }
    }
}

/// The wait that a 503 asks for.
pub(super) fn unavailable_for(response: &Response<Body>, clock: &Clock) -> Option<Duration> {
    if response.status() != StatusCode::SERVICE_UNAVAILABLE {
        return None;
    }
    wire::retry_after(response.headers(), clock)
}
