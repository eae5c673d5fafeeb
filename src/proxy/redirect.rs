//! Redirects are relayed and never followed. One that leads back to an API stays on the proxy,
//! since the caller has no token of its own.

use http::header::LOCATION;
use http::{HeaderMap, Uri};

use super::address::Target;
use crate::nadeo::{Api, Urls};

pub(super) fn keep_on_proxy(headers: &mut HeaderMap, from: &Target, urls: &Urls) {
    let location = headers
        .get(LOCATION)
        .and_then(|location| location.to_str().ok());
    let Some((api, rest)) = location.and_then(|location| within_api(location, from.api, urls))
    else {
        return;
    };
    let rest = if rest.starts_with('/') {
        rest.to_owned()
    } else {
        format!("/{rest}")
    };
    let rewritten = match from.by_host {
        false => format!("/{}{rest}", api.name()),
        true if api == from.api && !rest.starts_with("//") => rest,
        true => format!("https://{}{rest}", api.host()),
    };
    if let Ok(location) = rewritten.try_into() {
        headers.insert(LOCATION, location);
    }
}

/// The API that a location is on, and what follows its host.
fn within_api<'a>(location: &'a str, current: Api, urls: &Urls) -> Option<(Api, &'a str)> {
    if location.starts_with('/') && !location.starts_with("//") {
        return Some((current, location));
    }
    let ends_base = |rest: &&str| rest.is_empty() || rest.starts_with(['/', '?', '#']);
    let under_base = |api: Api| {
        Some((
            api,
            location.strip_prefix(&urls.base(api)).filter(ends_base)?,
        ))
    };
    [current]
        .into_iter()
        .chain(Api::ALL)
        .find_map(under_base)
        .or_else(|| {
            let after_scheme = location
                .split_once("//")
                .filter(|(scheme, _)| ["", "http:", "https:"].contains(scheme))?
                .1;
            let (authority, rest) = after_scheme.split_at(
                after_scheme
                    .find(['/', '?', '#'])
                    .unwrap_or(after_scheme.len()),
            );
            Some((
                Api::from_host(authority.parse::<Uri>().ok()?.host()?)?,
                rest,
            ))
        })
}
