//! Which headers cross the proxy, in each direction.

use std::borrow::Cow;
use std::time::Duration;

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue, Response, Version};

use crate::budget::Caller;
use crate::reuse::Served;
use crate::server::Peer;
use crate::wire::Body;

pub(crate) const CALLER_HEADER: HeaderName = HeaderName::from_static("x-proxy-caller");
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
    remove(&mut headers, |name| {
        matches!(name, "host" | "authorization" | "cookie" | "user-agent" | "expect" | "origin" | "referer" | "forwarded" | "x-real-ip")
            // These make some servers read another method or path than the guard saw.
            || matches!(name, "x-method-override" | "x-original-url" | "x-rewrite-url")
            || ["x-http-method", "x-proxy-", "x-forwarded-", "sec-"].iter().any(|prefix| name.starts_with(prefix))
    });
    if let Some(mut credentials) = credentials {
        credentials.set_sensitive(true);
        headers.insert(header::AUTHORIZATION, credentials);
    }
    headers
}

pub(super) fn for_caller(served: Served, waited: Duration) -> Response<Body> {
    let Served {
        mut response,
        at_nadeo,
        cache_status,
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
pub(crate) fn remove(headers: &mut HeaderMap, unwanted: impl Fn(&str) -> bool) {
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
