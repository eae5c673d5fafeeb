//! The page that a browser acts for, as pure functions.

use std::net::IpAddr;

use http::HeaderMap;
use http::header::{ORIGIN, REFERER};
use http::uri::Authority;

use super::hosts::unbracketed;

/// As the browser wrote it. An image or a link sends no `Origin`, but it does send `Referer`.
pub(super) fn of(headers: &HeaderMap) -> Option<&str> {
    if let Some(origin) = headers.get(ORIGIN) {
        return origin.to_str().ok();
    }
    let url = headers.get(REFERER)?.to_str().ok()?;
    let host_at = url.find("://")? + "://".len();
    let host = url[host_at..].split(['/', '?', '#']).next()?;
    Some(&url[..host_at + host.len()])
}

/// A file's page, or a sandboxed one. Some desktop apps send `file://` for it.
pub(super) fn is_null(origin: &str) -> bool {
    matches!(origin, "null" | "file://")
}

pub(super) fn is_listed(allowed: &[String], origin: &str) -> bool {
    let is_it =
        |entry: &String| entry.eq_ignore_ascii_case(origin) || is_null(entry) && is_null(origin);
    allowed.iter().any(is_it)
}

/// Whether the page is on the site that `Host` names. nginx's `$host` leaves the port out, so then
/// any port will do, except on loopback, where each port is another program's.
pub(super) fn is_at(origin: &str, host: &Authority) -> bool {
    let Some(Ok(page)) = origin
        .split_once("://")
        .map(|(_, rest)| rest.parse::<Authority>())
    else {
        return false;
    };
    if host.port().is_some() || is_loopback(host.host()) {
        return page == *host;
    }
    page.host().eq_ignore_ascii_case(host.host())
}

fn is_loopback(host: &str) -> bool {
    let address = unbracketed(host).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|address| address.is_loopback())
}
