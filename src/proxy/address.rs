//! What a request is for: by its host, else the proxy's own paths, else a prefix, else its path.

use http::header::HOST;
use http::request::Parts;
use http::uri::{Authority, PathAndQuery};
use http::{Method, Version};

use crate::error::Error;
use crate::nadeo::path::{is_under, mints_tokens, normalise};
use crate::nadeo::{Api, Origin, UBISOFT_HOST};
use crate::server::Peer;
use crate::stand_in::login::Login;
use crate::stand_in::profiles;

pub(super) const SIGN_IN_PAGE: &str = "/oauth/authorize";

pub(crate) enum Address {
    Nadeo(Target),
    Own,
    /// Ubisoft's login.
    Ubisoft,
    /// Ubisoft's look-up of names.
    Profiles,
    /// `CONNECT`.
    Tunnel,
    /// An absolute-form target on some other host.
    Elsewhere,
}

pub(crate) struct Target {
    pub(crate) origin: Origin,
    /// The bytes that came, less the prefix and extra slashes at the start.
    pub(crate) path_and_query: PathAndQuery,
    /// The caller named Nadeo's host, and so knows nothing of the proxy's prefixes.
    pub(super) by_host: bool,
    pub(crate) login: Option<Login>,
    /// `/api/user…`, which takes a player's own OAuth token.
    pub(super) is_player_route: bool,
    /// The page where a player signs in, which takes no token.
    pub(super) is_sign_in_page: bool,
}

impl Target {
    /// What stands behind [`Address::Profiles`], so far with no query.
    pub(crate) fn display_names() -> Self {
        Self {
            origin: Origin::Api(Api::OAuth),
            path_and_query: PathAndQuery::from_static(profiles::NAMES_PATH),
            by_host: false,
            login: None,
            is_player_route: false,
            is_sign_in_page: false,
        }
    }
}

/// Whether the proxy answers in this host's name.
pub(crate) fn is_intercepted(host: &str) -> bool {
    Api::from_host(host).is_some() || is_ubisoft(host)
}

fn is_ubisoft(host: &str) -> bool {
    host.trim_end_matches('.')
        .eq_ignore_ascii_case(UBISOFT_HOST)
}

/// An absolute-form target that names the proxy itself is an ordinary one (RFC 9112, 3.2.2).
pub(super) fn drop_own_authority(head: &mut Parts, peer: &Peer) {
    let is_own = |host| {
        ["localhost", "127.0.0.1", "[::1]"].contains(&host) && head.uri.port_u16() == peer.port
    };
    if head.uri.host().is_some_and(is_own)
        && let Some(rest) = head.uri.path_and_query()
    {
        head.uri = rest.clone().into();
    }
}

/// A base URL that ends in a slash leaves two at the start of the path.
pub(super) fn drop_extra_slashes(head: &mut Parts) -> Result<(), Error> {
    if let Some(whole) = head.uri.path_and_query()
        && whole.as_str().starts_with("//")
        && head.uri.host().is_none_or(is_intercepted)
    {
        let rest = without(whole, 0)?;
        let mut parts = head.uri.clone().into_parts();
        parts.path_and_query = Some(rest);
        head.uri = parts.try_into().map_err(|_| Error::BadTarget)?;
    }
    Ok(())
}

/// The host that a request names. A tunnel's host outranks whatever is said inside it.
pub(crate) fn authority(head: &Parts, peer: &Peer) -> Result<Option<Authority>, Error> {
    if let Some(authority) = peer.tunnel.as_ref().or(head.uri.authority()) {
        return Ok(Some(authority.clone()));
    }
    let mut hosts = head.headers.get_all(HOST).iter();
    match (hosts.next(), hosts.next()) {
        (None, _) if head.version == Version::HTTP_10 => Ok(None),
        (Some(host), None) if !host.as_bytes().contains(&b'@') => {
            Authority::try_from(host.as_bytes())
                .map(Some)
                .map_err(|_| Error::BadHost)
        }
        _ => Err(Error::BadHost),
    }
}

pub(crate) fn of(head: &Parts, host: Option<&str>) -> Result<Address, Error> {
    let host_origin = host.and_then(Origin::from_host);
    let at_ubisoft = host.is_some_and(is_ubisoft);
    if head.method == Method::CONNECT {
        return Ok(Address::Tunnel);
    } else if head.uri.authority().is_some() && host_origin.is_none() && !at_ubisoft {
        return Ok(Address::Elsewhere);
    }
    let whole = head
        .uri
        .path_and_query()
        .filter(|whole| whole.path().starts_with('/'))
        .ok_or(Error::BadTarget)?;
    let path = whole.path();
    let prefixed = || Origin::all().find(|origin| is_under(&path[1..], origin.name()));

    let (origin, target) = match host_origin {
        Some(origin) => (origin, without(whole, 0)?),
        None if is_under(path, Login::Ubisoft.path()) => return Ok(Address::Ubisoft),
        None if head.method == Method::GET && path.trim_end_matches('/') == profiles::PATH => {
            return Ok(Address::Profiles);
        }
        None if at_ubisoft || is_under(path, profiles::PATH) => return Err(Error::NotUbisoftLogin),
        None if is_under(path, "/_proxy") || path == "/" || path == "/favicon.ico" => {
            return Ok(Address::Own);
        }
        None => match prefixed() {
            Some(origin) => (origin, without(whole, 1 + origin.name().len())?),
            None => (Origin::Api(Api::from_path(path)), whole.clone()),
        },
    };

    let api = origin.api();
    let plain = normalise(target.path()).ok_or(Error::DotSegments)?;
    let login = Login::at(api, target.path(), &plain);
    if login.is_none() && mints_tokens(&plain) {
        return Err(Error::MintsTokens);
    }
    let is_player_route = api == Api::OAuth && is_under(&plain, "/api/user");
    let is_sign_in_page = api == Api::OAuth && plain == SIGN_IN_PAGE;
    drop(plain);
    Ok(Address::Nadeo(Target {
        origin,
        is_sign_in_page,
        path_and_query: target,
        by_host: host_origin.is_some(),
        login,
        is_player_route,
    }))
}

/// What follows a prefix, which always begins with one slash.
fn without(whole: &PathAndQuery, prefix: usize) -> Result<PathAndQuery, Error> {
    match &whole.as_str()[prefix..] {
        rest if !rest.starts_with('/') || rest.starts_with("//") => {
            format!("/{}", rest.trim_start_matches('/')).try_into()
        }
        _ if prefix == 0 => Ok(whole.clone()),
        rest => rest.try_into(),
    }
    .map_err(|_| Error::BadTarget)
}
