//! Reads the headers that have a syntax of their own.

use std::time::{Duration, SystemTime};

use http::header::{CONTENT_ENCODING, CONTENT_TYPE, DATE, HeaderName, RETRY_AFTER};
use http::{HeaderMap, HeaderValue};

use crate::clock::Clock;

pub(crate) const MAX_RETRY_AFTER: Duration = Duration::from_mins(10);

/// The members of a comma-separated header, over all of its lines.
pub(crate) fn members(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = headers
        .get_all(name)
        .into_iter()
        .filter_map(|value| value.to_str().ok());
    lines
        .flat_map(|line| line.split(','))
        .map(str::trim)
        .filter(|member| !member.is_empty())
}

/// `Retry-After`, as seconds or a date, within bounds. A date is read against the answer's own `Date`.
pub(crate) fn retry_after(headers: &HeaderMap, clock: &Clock) -> Option<Duration> {
    let wait = match headers.get(RETRY_AFTER)?.to_str().ok()?.parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => {
            let now = date(headers, DATE).unwrap_or_else(|| clock.wall());
            date(headers, RETRY_AFTER)?.duration_since(now).ok()?
        }
    };
    Some(wait.clamp(Duration::from_secs(1), MAX_RETRY_AFTER))
}

pub(crate) fn date(headers: &HeaderMap, name: HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(headers.get(name)?.to_str().ok()?).ok()
}

/// An HTML page from these APIs is a gateway's notice, whatever its status says.
pub(crate) fn is_web_page(headers: &HeaderMap) -> bool {
    const HTML: &[u8] = b"text/html";
    let kind = headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
    let start = kind.and_then(|kind| kind.get(..HTML.len()));
    start.is_some_and(|start| start.eq_ignore_ascii_case(HTML))
}

pub(crate) fn is_encoded(headers: &HeaderMap) -> bool {
    members(headers, CONTENT_ENCODING).any(|coding| !coding.eq_ignore_ascii_case("identity"))
}

/// The scheme and what follows it, less the `t=` of `nadeo_v1` and `ubi_v1`.
pub(crate) fn credential(value: &HeaderValue) -> (&str, &str) {
    let (scheme, rest) = str::from_utf8(value.as_bytes())
        .ok()
        .and_then(|text| text.split_once(' '))
        .unwrap_or_default();
    let rest = rest.trim();
    match rest.strip_prefix("t=") {
        Some(token) if scheme.contains('_') => (scheme, token),
        _ => (scheme, rest),
    }
}
