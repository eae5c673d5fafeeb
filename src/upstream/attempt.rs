//! One request on the wire: what Nadeo gets, and what the proxy learns from the answer.

use std::pin::pin;
use std::sync::Arc;

use http::header::{AUTHORIZATION, USER_AGENT};
use http::{HeaderMap, Request, Response};

use super::Upstream;
use super::call::Call;
use super::class::{Class, Sign};
use super::error::UpstreamError;
use super::health::{Permit, RequestNumber};
use super::payload::Payload;
use super::read::{BodyMode, read};
use crate::budget::{IfLate, Purpose, Slot};
use crate::tokens::AccessToken;
use crate::wire::Body;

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
    pub(super) class: Class,
    /// As it was counted.
    pub(super) sign: Sign,
    pub(super) token: Option<Arc<AccessToken>>,
    pub(super) number: RequestNumber,
}

impl Upstream {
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
            self.connections.close(call.api());
        }
        let mut result = self
            .exchange(slot, purpose, call, payload, token.as_deref())
            .await;
        let mut class = Class::of(&result, &self.clock);
        if call.writes_to_account() && class.may_have_taken_effect() {
            self.writes.record(&call.route).await;
        }
        if let Ok(response) = result {
            // A wait is acted on before the body is read, which may take long.
            self.health.note_wait(call, class);
            let response = read(response, body_mode, self.settings.timeout, token.as_deref());
            result = response.await.map_err(Into::into);
            class = result.as_ref().err().map_or(class, Class::of_error);
        }
        let number = permit.number;
        let sign = self.health.record(call, permit, token.as_deref(), class);
        if sign == Sign::Works && class.is_success() {
            self.note_success(call, number);
        }
        self.health.save().await;
        Attempt {
            result,
            class,
            sign,
            token,
            number,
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
        let client = self.connections.of(call, purpose);
        let response = pin!(client.send(slot, purpose, request, if_late));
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
