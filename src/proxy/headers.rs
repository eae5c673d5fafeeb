//! Which headers cross the proxy, in each direction.
//!
//! After this, `reuse/plan.rs` makes `Accept-Encoding` and `Accept-Language` alike for requests that
//! may be shared, and `upstream/attempt.rs` adds `User-Agent` and the token. A request that merges
//! several callers' IDs has only the headers of `merged_call`, in `reuse/flight/request.rs`.
//! A header that changes the answer must also be in the key, in `reuse/cache/key.rs`.

use std::borrow::Cow;
use std::time::Duration;

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue, Response, Version};

use crate::budget::{Caller, Priority};
use crate::reuse::Served;
use crate::server::Peer;
use crate::wire::Body;

pub(crate) const CALLER_HEADER: HeaderName = HeaderName::from_static("x-proxy-caller");
pub(crate) const PRIORITY_HEADER: HeaderName = HeaderName::from_static("x-proxy-priority");
const SERVER_TIMING: HeaderName = HeaderName::from_static("server-timing");
const MAX_CALLER: usize = 80;

/// `X-Proxy-Caller`, else the address and `User-Agent`.
pub(super) fn caller(headers: &HeaderMap, peer: &Peer) -> Caller {
    if let Some(name) = headers.get(CALLER_HEADER).filter(|name| !name.is_empty()) {
        return printable(name).into();
    }
    match headers.get(header::USER_AGENT) {
        Some(agent) => [&*peer.address, " ", &printable(agent)].concat().into(),
        None => peer.address.clone(),
    }
}

pub(super) fn priority(headers: &HeaderMap) -> Priority {
    match headers.get(PRIORITY_HEADER) {
        Some(value) if value.as_bytes().eq_ignore_ascii_case(b"low") => Priority::Low,
        _ => Priority::Normal,
    }
}

fn printable(value: &HeaderValue) -> Cow<'_, str> {
    let text = String::from_utf8_lossy(&value.as_bytes()[..value.len().min(MAX_CALLER)]);
    if text.contains(char::is_control) {
        text.replace(char::is_control, " ").into()
    } else {
        text
    }
}

/// `credentials` is the caller's own `Authorization`, where that is to pass.
pub(super) fn for_nadeo(mut headers: HeaderMap, credentials: Option<HeaderValue>) -> HeaderMap {
    let mut is_relayed = false;
    remove(&mut headers, |name| {
        is_relayed |= shows_another_server(name);
        matches!(name, "host" | "authorization" | "cookie" | "user-agent" | "expect" | "origin" | "referer")
            // These make some servers read another method or path than the guard saw.
            || matches!(name, "x-method-override" | "x-original-url" | "x-rewrite-url")
            || ["x-http-method", "x-proxy-", "sec-"].iter().any(|prefix| name.starts_with(prefix))
    });
    // Gateways add their visitors' names and their own secrets, under names that no list can foresee.
    if is_relayed {
        remove(&mut headers, |name| !is_used_by_nadeo(name));
    }
    if let Some(mut credentials) = credentials {
        credentials.set_sensitive(true);
        headers.insert(header::AUTHORIZATION, credentials);
    }
    headers
}

fn shows_another_server(name: &str) -> bool {
    matches!(
        name,
        "via"
            | "forwarded"
            | "cdn-loop"
            | "x-real-ip"
            | "x-client-ip"
            | "true-client-ip"
            | "cf-connecting-ip"
    ) || name.starts_with("x-forwarded-")
}

fn is_used_by_nadeo(name: &str) -> bool {
    matches!(name, "accept" | "cache-control" | "pragma" | "range")
        || ["accept-", "content-", "if-"]
            .iter()
            .any(|prefix| name.starts_with(prefix))
}

/// A named client's headers do not count, so it can neither skip the cache nor shape the copy that
/// others get. Only those that describe its body stay.
pub(super) fn keep_only_body_headers(headers: &mut HeaderMap, has_body: bool) {
    remove(headers, |name| {
        !(has_body && matches!(name, "content-type" | "content-length"))
    });
}

pub(super) fn for_caller(served: Served, waited: Duration) -> Response<Body> {
    let Served {
        mut response,
        at_nadeo,
        cache_status,
        ..
    } = served;
    *response.version_mut() = Version::HTTP_11;
    let headers = response.headers_mut();
    // These speak for Nadeo's origin, and the proxy is another.
    remove(headers, |name| {
        matches!(name, "set-cookie" | "alt-svc" | "strict-transport-security")
            || name.starts_with("access-control-")
    });
    headers.append(header::CACHE_STATUS, cache_status.header());
    if let Some(age) = cache_status.age {
        headers.insert(header::AGE, age.as_secs().into());
    }
    headers.append(SERVER_TIMING, server_timing(waited, at_nadeo));
    response
}

fn server_timing(waited: Duration, at_nadeo: Duration) -> HeaderValue {
    let mut text = String::with_capacity(48);
    for (label, span) in [("queue;dur=", waited), (", nadeo;dur=", at_nadeo)] {
        let tenths = span.as_micros() as u64 / 100;
        text.push_str(label);
        text.push_str(itoa::Buffer::new().format(tenths / 10));
        text.push('.');
        text.push_str(itoa::Buffer::new().format(tenths % 10));
    }
    HeaderValue::try_from(text).expect("made of tokens and numbers")
}

/// Removes the hop-by-hop headers (RFC 9110, section 7.6.1), and the `unwanted` ones.
pub(crate) fn remove(headers: &mut HeaderMap, mut unwanted: impl FnMut(&str) -> bool) {
    let mut names = Vec::new();
    for (name, value) in headers.iter() {
        if name == header::CONNECTION && value != "keep-alive" {
            let listed = value.as_bytes().split(|byte| *byte == b',');
            names.extend(listed.filter_map(|name| HeaderName::from_bytes(name.trim_ascii()).ok()));
        }
        if is_hop_by_hop(name.as_str()) || unwanted(name.as_str()) {
            names.push(name.clone());
        }
    }
    for name in names {
        headers.remove(name);
    }
}

fn is_hop_by_hop(name: &str) -> bool {
    matches!(
        name,
        "connection"
            | "keep-alive"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
            | "http2-settings"
            | "proxy-connection"
            | "proxy-authorization"
            | "proxy-authenticate"
    )
}
