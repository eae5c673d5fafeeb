//! One request on the wire: what Nadeo gets, and what the proxy learns from the answer.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http::header::{AUTHORIZATION, USER_AGENT};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode};
use tokio_util::task::TaskTracker;

use super::call::Call;
use super::error::UpstreamError;
use super::health::{Cause, Health, Observed, Permit, RequestNumber};
use super::payload::Payload;
use super::read::{BodyMode, read};
use crate::budget::{Budget, Purpose, Slot};
use crate::clock::Clock;
use crate::nadeo::{Api, Routes, Urls};
use crate::tokens::{AccessToken, TokenStore};
use crate::wire::{self, Body, Connector, HttpClient, IfLate, WireError};
use crate::writes::Writes;

/// What [`Upstream`] works with.
pub(crate) struct UpstreamParts {
    pub(crate) budget: Arc<Budget>,
    pub(crate) tokens: Arc<TokenStore>,
    pub(crate) health: Arc<Health>,
    pub(crate) writes: Arc<Writes>,
    pub(crate) clock: Clock,
    /// Requests that outlive their callers run in these. Shutdown waits for them.
    pub(crate) tasks: TaskTracker,
}

pub(crate) struct UpstreamSettings {
    pub(crate) urls: Urls,
    pub(crate) routes: Arc<Routes>,
    pub(crate) user_agent: HeaderValue,
    pub(crate) timeout: Duration,
}

pub(crate) struct Upstream {
    pub(super) settings: UpstreamSettings,
    pub(super) budget: Arc<Budget>,
    pub(super) tokens: Arc<TokenStore>,
    pub(super) health: Arc<Health>,
    pub(super) clock: Clock,
    pub(super) tasks: TaskTracker,
    writes: Arc<Writes>,
    /// By API.
    clients: [HttpClient; 4],
}

/// All that a request needs in order to leave.
pub(super) struct PreparedAttempt {
    pub(super) slot: Slot,
    pub(super) purpose: Purpose,
    pub(super) permit: Permit,
    /// `None` for a player's own request.
    pub(super) token: Option<Arc<AccessToken>>,
}

pub(super) struct Attempt {
    pub(super) result: Result<Response<Body>, UpstreamError>,
    pub(super) token: Option<Arc<AccessToken>>,
    pub(super) number: RequestNumber,
    /// It counted against its API.
    pub(super) has_failed: bool,
}

impl Upstream {
    pub(crate) fn new(
        settings: UpstreamSettings,
        connector: &Connector,
        parts: UpstreamParts,
    ) -> Self {
        let UpstreamParts {
            budget,
            tokens,
            health,
            writes,
            clock,
            tasks,
        } = parts;
        Self {
            clients: Api::ALL.map(|_| HttpClient::pooled(connector.clone(), Arc::clone(&budget))),
            settings,
            budget,
            tokens,
            health,
            clock,
            tasks,
            writes,
        }
    }

    pub(super) async fn attempt(
        &self,
        PreparedAttempt {
            slot,
            purpose,
            permit,
            token,
        }: PreparedAttempt,
        call: &Call,
        payload: &mut Payload,
        body_mode: BodyMode,
    ) -> Attempt {
        if permit.needs_new_connection() {
            self.clients[call.api() as usize].drop_connections();
        }
        let mut result = self
            .exchange(slot, purpose, call, payload, token.as_deref())
            .await;
        if call.writes_to_account() && may_have_taken_effect(&result) {
            Box::pin(self.writes.record(&call.route)).await;
        }
        if let Ok(response) = result {
            // A wait is acted on before the body is read, which may take long.
            if matches!(response.status().as_u16(), 429 | 503) {
                let retry_after = wire::retry_after(response.headers(), &self.clock);
                self.health.note_wait(call, response.status(), retry_after);
            }
            let response = read(response, body_mode, self.settings.timeout, token.as_deref());
            result = response.await.map_err(Into::into);
        }
        let number = permit.number;
        let observed = observe(&result);
        let failure = self.health.record(call, permit, token.as_deref(), observed);
        Attempt {
            result,
            token,
            number,
            has_failed: failure.is_some(),
        }
    }

    /// Sends the request, and waits for the head of its answer.
    async fn exchange(
        &self,
        slot: Slot,
        purpose: Purpose,
        call: &Call,
        payload: &mut Payload,
        token: Option<&AccessToken>,
    ) -> Result<Response<Body>, UpstreamError> {
        let request = self.request(call, payload.take(), token)?;
        // Either may come about while the request waits for a connection.
        let has_expired = || token.is_some_and(|token| !token.is_valid(self.clock.now()));
        let is_blocked = &|| self.health.is_asked_to_wait(call) || has_expired();
        let if_late = if payload.can_replay() {
            IfLate::GiveUp { is_blocked }
        } else {
            IfLate::Wait
        };
        let response =
            pin!(self.clients[call.api() as usize].send(slot, purpose, request, if_late));
        payload.supervise(response, self.settings.timeout).await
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

    /// Nadeo carries on with a write whose caller has gone, and that caller may read next.
    pub(super) fn count_abandoned(&self, call: &Call) {
        if call.writes_to_account() {
            let writes = Arc::clone(&self.writes);
            let route = Arc::clone(&call.route);
            self.tasks.spawn(async move { writes.record(&route).await });
        }
    }
}

fn observe(result: &Result<Response<Body>, UpstreamError>) -> Observed {
    match result {
        Ok(response) => match response.status() {
            status if status == StatusCode::FORBIDDEN || status.is_server_error() => {
                Observed::Failed(Cause::Status(status.as_u16()))
            }
            StatusCode::OK if wire::is_web_page(response.headers()) => {
                Observed::Failed(Cause::WebPage)
            }
            status => Observed::Answered(status),
        },
        Err(UpstreamError::Wire(error)) => match error {
            WireError::Silent => Observed::Failed(Cause::Silence),
            WireError::BrokeOff(_) | WireError::Unprocessed(_) => {
                Observed::Failed(Cause::NoConnection)
            }
            WireError::Unreachable(_) | WireError::NoSocket(_) | WireError::MissedSlot => {
                Observed::NotSent
            }
        },
        Err(_) => Observed::Unknown,
    }
}

fn may_have_taken_effect(result: &Result<Response<Body>, UpstreamError>) -> bool {
    match result {
        Ok(response) => !matches!(response.status().as_u16(), 400..500 | 503),
        Err(UpstreamError::Wire(WireError::BrokeOff(_) | WireError::Silent)) => true,
        Err(error) => !matches!(error, UpstreamError::Wire(_)),
    }
}
