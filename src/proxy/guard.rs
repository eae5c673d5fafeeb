//! What is refused before anything is spent on it.
//!
//! Whoever reaches the port acts as the account, and any web page can make a browser reach it.
//! So `Host` must be a name that no page can point here, and a browser must not be acting for
//! another site. The proxy's own routes that hold no data are open to all.

use http::header::{self, HeaderName};
use http::request::Parts;
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode};

use super::{address, hosts, origins, redirect};
use crate::clients::KEY_HEADER;
use crate::error::Error;
use crate::nadeo::Urls;
use crate::server::MAX_HEADERS;
use crate::upstream::Call;
use crate::wire::Body;

const SEC_FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");
const MAX_QUOTED: usize = 255;

pub(crate) struct Guard {
    pub(crate) allowed_hosts: Vec<String>,
    pub(crate) allowed_origins: Vec<String>,
    pub(crate) read_only: bool,
}

pub(super) fn check_form(head: &Parts) -> Result<(), Error> {
    if head
        .headers
        .iter()
        .map(|(name, value)| name.as_str().len() + value.len() + 4)
        .sum::<usize>()
        > MAX_HEADERS
    {
        Err(Error::HeadersTooLarge)
    } else if head.method.as_str().eq_ignore_ascii_case("TRACE") {
        Err(Error::Trace)
    } else {
        Ok(())
    }
}

impl Guard {
    /// Refuses a foreign caller, and gives the answers that need no key: a preflight's, and the
    /// redirect to the sign-in page.
    pub(super) fn screen(
        &self,
        head: &Parts,
        authority: Option<&Authority>,
        urls: &Urls,
    ) -> Result<Option<Response<Body>>, Error> {
        if let Some(redirect) = redirect::to_sign_in_page(head, authority, urls) {
            return Ok(Some(redirect));
        }
        self.check_caller(head, authority)?;
        Ok(preflight(head))
    }

    fn check_caller(&self, head: &Parts, authority: Option<&Authority>) -> Result<(), Error> {
        // A target that names its own host is for a forward proxy, and `tunnel_hosts` rules there.
        let host = match head.uri.authority() {
            Some(_) => None,
            None => authority.map(Authority::host),
        };
        let known = |host: &str| {
            hosts::is_local_name(host)
                || address::is_intercepted(host)
                || hosts::find(&self.allowed_hosts, host, None).is_some()
        };
        if let Some(host) = host
            && !known(host)
        {
            return Err(Error::ForeignHost(quoted(host)));
        }
        if !is_cross_site(&head.headers, authority) {
            return Ok(());
        }
        let page = origins::of(&head.headers).ok_or(Error::ForeignOrigin(None))?;
        if !origins::is_listed(&self.allowed_origins, page) {
            return Err(Error::ForeignOrigin(quoted(page)));
        }
        // Any page can claim `null`, so it must not pass as the public client.
        if origins::is_null(page) && !shows_key(&head.headers) && asked_method(head).is_none() {
            return Err(Error::NullOrigin);
        }
        Ok(())
    }

    pub(super) fn check_call(&self, call: &Call) -> Result<(), Error> {
        if self.read_only && !call.reads() {
            Err(Error::ReadOnly)
        } else {
            Ok(())
        }
    }

    /// The page behind a request, if it is one of `allowed_origins`.
    pub(super) fn allowed_origin(&self, headers: &HeaderMap) -> Option<HeaderValue> {
        if self.allowed_origins.is_empty() {
            return None;
        }
        let page = origins::of(headers)?;
        if !origins::is_listed(&self.allowed_origins, page) {
            return None;
        }
        page.try_into().ok()
    }
}

/// A caller's host or origin, if it is short and plain enough to repeat in an error.
fn quoted(name: &str) -> Option<Box<str>> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:/[]".contains(&byte);
    (name.len() <= MAX_QUOTED && name.bytes().all(is_plain)).then(|| name.into())
}

pub(super) fn shows_key(headers: &HeaderMap) -> bool {
    headers.contains_key(KEY_HEADER) || headers.contains_key(header::AUTHORIZATION)
}

pub(super) fn is_browser(headers: &HeaderMap) -> bool {
    let agent = headers.get(header::USER_AGENT);
    agent.is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
        || headers.contains_key(SEC_FETCH_SITE)
}

fn is_cross_site(headers: &HeaderMap, authority: Option<&Authority>) -> bool {
    let foreign_page = || {
        let both = origins::of(headers).zip(authority);
        !both.is_some_and(|(page, host)| origins::is_at(page, host))
    };
    match headers.get(SEC_FETCH_SITE) {
        // `same-site` is refused too: any port on localhost counts as that.
        Some(site) => site != "same-origin" && site != "none",
        // Browsers leave that header out over plain HTTP, except to localhost.
        None if headers.contains_key(header::ORIGIN) => foreign_page(),
        None => {
            // These addresses reach loopback without counting as localhost, and nobody types them.
            let is_disguised =
                |host: &str| matches!(host, "0.0.0.0" | "[::]") || host.starts_with("[::ffff:");
            is_browser(headers)
                && (authority.map(Authority::host).is_some_and(is_disguised)
                    || headers.contains_key(header::REFERER) && foreign_page())
        }
    }
}

/// `None` unless the request is a preflight.
fn asked_method(head: &Parts) -> Option<&HeaderValue> {
    if head.method != Method::OPTIONS {
        return None;
    }
    head.headers.get(header::ACCESS_CONTROL_REQUEST_METHOD)
}

/// A browser asks before it sends a key, so this needs none. The origin has passed the guard.
fn preflight(head: &Parts) -> Option<Response<Body>> {
    let method = asked_method(head)?;
    let mut response = Response::new(Body::default());
    *response.status_mut() = StatusCode::NO_CONTENT;
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, method.clone());
    headers.insert(header::ACCESS_CONTROL_MAX_AGE, 600.into());
    if let Some(asked) = head.headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
        headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, asked.clone());
    }
    Some(response)
}

pub(super) fn add_cors(headers: &mut HeaderMap, origin: Option<HeaderValue>) {
    let Some(origin) = origin else { return };
    // To a page that sends credentials, `*` exposes nothing.
    let names: Vec<_> = headers.keys().map(HeaderName::as_str).collect();
    if let Ok(names) = HeaderValue::try_from(names.join(", ")) {
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, names);
    }
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    headers.insert(
        header::ACCESS_CONTROL_ALLOW_CREDENTIALS,
        HeaderValue::from_static("true"),
    );
    headers.append(header::VARY, HeaderValue::from_static("origin"));
}
