//! The proxy's own errors, and their one mapping to a response (RFC 9209 and RFC 9457).
//!
//! Each message names the cause and the fix, and none quotes the caller, but for a plain host or origin.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::response::IntoResponse;
use http::header::{
    ALLOW, CACHE_CONTROL, CONTENT_TYPE, HeaderName, PROXY_AUTHENTICATE, RETRY_AFTER,
    WWW_AUTHENTICATE,
};
use http::{HeaderValue, Response, StatusCode};
use tokio::time::Instant;

use crate::budget::QueueError;
use crate::telemetry::Outcome;
use crate::tokens::TokenError;
use crate::upstream::{Cause, UpstreamError};
use crate::wire::{Body, WireError};

/// For what is no error of the proxy's, and still needs saying.
pub(crate) const WARNING_HEADER: HeaderName = HeaderName::from_static("x-proxy-warning");
const BASIC: &str = "Basic realm=\"nadeo-proxy\"";

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("the request needs exactly one valid Host header")]
    BadHost,
    #[error("the request target must be a path that begins with a slash, or host:port for CONNECT")]
    BadTarget,
    #[error(
        "the path has `.` or `..` segments, or is encoded many times over; send it in its plain form"
    )]
    DotSegments,
    #[error(
        "the audience is unknown; use NadeoServices (or core), or NadeoLiveServices (or NadeoClubServices, live, meet, club)"
    )]
    UnknownAudience,
    #[error(
        "this grant goes to Nadeo, so it needs the application's real client secret; show `client_key` in X-Proxy-Key instead"
    )]
    KeyAsClientSecret,
    #[error(
        "this proxy has a `client_key`; send it as X-Proxy-Key, as a Bearer token, or as the password of a login. If you sent a key, it is wrong or was taken back"
    )]
    NoKey,
    #[error(
        "this proxy has a `client_key`; put it in the proxy URL, as in http://proxy:KEY@localhost:8420"
    )]
    NoProxyKey,
    #[error("any page can claim the origin `null`, so it needs a key; send one as X-Proxy-Key")]
    NullOrigin,
    /// With the client's name.
    #[error("the client `{0}` may not see this; only the proxy's owner may, with `client_key`")]
    OwnerOnly(Arc<str>),
    /// What a client may not do, and what its owner can add.
    #[error("{0}")]
    NotAllowed(String),
    #[error(
        "the body is over 64 KiB, the most for a client without `writes`; ask for fewer IDs at once"
    )]
    ReadBodyTooLarge,
    #[error(
        "the Host header names {}, which this proxy does not answer for; use localhost, or add the name to `allowed_hosts`",
        name_or(.0.as_deref(), "a host")
    )]
    ForeignHost(Option<Box<str>>),
    #[error(
        "a web page from {} sent this request; if that page is yours, add its origin to `allowed_origins`",
        name_or(.0.as_deref(), "another site")
    )]
    ForeignOrigin(Option<Box<str>>),
    #[error(
        "this request would change something at Nadeo, and `read_only` is on; if it only reads, mark its route with `reads = true` in `routes_file`"
    )]
    ReadOnly,
    #[error(
        "routes under /v2/authentication/ mint tokens and are never forwarded; just call the API, and the proxy adds the token. It answers the usual logins itself, if they are POSTs"
    )]
    MintsTokens,
    #[error(
        "the proxy stands in for Ubisoft's login at /v3/profiles/sessions, for /v3/profiles?profileId=…, and for nothing else on that host; for players' names, ask /api/display-names with their account IDs"
    )]
    NotUbisoftLogin,
    #[error(
        "this host is not one of Nadeo's; to reach it through the proxy, turn on `intercept` and add it to `tunnel_hosts`"
    )]
    NotATunnelHost,
    #[error(
        "this host has a loopback, private or link-local address, which no wildcard opens; add its exact name to `tunnel_hosts`"
    )]
    PrivateAddress,
    #[error(
        "there is no such page; the proxy has /_proxy/ and its health, ready, status and metrics"
    )]
    NoSuchPage,
    #[error("the proxy's own routes answer only GET and HEAD")]
    OnlyGet,
    #[error("/_proxy/cache takes only DELETE, which empties the cache")]
    OnlyDelete,
    #[error(
        "the demo has no such route; under /_proxy/demo/ it has records, clock, faults and reset"
    )]
    NoDemoRoute,
    /// The methods that one of the demo's routes takes.
    #[error("this route of the demo takes only {0}")]
    DemoMethod(&'static str),
    /// What is wrong with the body of a call to one of the demo's routes.
    #[error("{0}")]
    DemoInput(String),
    #[error("{0}")]
    Internal(String),
    #[error("TRACE would echo the token and is never forwarded; use GET")]
    Trace,
    #[error("CONNECT needs `intercept`; turn it on, or run the tool with `nadeo-proxy exec`")]
    InterceptOff,
    #[error(
        "another nadeo-proxy takes this one for its way out; set its `outbound_proxy` to a company's proxy, or to off"
    )]
    Loop,
    #[error(
        "a login's body must be small, and this one is over 16 KiB; send only the fields of the login"
    )]
    LoginTooLarge,
    #[error("the headers are over 64 KiB; send fewer or shorter ones")]
    HeadersTooLarge,
    #[error("Nadeo's display names did not have the known shape; try again")]
    UnreadableNames,
    /// A host other than Nadeo's.
    #[error("{0}")]
    Unreachable(String),
    #[error("{}", explain(.0))]
    Upstream(UpstreamError),
}

impl From<UpstreamError> for Error {
    fn from(error: UpstreamError) -> Self {
        Self::Upstream(error)
    }
}

/// Some clients send their password only once a 401 has offered Basic.
pub(crate) fn offer_basic(response: &mut Response<Body>) {
    if response.status() == StatusCode::UNAUTHORIZED {
        let challenge = HeaderValue::from_static(BASIC);
        response.headers_mut().append(WWW_AUTHENTICATE, challenge);
    }
}

/// For the routers. `dispatch` takes the error out again.
impl IntoResponse for Error {
    fn into_response(self) -> axum::response::Response {
        Extension(self).into_response()
    }
}

fn name_or(name: Option<&str>, otherwise: &str) -> String {
    name.map_or_else(|| otherwise.into(), |name| format!("`{name}`"))
}

fn explain(error: &UpstreamError) -> String {
    match error {
        UpstreamError::Budget(QueueError::TooLong(_)) => {
            "the wait for Nadeo's request budget would pass `max_wait`; come back after Retry-After, send fewer requests at once, or raise `max_wait`".into()
        }
        UpstreamError::Budget(QueueError::Full(_)) => "the queue is full; come back after Retry-After, and send fewer requests at once".into(),
        UpstreamError::Budget(QueueError::OverRate { client, is_full, .. }) => {
            let result = if *is_full { "its own queue is full" } else { "its wait would pass `max_wait`" };
            format!("the client `{client}` asks for more than its `rate` allows, so {result}; come back after Retry-After. The proxy's owner can raise that client's `rate` or `cache` in `clients_file`")
        }
        UpstreamError::Budget(QueueError::ShuttingDown) => "the proxy is shutting down and did not send this request; send it again".into(),
        UpstreamError::Held(hold) => hold.to_string(),
        UpstreamError::Abandoned => "the request was given up; send it again".into(),
        UpstreamError::Unsplittable => "the list is over Nadeo's limit, past which it drops IDs in silence, and cannot be split in this form; give the list once, or ask for fewer IDs at once".into(),
        UpstreamError::Token(why) => why.to_string(),
        UpstreamError::Wire(error @ WireError::BrokeOff(_)) => format!("{error}; if this was a write, check whether it took effect before you send it again"),
        UpstreamError::Wire(error @ WireError::Unreachable(_)) => format!("{error}; check the network and Nadeo's status, or `upstream_ca` if a certificate is at fault"),
        UpstreamError::Wire(error @ (WireError::Unprocessed(_) | WireError::MissedSlot)) => format!("{error}; it had no effect, and is safe to send again"),
        UpstreamError::Wire(error @ WireError::NoSocket(_)) => format!("{error}; send fewer requests at once, or raise the limit on open files"),
        UpstreamError::Wire(error @ WireError::Silent) => format!("{error}; try again, or raise `timeout`"),
        UpstreamError::BodyTooLarge => "the body is over 100 MiB, the most that the proxy forwards".into(),
        UpstreamError::BodyBroken => "the request's body stalled or ended early; send it again".into(),
        UpstreamError::TargetTooLong => "the target is over 64 KiB; ask for fewer IDs at once".into(),
        UpstreamError::TooLongForNadeo => "the path and query are over 8,150 characters, more than Nadeo takes, and cannot be split; send a shorter query".into(),
        UpstreamError::Unjoinable => "the list had to be split, and Nadeo's answers did not have the known shape; ask for fewer IDs at once".into(),
    }
}

impl Error {
    /// The status, and the error type from RFC 9209's registry.
    fn class(&self) -> (u16, &'static str) {
        match self {
            Self::BadHost
            | Self::BadTarget
            | Self::DotSegments
            | Self::DemoInput(_)
            | Self::UnknownAudience
            | Self::KeyAsClientSecret
            | Self::Upstream(
                UpstreamError::BodyBroken | UpstreamError::Unsplittable | UpstreamError::Abandoned,
            ) => (400, "http_request_error"),
            Self::NoKey | Self::NullOrigin | Self::OwnerOnly(_) => (401, "http_request_denied"),
            Self::ForeignHost(_)
            | Self::NotAllowed(_)
            | Self::ForeignOrigin(_)
            | Self::ReadOnly
            | Self::MintsTokens
            | Self::NotUbisoftLogin
            | Self::NotATunnelHost => (403, "http_request_denied"),
            Self::PrivateAddress => (403, "destination_ip_prohibited"),
            Self::NoSuchPage | Self::NoDemoRoute => (404, "http_request_error"),
            Self::OnlyGet
            | Self::OnlyDelete
            | Self::DemoMethod(_)
            | Self::Trace
            | Self::InterceptOff => (405, "http_request_denied"),
            Self::Loop => (502, "proxy_loop_detected"),
            Self::Internal(_) => (500, "proxy_internal_error"),
            Self::NoProxyKey => (407, "http_request_denied"),
            Self::LoginTooLarge
            | Self::ReadBodyTooLarge
            | Self::Upstream(UpstreamError::BodyTooLarge) => (413, "http_request_error"),
            Self::Upstream(UpstreamError::TargetTooLong | UpstreamError::TooLongForNadeo) => {
                (414, "http_request_error")
            }
            Self::Upstream(UpstreamError::Budget(
                QueueError::TooLong(_) | QueueError::Full(_) | QueueError::OverRate { .. },
            )) => (429, "http_request_error"),
            Self::Upstream(UpstreamError::Held(hold)) => match hold.cause {
                Cause::NoConnection => (502, "destination_unavailable"),
                Cause::Silence => (504, "http_response_timeout"),
                Cause::Status(429) => (429, "http_request_error"),
                Cause::Status(_) | Cause::WebPage | Cause::DeadToken(_) => {
                    (503, "destination_unavailable")
                }
            },
            Self::HeadersTooLarge => (431, "http_request_error"),
            Self::Unreachable(_)
            | Self::Upstream(UpstreamError::Wire(
                WireError::Unreachable(_) | WireError::NoSocket(_) | WireError::MissedSlot,
            )) => (502, "destination_unavailable"),
            Self::Upstream(UpstreamError::Wire(
                WireError::BrokeOff(_) | WireError::Unprocessed(_),
            )) => (502, "connection_terminated"),
            Self::UnreadableNames | Self::Upstream(UpstreamError::Unjoinable) => {
                (502, "http_protocol_error")
            }
            Self::Upstream(
                UpstreamError::Token(_) | UpstreamError::Budget(QueueError::ShuttingDown),
            ) => (503, "proxy_internal_response"),
            Self::Upstream(UpstreamError::Wire(WireError::Silent)) => {
                (504, "http_response_timeout")
            }
        }
    }

    pub(crate) fn outcome(&self) -> Outcome {
        match self.class().0 {
            429 => Outcome::Throttled,
            503 => Outcome::Unavailable,
            500.. => Outcome::Failed,
            _ => Outcome::Refused,
        }
    }

    pub(crate) fn holds_for_whole_api(&self) -> bool {
        match self {
            Self::Upstream(UpstreamError::Held(hold)) => !hold.is_retry_after,
            Self::Upstream(UpstreamError::Token(_)) => true,
            _ => false,
        }
    }

    /// The header that RFC 9110 asks for with this status.
    fn advice(&self) -> Option<(HeaderName, HeaderValue)> {
        let text = |name, value| Some((name, HeaderValue::from_static(value)));
        let retry_after = |wait: Duration| {
            let seconds = wait.as_secs_f64().ceil() as u64;
            Some((RETRY_AFTER, seconds.max(1).into()))
        };
        match self {
            Self::NoKey | Self::NullOrigin | Self::OwnerOnly(_) => {
                text(WWW_AUTHENTICATE, "Bearer realm=\"nadeo-proxy\"")
            }
            Self::NoProxyKey => text(PROXY_AUTHENTICATE, BASIC),
            Self::OnlyDelete => text(ALLOW, "DELETE"),
            Self::DemoMethod(allowed) => text(ALLOW, allowed),
            Self::OnlyGet => text(ALLOW, "GET, HEAD"),
            Self::Trace | Self::InterceptOff => {
                text(ALLOW, "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS")
            }
            Self::Upstream(UpstreamError::Token(TokenError::Failing(_, _, wait))) => {
                Some((RETRY_AFTER, wait.as_secs().into()))
            }
            Self::Upstream(UpstreamError::Budget(error)) => retry_after(match error {
                QueueError::TooLong(wait) | QueueError::Full(wait) => *wait,
                QueueError::OverRate { retry_after, .. } => *retry_after,
                QueueError::ShuttingDown => Duration::ZERO,
            }),
            Self::Upstream(UpstreamError::Held(hold)) => retry_after(hold.until - Instant::now()),
            _ => None,
        }
    }

    pub(crate) fn to_response(&self) -> Response<Body> {
        self.response_with(self.to_string())
    }

    /// What is wrong with the account or the network is for the owner alone, who has the log.
    pub(crate) fn to_response_without_cause(&self) -> Response<Body> {
        match self.class().0 {
            500.. => {
                self.response_with("the proxy cannot serve this just now; try again later".into())
            }
            _ => self.to_response(),
        }
    }

    fn response_with(&self, detail: String) -> Response<Body> {
        let (code, kind) = self.class();
        let status = StatusCode::from_u16(code).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        // `message` is where Nadeo has it, and so what clients print.
        let mut problem = serde_json::json!({ "type": "about:blank", "title": status.canonical_reason(), "status": code, "detail": detail, "message": detail });
        if let Self::OwnerOnly(client) = self {
            // So that `exec` and `get` can tell a client's key from a wrong one.
            problem["client"] = (**client).into();
        }
        let mut response = Response::new(format!("{problem}\n").into());
        *response.status_mut() = status;
        let headers = response.headers_mut();
        headers.insert(
            CONTENT_TYPE,
            HeaderValue::from_static("application/problem+json"),
        );
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.extend(
            HeaderValue::try_from(format!("nadeo-proxy; error={kind}"))
                .map(|value| (HeaderName::from_static("proxy-status"), value)),
        );
        headers.extend(self.advice());
        response
    }
}
