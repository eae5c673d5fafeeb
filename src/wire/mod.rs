//! One HTTP exchange with Nadeo, knowing nothing of tokens or pace.

mod body;
mod client;
pub(crate) mod tls;

use std::error::Error;
use std::time::{Duration, SystemTime};

use futures_util::future::BoxFuture;
use http::{HeaderMap, Request, Response, header};

pub(crate) use body::{Body, BodyError, BoxError, Buffered, buffer};
pub(crate) use client::{Pool, send_once};

use crate::clock::Clock;

/// The network, or a stand-in for it where tests run on a paused clock.
pub(crate) trait Wire: Send + Sync {
    fn send(&self, request: Request<Body>)
    -> BoxFuture<'static, Result<Response<Body>, WireError>>;
}

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum WireError {
    /// The request was not sent.
    #[error("Nadeo could not be reached ({0})")]
    Unreachable(String),
    /// Nadeo may have acted on the request.
    #[error("Nadeo broke off the exchange ({0})")]
    BrokeOff(String),
    #[error("Nadeo stayed silent for longer than `timeout`")]
    Silent,
}

impl From<BodyError> for WireError {
    fn from(error: BodyError) -> Self {
        if matches!(error, BodyError::Silent) {
            Self::Silent
        } else {
            Self::BrokeOff(error.to_string())
        }
    }
}

/// The innermost error is the one that says what happened.
pub(crate) fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// The members of a comma-separated header, over all of its lines.
pub(crate) fn members(headers: &HeaderMap, name: header::HeaderName) -> impl Iterator<Item = &str> {
    let lines = headers
        .get_all(name)
        .into_iter()
        .filter_map(|value| value.to_str().ok());
    lines
        .flat_map(|line| line.split(','))
        .map(str::trim)
        .filter(|member| !member.is_empty())
}

/// `Retry-After`, as seconds or a date. A date is read against the answer's own `Date`.
pub(crate) fn retry_after(headers: &HeaderMap, clock: &Clock) -> Option<Duration> {
    if let Ok(seconds) = headers.get(header::RETRY_AFTER)?.to_str().ok()?.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let now = date(headers, header::DATE).unwrap_or_else(|| clock.wall());
    date(headers, header::RETRY_AFTER)?.duration_since(now).ok()
}

pub(crate) fn date(headers: &HeaderMap, name: header::HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(headers.get(name)?.to_str().ok()?).ok()
}
