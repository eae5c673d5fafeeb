//! One attempt: the request as Nadeo gets it, and what the proxy learns from the answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use http::header::{AUTHORIZATION, USER_AGENT};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::task::TaskTracker;
use tower::Service;

use super::call::{Call, UpstreamError};
use super::evidence::{Evidence, failure};
use super::payload::Payload;
use super::read::{Reading, read};
use crate::budget::{Budget, Cause, Destination, Hold, Scope};
use crate::clock::Clock;
use crate::nadeo::{Api, Route, Routes, Urls};
use crate::state::writes::Writes;
use crate::tokens::{AccessToken, Store};
use crate::wire::{self, Body, HttpClient, Requeue, WireError};

pub(crate) struct Settings {
    pub(crate) urls: Urls,
    pub(crate) routes: Arc<Routes>,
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
    pub(super) evidence: Mutex<Evidence>,
    /// By API: whether it may be failing everything. Any good answer ends the doubt.
    pub(super) in_doubt: [watch::Sender<bool>; 4],
    /// By audience: held while controls try its token.
    pub(super) asking: [tokio::sync::Mutex<()>; 3],
    /// Requests that went to Nadeo, by the ID of their route.
    sent: Vec<AtomicU64>,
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
            sent: settings.routes.all().iter().map(|_| 0.into()).collect(),
            settings,
            budget,
            tokens,
            clock,
            tasks: TaskTracker::new(),
            writes,
            client,
            evidence: Mutex::default(),
            in_doubt: Default::default(),
            asking: Default::default(),
        }
    }

    /// Waits for a token, so that no slot goes to a request that could not be sent.
    pub(crate) async fn ready(&self, api: Api) -> Result<(), UpstreamError> {
        self.tokens.wait(api.audience()).await?;
        Ok(())
    }

    /// Counts each try.
    pub(crate) fn sent_on(&self, route: &Route) -> u64 {
        self.sent[route.id].load(Relaxed)
    }

    /// The caller holds a slot. Gives the request's number too.
    pub(super) async fn attempt(
        &self,
        call: &Call,
        payload: &mut Payload,
        token: Option<&AccessToken>,
        reading: Reading,
    ) -> (Result<Response<Body>, UpstreamError>, u64) {
        let timeout = self.settings.timeout;
        let to = call.destination();
        let number = self.evidence.lock().number_request();
        self.sent[call.route.id].fetch_add(1, Relaxed);
        let mut result = match self.request(call, payload.take(), token) {
            Ok(mut request) => {
                if payload.can_replay() {
                    request.extensions_mut().insert(Requeue(to));
                }
                payload
                    .supervise(self.client.clone().call(request), timeout)
                    .await
            }
            Err(error) => Err(error),
        };
        if may_have_taken_effect(&result) {
            self.count_write(call);
        }
        // A wait is acted on before the body is read, which may take long.
        if let Ok(response) = result {
            self.note_wait(to, &response);
            result = read(response, reading, timeout, token)
                .await
                .map_err(Into::into);
        }
        self.note_result(call, to, number, &result);
        (result, number)
    }

    /// A player's own writes change nothing of this account's.
    pub(super) fn count_write(&self, call: &Call) {
        if !call.reads() && !call.personal {
            self.writes.record(&call.route);
        }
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

    /// A 429 pauses everything, unless it is known to be this route's own. A 503 holds its route.
    fn note_wait(&self, to: Destination, response: &Response<Body>) {
        let status = response.status();
        let asked = || wire::retry_after(response.headers(), &self.clock);
        let wait = if status == StatusCode::TOO_MANY_REQUESTS {
            let (is_own, unasked) = self.evidence.lock().on_429(to, Instant::now());
            let wait = asked().unwrap_or(unasked);
            if !is_own {
                return self.budget.pause(wait);
            }
            wait
        } else if status == StatusCode::SERVICE_UNAVAILABLE
            && let Some(wait) = asked()
        {
            self.evidence.lock().apis[to.api as usize].retry_at = Some(Instant::now() + wait);
            self.set_doubt(to.api, true);
            wait
        } else {
            return;
        };
        self.hold(
            to.api,
            Scope::Route(to.route),
            status,
            Instant::now() + wait,
        );
    }

    fn note_result(
        &self,
        call: &Call,
        to: Destination,
        number: u64,
        result: &Result<Response<Body>, UpstreamError>,
    ) {
        let mut evidence = self.evidence.lock();
        let now = Instant::now();
        let api = &mut evidence.apis[to.api as usize];
        let was_down = api.outage.is_some();
        match result {
            _ if failure(result).is_some() => {
                api.on_failure(to.route, now);
                if api.keeps_failing() {
                    self.set_doubt(to.api, true);
                }
            }
            Ok(response) if response.status() != StatusCode::TOO_MANY_REQUESTS => {
                self.set_doubt(to.api, false);
                evidence.on_answer(to, number);
                if response.status().is_success()
                    && !call.personal
                    && evidence.on_success(call, to, number, now)
                {
                    self.tokens.accept(to.api.audience());
                }
            }
            // This costs Nadeo nothing, so no hold is to outlast a lost network.
            Err(UpstreamError::Wire(WireError::Unreachable(_))) => {
                self.set_doubt(to.api, false);
                evidence.on_answer(to, 0);
            }
            _ => {}
        }
        drop(evidence);
        if was_down {
            self.renew_outage_holds(to.api);
        }
    }

    /// For a wait that Nadeo has asked for.
    pub(super) fn hold(&self, api: Api, scope: Scope, status: StatusCode, until: Instant) {
        let hold = Hold {
            api,
            scope,
            cause: Cause::Status(status.as_u16()),
            is_asked: true,
            until,
        };
        tracing::warn!("{hold}");
        self.budget.replace_holds(|_| false, &[hold]);
    }

    pub(super) fn set_doubt(&self, api: Api, doubt: bool) {
        self.in_doubt[api as usize].send_if_modified(|old| std::mem::replace(old, doubt) != doubt);
    }
}

fn may_have_taken_effect(result: &Result<Response<Body>, UpstreamError>) -> bool {
    match result {
        Ok(response) => !matches!(response.status().as_u16(), 400..500 | 503),
        Err(UpstreamError::Wire(WireError::BrokeOff(_) | WireError::Silent)) => true,
        Err(error) => !matches!(error, UpstreamError::Wire(_)),
    }
}
