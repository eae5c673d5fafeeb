//! The proxy's own errors, and their one mapping to a response (RFC 9209 and RFC 9457).
//!
//! Each message names the cause and the fix, and none quotes the caller.

use axum::Extension;
use axum::response::IntoResponse;
use http::header::{
    ALLOW, CACHE_CONTROL, CONTENT_TYPE, HeaderName, PROXY_AUTHENTICATE, RETRY_AFTER,
    WWW_AUTHENTICATE,
};
use http::{HeaderValue, Response, StatusCode};
use tokio::time::Instant;

use crate::budget::{Cause, QueueError};
use crate::telemetry::Outcome;
use crate::tokens::TokenError;
use crate::upstream::UpstreamError;
use crate::wire::{Body, WireError};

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
        "this proxy has a `client_key`; send it as X-Proxy-Key, as a Bearer token, or as the password of a login"
    )]
    NoKey,
    #[error(
        "this proxy has a `client_key`; put it in the proxy URL, as in http://proxy:KEY@localhost:8420"
    )]
    NoProxyKey,
    #[error(
        "the Host header names a host that this proxy does not answer for; use localhost, or add the name to `allowed_hosts`"
    )]
    ForeignHost,
    #[error(
        "a web page on another site sent this request; if that page is yours, add its origin to `allowed_origins`"
    )]
    ForeignOrigin,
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

/// For the routers. `dispatch` takes the error out again.
impl IntoResponse for Error {
    fn into_response(self) -> axum::response::Response {
        Extension(self).into_response()
    }
}

fn explain(error: &UpstreamError) -> String {
    match error {
        UpstreamError::Budget(QueueError::TooLong(_)) => {
            "the wait for Nadeo's request budget would pass `max_wait`; come back after Retry-After, send fewer requests at once, or raise `max_wait`".into()
        }
        UpstreamError::Budget(QueueError::Full(_)) => "the queue is full; come back after Retry-After, and send fewer requests at once".into(),
        UpstreamError::Budget(QueueError::ShuttingDown) => "the proxy is shutting down and did not send this request; send it again".into(),
        UpstreamError::Budget(QueueError::Held(hold)) => hold.to_string(),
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
            | Self::UnknownAudience
            | Self::KeyAsClientSecret
            | Self::Upstream(
                UpstreamError::BodyBroken | UpstreamError::Unsplittable | UpstreamError::Abandoned,
            ) => (400, "http_request_error"),
            Self::NoKey => (401, "http_request_denied"),
            Self::ForeignHost
            | Self::ForeignOrigin
            | Self::ReadOnly
            | Self::MintsTokens
            | Self::NotUbisoftLogin
            | Self::NotATunnelHost => (403, "http_request_denied"),
            Self::PrivateAddress => (403, "destination_ip_prohibited"),
            Self::NoSuchPage => (404, "http_request_error"),
            Self::OnlyGet | Self::OnlyDelete | Self::Trace | Self::InterceptOff => {
                (405, "http_request_denied")
            }
            Self::Loop => (502, "proxy_loop_detected"),
            Self::Internal(_) => (500, "proxy_internal_error"),
            Self::NoProxyKey => (407, "http_request_denied"),
            Self::LoginTooLarge | Self::Upstream(UpstreamError::BodyTooLarge) => {
                (413, "http_request_error")
            }
            Self::Upstream(UpstreamError::TargetTooLong) => (414, "http_request_error"),
            Self::Upstream(UpstreamError::Budget(QueueError::TooLong(_) | QueueError::Full(_))) => {
                (429, "http_request_error")
            }
            Self::Upstream(UpstreamError::Budget(QueueError::Held(hold))) => match hold.cause {
                Cause::NoConnection => (502, "destination_unavailable"),
                Cause::Silence => (504, "http_response_timeout"),
                Cause::Status(429) => (429, "http_request_error"),
                Cause::Status(_) | Cause::WebPage => (503, "destination_unavailable"),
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

    /// The header that RFC 9110 asks for with this status.
    fn advice(&self) -> Option<(HeaderName, HeaderValue)> {
        let text = |name, value| Some((name, HeaderValue::from_static(value)));
        match self {
            Self::NoKey => text(WWW_AUTHENTICATE, "Bearer realm=\"nadeo-proxy\""),
            Self::NoProxyKey => text(PROXY_AUTHENTICATE, "Basic realm=\"nadeo-proxy\""),
            Self::OnlyDelete => text(ALLOW, "DELETE"),
            Self::OnlyGet => text(ALLOW, "GET, HEAD"),
            Self::Trace | Self::InterceptOff => {
                text(ALLOW, "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS")
            }
            Self::Upstream(UpstreamError::Token(TokenError::Failing(_, _, wait))) => {
                Some((RETRY_AFTER, wait.as_secs().into()))
            }
            Self::Upstream(UpstreamError::Budget(error)) => {
                let wait = match error {
                    QueueError::TooLong(wait) | QueueError::Full(wait) => *wait,
                    QueueError::Held(hold) => hold.until - Instant::now(),
                    QueueError::ShuttingDown => return None,
                };
                let seconds = wait.as_secs_f64().ceil() as u64;
                Some((RETRY_AFTER, seconds.max(1).into()))
            }
            _ => None,
        }
    }

    pub(crate) fn to_response(&self) -> Response<Body> {
        let (code, kind) = self.class();
        let status = StatusCode::from_u16(code).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let detail = self.to_string();
        // `message` is where Nadeo has it, and so what clients print.
        let problem = serde_json::json!({ "type": "about:blank", "title": status.canonical_reason(), "status": code, "detail": detail, "message": detail });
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
