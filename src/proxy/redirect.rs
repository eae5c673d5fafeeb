//! Redirects are relayed and never followed. One that leads back to an API stays on the proxy,
//! since the caller has no token of its own. It is relative, since a server in front may have taken
//! a prefix off the path without saying so.

use http::header::LOCATION;
use http::request::Parts;
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Response, StatusCode, Uri};

use super::address::{SIGN_IN_PAGE, Target, is_intercepted};
use crate::nadeo::{Api, Origin, Urls};
use crate::wire::Body;

/// The sign-in page is for a player's browser, which must see Nadeo's own host. This gives nothing
/// away, so it needs no key, and a link on any site may lead to it.
pub(super) fn to_sign_in_page(
    head: &Parts,
    authority: Option<&Authority>,
    urls: &Urls,
) -> Option<Response<Body>> {
    let prefix = head
        .uri
        .path()
        .trim_end_matches('/')
        .strip_suffix(SIGN_IN_PAGE)?;
    let names_another_host =
        head.uri.authority().is_some() || authority.is_some_and(|to| is_intercepted(to.host()));
    if names_another_host || !["", "oauth"].contains(&prefix.trim_matches('/')) {
        return None;
    }
    let query = head.uri.query().unwrap_or_default();
    let location = format!("{}{SIGN_IN_PAGE}?{query}", urls.base(Api::OAuth));
    let mut response = Response::new(Body::default());
    *response.status_mut() = StatusCode::FOUND;
    response
        .headers_mut()
        .insert(LOCATION, HeaderValue::try_from(location).ok()?);
    Some(response)
}

pub(super) fn keep_on_proxy(headers: &mut HeaderMap, from: &Target, urls: &Urls) {
    let Some(location) = headers
        .get(LOCATION)
        .and_then(|location| location.to_str().ok())
    else {
        return;
    };
    if let Some(Ok(rewritten)) = rewrite(location, from, urls).map(HeaderValue::try_from) {
        headers.insert(LOCATION, rewritten);
    }
}

fn rewrite(location: &str, from: &Target, urls: &Urls) -> Option<String> {
    let current = urls.resolve(from.origin);
    let (origin, rest) = within_api(location, current, urls)?;
    let origin = urls.resolve(origin);
    let rest = if rest.starts_with('/') {
        rest.to_owned()
    } else {
        format!("/{rest}")
    };
    Some(match from.depth {
        Some(depth) => format!("{}{}{rest}", "../".repeat(depth), origin.name()),
        None if origin == current && !rest.starts_with("//") => rest,
        None => format!("https://{}{rest}", origin.host()),
    })
}

/// Where a location is, and what follows its host.
fn within_api<'a>(location: &'a str, current: Origin, urls: &Urls) -> Option<(Origin, &'a str)> {
    if location.starts_with('/') && !location.starts_with("//") {
        return Some((current, location));
    }
    for api in [current.api()].into_iter().chain(Api::ALL) {
        if let Some(rest) = location.strip_prefix(&urls.base(api))
            && (rest.is_empty() || rest.starts_with(['/', '?', '#']))
        {
            return Some((Origin::Api(api), rest));
        }
    }
    let (_, after_scheme) = location
        .split_once("//")
        .filter(|(scheme, _)| ["", "http:", "https:"].contains(scheme))?;
    let host_len = after_scheme
        .find(['/', '?', '#'])
        .unwrap_or(after_scheme.len());
    let (authority, rest) = after_scheme.split_at(host_len);
    Some((
        Origin::from_host(authority.parse::<Uri>().ok()?.host()?)?,
        rest,
    ))
}

#[cfg(test)]
mod tests {
    use super::super::address::{self, Address};
    use super::*;

    fn target(host: &str, path: &str) -> Target {
        let (head, ()) = http::Request::get(path).body(()).unwrap().into_parts();
        let Ok(Address::Nadeo(target)) = address::of(&head, Some(host)) else {
            panic!("{path}")
        };
        target
    }

    /// The default URLs are only looked at here, since no test may run a proxy on them.
    #[test]
    fn a_link_goes_to_the_host_that_it_names_and_no_redirect_loops() {
        let real =
            Urls::new(Api::ALL.map(|api| format!("https://{}", api.host()).parse().unwrap()));
        let staging = Urls::new(Api::ALL.map(|_| "http://staging.invalid".parse().unwrap()));
        let sent_to = |target: &Target, urls: &Urls| {
            urls.join(target.origin, &target.path_and_query).unwrap()
        };
        let link = "https://core.trackmania.nadeo.live/maps/1/file";

        let by_host = target("core.trackmania.nadeo.live", "/maps/1/file");
        assert_eq!(sent_to(&by_host, &real), link);
        assert_eq!(
            sent_to(&by_host, &staging),
            "http://staging.invalid/maps/1/file"
        );

        let at_core = target(Api::Core.host(), "/maps/1/file");
        assert_eq!(rewrite(link, &at_core, &real).unwrap(), link);
        let on_proxy = rewrite(link, &target("localhost", "/maps/1/file"), &real).unwrap();
        let on_proxy = on_proxy.strip_prefix("../..").unwrap();
        assert_eq!(sent_to(&target("localhost", on_proxy), &real), link);
    }
}
