//! What a request is for: by its host, else the proxy's own paths, else a prefix, else its path.

use http::header::HOST;
use http::request::Parts;
use http::uri::{Authority, PathAndQuery};
use http::{Method, Version};

use crate::error::Error;
use crate::nadeo::path::{is_under, mints_tokens, normalise};
use crate::nadeo::{Api, Origin, UBISOFT_HOST};
use crate::server::Peer;
use crate::stand_in::{LoginRoute, profiles};

pub(super) const SIGN_IN_PAGE: &str = "/oauth/authorize";

pub(crate) enum Address {
    Nadeo(Target),
    /// A route that yields tokens.
    Login(LoginRoute, Target),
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
    /// How many folders below the proxy's root the caller's path is. `None` if the caller named
    /// Nadeo's host, and so knows nothing of the proxy's prefixes.
    pub(super) depth: Option<usize>,
    pub(super) acts_for: ActsFor,
}

/// Whose credentials a request takes to Nadeo.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ActsFor {
    /// The proxy's token.
    Account,
    /// Only the caller's own, if any: a player's grant, or the page where a player signs in.
    Player,
    /// `/api/user…`, which takes a player's own OAuth token.
    PlayerIfShown,
}

impl Target {
    /// What stands behind [`Address::Profiles`], so far with no query.
    pub(crate) fn display_names() -> Self {
        Self {
            origin: Origin::Api(Api::OAuth),
            path_and_query: PathAndQuery::from_static(profiles::NAMES_PATH),
            depth: Some(0),
            acts_for: ActsFor::Account,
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

/// Brings the target into its plain form, and gives the host that the request names.
pub(super) fn tidy(head: &mut Parts, peer: &Peer) -> Result<Option<Authority>, Error> {
    drop_own_authority(head, peer);
    drop_extra_slashes(head)?;
    authority(head, peer)
}

/// An absolute-form target that names the proxy itself is an ordinary one (RFC 9112, 3.2.2).
fn drop_own_authority(head: &mut Parts, peer: &Peer) {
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
fn drop_extra_slashes(head: &mut Parts) -> Result<(), Error> {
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
        None if is_under(path, LoginRoute::Ubisoft.path()) => return Ok(Address::Ubisoft),
        None if head.method == Method::GET && path.trim_end_matches('/') == profiles::PATH => {
            return Ok(Address::Profiles);
        }
        None if at_ubisoft || is_under(path, profiles::PATH) => return Err(Error::NotUbisoftLogin),
        None if is_own_path(path) => return Ok(Address::Own),
        None => match prefixed() {
            Some(origin) => (origin, without(whole, 1 + origin.name().len())?),
            None => (Origin::Api(Api::from_path(path)), whole.clone()),
        },
    };

    let api = origin.api();
    let plain = normalise(target.path()).ok_or(Error::DotSegments)?;
    let login = LoginRoute::at(api, target.path(), &plain);
    if login.is_none() && mints_tokens(&plain) {
        return Err(Error::MintsTokens);
    }
    let acts_for = match api {
        _ if login.is_some() => ActsFor::Player,
        Api::OAuth if plain == SIGN_IN_PAGE => ActsFor::Player,
        Api::OAuth if is_under(&plain, "/api/user") => ActsFor::PlayerIfShown,
        _ => ActsFor::Account,
    };
    drop(plain);
    let target = Target {
        origin,
        path_and_query: target,
        depth: host_origin.is_none().then(|| depth(path)),
        acts_for,
    };
    Ok(match login {
        Some(login) => Address::Login(login, target),
        None => Address::Nadeo(target),
    })
}

/// The proxy's routes, and what monitors, crawlers and browsers ask of any web server. None of
/// Nadeo's routes begins with one of these words, or with a file's name.
fn is_own_path(path: &str) -> bool {
    match path[1..].split('/').next().unwrap_or_default() {
        "" | "_proxy" | "metrics" | "status" | "ping" => true,
        "health" | "healthz" | "healthcheck" | "livez" | "ready" | "readyz" => true,
        "." | ".." => false,
        first => first.contains('.'),
    }
}

fn depth(path: &str) -> usize {
    path.bytes().skip(1).filter(|byte| *byte == b'/').count()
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
