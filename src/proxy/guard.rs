//! What is refused before anything is spent on it.
//!
//! Whoever reaches the port acts as the account, and any web page can make a browser reach it.
//! So `Host` must be a name that no page can point here, and a browser must not be acting for
//! another site.

use http::header::{self, HeaderName};
use http::request::Parts;
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode, Uri};

use super::{address, hosts};
use crate::error::Error;
use crate::server::MAX_HEADERS;
use crate::upstream::Call;
use crate::wire::Body;

const SEC_FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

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
    pub(super) fn check_caller(
        &self,
        head: &Parts,
        authority: Option<&Authority>,
    ) -> Result<(), Error> {
        // A target that names its own host is for a forward proxy, and `tunnel_hosts` rules there.
        let host = authority
            .filter(|_| head.uri.authority().is_none())
            .map(Authority::host);
        let known = |host: &str| {
            hosts::is_local_name(host)
                || address::is_intercepted(host)
                || hosts::find(&self.allowed_hosts, host, None).is_some()
        };
        if !host.is_none_or(known) {
            return Err(Error::ForeignHost);
        }
        if is_cross_site(&head.headers, authority) && self.allowed_origin(&head.headers).is_none() {
            return Err(Error::ForeignOrigin);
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
        let page = page(headers)?;
        let origin = format!("{}://{}", page.scheme()?, page.authority()?).to_ascii_lowercase();
        self.allowed_origins
            .contains(&origin)
            .then(|| origin.try_into().ok())?
    }
}

/// An image or a link sends no `Origin`, but it does send `Referer`.
fn page(headers: &HeaderMap) -> Option<Uri> {
    Uri::try_from(
        headers
            .get(header::ORIGIN)
            .or(headers.get(header::REFERER))?
            .as_bytes(),
    )
    .ok()
}

fn is_cross_site(headers: &HeaderMap, authority: Option<&Authority>) -> bool {
    let foreign_page = || {
        page(headers).is_none_or(|page| page.scheme().is_none() || page.authority() != authority)
    };
    match headers.get(SEC_FETCH_SITE) {
        // `same-site` is refused too: any port on localhost counts as that.
        Some(site) => site != "same-origin" && site != "none",
        // Browsers leave that header out over plain HTTP, except to localhost.
        None if headers.contains_key(header::ORIGIN) => foreign_page(),
        None => {
            let is_browser = || {
                headers
                    .get(header::USER_AGENT)
                    .is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
            };
            // These addresses reach loopback without counting as localhost, and nobody types them.
            let is_disguised =
                |host: &str| matches!(host, "0.0.0.0" | "[::]") || host.starts_with("[::ffff:");
            is_browser()
                && (authority.map(Authority::host).is_some_and(is_disguised)
                    || headers.contains_key(header::REFERER) && foreign_page())
        }
    }
}

/// A browser asks before it sends a key, so this needs none. The origin has passed the guard.
pub(super) fn preflight(head: &Parts) -> Option<Response<Body>> {
    let method = (head.method == Method::OPTIONS)
        .then(|| head.headers.get(header::ACCESS_CONTROL_REQUEST_METHOD))??;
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
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("*"),
        );
        headers.append(header::VARY, HeaderValue::from_static("origin"));
    }
}
