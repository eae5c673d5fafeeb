//! Sends `get`'s requests to a proxy, and says of each failure what it is and whether it may pass.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, HOST, RETRY_AFTER};
use http::response::Parts;
use http::{HeaderValue, Method, Request, Response, StatusCode};
use serde::de::IgnoredAny;
use serde_json::Value;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::terminal::printable;
use crate::cli::typed_path::TypedPath;
use crate::clients::KEY_HEADER;
use crate::error::WARNING_HEADER;
use crate::proxy::headers::CALLER_HEADER;
use crate::server::{Handler, Inbound, Peer, Server};
use crate::tokens::LASTING_REFUSAL;
use crate::wire::{self, Body, BodyError, Buffered};

/// For an answer that must be read whole: a page, or what a terminal shows.
const MAX_ANSWER_MIB: usize = 64;
/// How many bytes of a bad answer an error shows.
const EXCERPT: usize = 300;

pub(super) type Header = (&'static str, &'static str);

pub(super) struct Requester {
    proxy: Handler,
    peer: Arc<Peer>,
    key: Option<HeaderValue>,
}

/// Nadeo's answer, read whole.
pub(super) struct Answer {
    pub(super) head: Parts,
    pub(super) body: Bytes,
}

pub(super) struct Failure {
    pub(super) message: String,
    pub(super) kind: FailureKind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FailureKind {
    /// Asking again would not help.
    Permanent,
    /// An outage or a full queue, perhaps with a `Retry-After`.
    Temporary(Option<Duration>),
    /// It may be an outage, or this URL's own.
    Unclear,
}

impl Requester {
    pub(super) fn new(proxy: Handler, key: Option<HeaderValue>) -> Self {
        let peer = Server::new(proxy.clone(), CancellationToken::new()).peer("local".into());
        Self {
            proxy,
            peer: Arc::new(peer),
            key,
        }
    }

    /// Nadeo's answer, whatever its status. One of the proxy's own errors is an `Err`. With `json`,
    /// the request is a POST.
    pub(super) async fn send(
        &self,
        target: &TypedPath,
        headers: &[Header],
        json: Option<Bytes>,
    ) -> Result<Response<Body>, Failure> {
        let mut request = Request::get(target.path_and_query())
            .header(HOST, target.origin.host())
            .header(CALLER_HEADER, "get");
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        if let Some(key) = &self.key {
            request = request.header(KEY_HEADER, key);
        }
        if json.is_some() {
            request = request
                .method(Method::POST)
                .header(CONTENT_TYPE, "application/json");
        }
        let request = request.body(json.unwrap_or_default().into());
        let inbound = Inbound {
            request: request
                .map_err(|error| Failure::permanent(format!("cannot send that path: {error}")))?,
            peer: Arc::clone(&self.peer),
        };
        let Ok(response) = self.proxy.clone().oneshot(inbound).await;
        let proxy_status = response.headers().get("proxy-status");
        if proxy_status.is_some_and(|it| it.as_bytes().starts_with(b"nadeo-proxy; error=")) {
            return Err(Answer::read(response).await?.into_proxy_failure());
        }
        Ok(response)
    }
}

impl Answer {
    pub(super) async fn read(response: Response<Body>) -> Result<Self, Failure> {
        let (head, body) = response.into_parts();
        match wire::buffer(body, MAX_ANSWER_MIB << 20).await? {
            Buffered::Whole(body) => Ok(Self { head, body }),
            Buffered::TooLarge(_) => Err(Failure::permanent(format!(
                "the answer is over {MAX_ANSWER_MIB} MiB; save it with `nadeo-proxy get PATH > FILE`"
            ))),
        }
    }

    pub(super) fn is_json(&self) -> bool {
        serde_json::from_slice::<IgnoredAny>(&self.body).is_ok()
    }

    /// For an answer that is not what was asked for. `lack` says why, if it is a success all the same.
    pub(super) fn failure(&self, lack: &str) -> Failure {
        let kind = match self.head.status.as_u16() {
            408 | 429 | 502..=504 => FailureKind::Temporary(self.retry_after()),
            // Live answers 500 for an unknown map, and a maintenance page comes with a 200.
            200..300 | 500.. => FailureKind::Unclear,
            _ => FailureKind::Permanent,
        };
        let problem = refusal(&self.head).unwrap_or_else(|| lack.to_owned());
        let excerpt = printable(&self.body[..self.body.len().min(EXCERPT)]);
        let message = format!("{problem}\n{excerpt}").trim_end().to_owned();
        Failure { message, kind }
    }

    fn into_proxy_failure(self) -> Failure {
        let problem: Value = serde_json::from_slice(&self.body).unwrap_or_default();
        let detail = printable(problem["detail"].as_str().unwrap_or_default().as_bytes());
        let (status, wait) = (self.head.status, self.retry_after());
        let kind = match status {
            // The proxy would try again, but a wrong password stays wrong.
            StatusCode::SERVICE_UNAVAILABLE if detail.contains(LASTING_REFUSAL) => {
                FailureKind::Permanent
            }
            StatusCode::BAD_GATEWAY | StatusCode::GATEWAY_TIMEOUT => FailureKind::Temporary(wait),
            _ if wait.is_some() => FailureKind::Temporary(wait),
            _ => FailureKind::Permanent,
        };
        let message = format!("the proxy answered {status}: {detail}");
        Failure { message, kind }
    }

    fn retry_after(&self) -> Option<Duration> {
        let seconds = self.head.headers.get(RETRY_AFTER)?.to_str().ok()?;
        seconds.parse().ok().map(Duration::from_secs)
    }
}

impl Failure {
    fn permanent(message: String) -> Self {
        let kind = FailureKind::Permanent;
        Self { message, kind }
    }
}

impl From<BodyError> for Failure {
    fn from(error: BodyError) -> Self {
        Self {
            message: format!("the answer broke off: {}", wire::root_cause(&error)),
            kind: FailureKind::Temporary(None),
        }
    }
}

impl From<Failure> for String {
    fn from(failure: Failure) -> Self {
        failure.message
    }
}

/// What to tell the user, unless the answer is a success.
pub(super) fn refusal(head: &Parts) -> Option<String> {
    if head.status.is_success() {
        return None;
    }
    let mut message = format!("Nadeo answered {}", head.status);
    if let Some(warning) = head.headers.get(WARNING_HEADER) {
        message += &format!(": {}", printable(warning.as_bytes()));
    }
    Some(message)
}
