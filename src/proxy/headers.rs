//! Which headers cross the proxy, in each direction.

use std::io::Write;
use std::time::Duration;

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue, Response, Version};

use crate::budget::Caller;
use crate::reuse::Served;
use crate::server::Peer;
use crate::wire::{Body, members};

pub(crate) const CALLER_HEADER: HeaderName = HeaderName::from_static("x-proxy-caller");
const SERVER_TIMING: HeaderName = HeaderName::from_static("server-timing");
const MAX_CALLER: usize = 80;

/// `X-Proxy-Caller`, else the address and `User-Agent`.
pub(super) fn caller(headers: &HeaderMap, peer: &Peer) -> Caller {
    let text = |value: &HeaderValue| {
        String::from_utf8_lossy(&value.as_bytes()[..value.len().min(MAX_CALLER)])
            .replace(char::is_control, " ")
    };
    match (
        headers.get(CALLER_HEADER).filter(|name| !name.is_empty()),
        headers.get(header::USER_AGENT),
    ) {
        (Some(name), _) => text(name).into(),
        (None, Some(agent)) => [&*peer.address, " ", &text(agent)].concat().into(),
        (None, None) => peer.address.clone(),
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
    let mut timing = Vec::with_capacity(48);
    let [queue, nadeo] = [waited, at_nadeo].map(|span| span.as_micros() as u64 / 100);
    let _ = write!(
        timing,
        "queue;dur={}.{}, nadeo;dur={}.{}",
        queue / 10,
        queue % 10,
        nadeo / 10,
        nadeo % 10
    );
    if let Ok(timing) = HeaderValue::try_from(timing) {
        headers.append(SERVER_TIMING, timing);
    }
    response
}

/// Removes the hop-by-hop headers (RFC 9110, section 7.6.1), and the `unwanted` ones.
pub(crate) fn remove(headers: &mut HeaderMap, unwanted: impl Fn(&str) -> bool) {
    let named: Vec<&str> = members(headers, header::CONNECTION).collect();
    let goes = |name: &str| {
        matches!(
            name,
            "connection"
                | "keep-alive"
                | "te"
                | "trailer"
                | "transfer-encoding"
                | "upgrade"
                | "http2-settings"
        ) || matches!(
            name,
            "proxy-connection" | "proxy-authorization" | "proxy-authenticate"
        ) || named.iter().any(|named| named.eq_ignore_ascii_case(name))
            || unwanted(name)
    };
    let doomed: Vec<HeaderName> = headers
        .keys()
        .filter(|name| goes(name.as_str()))
        .cloned()
        .collect();
    for name in doomed {
        headers.remove(name);
    }
}
