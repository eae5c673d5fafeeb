//! From a setting's text to its type. An error finishes the sentence "`name` …".

use std::net::Ipv4Addr;
use std::time::Duration;

use http::{HeaderValue, Uri};
use percent_encoding::{AsciiSet, utf8_percent_encode};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;

use crate::server::Listen;

type Parsed<T> = Result<T, &'static str>;

/// The port in `localhost:9000`, or `9000` alone.
pub(super) fn local_port(text: &str) -> Option<u16> {
    text.strip_prefix("localhost:").unwrap_or(text).parse().ok()
}

pub(super) fn listen(text: &str) -> Parsed<Listen> {
    if let Some(path) = text.strip_prefix("unix:").filter(|path| !path.is_empty()) {
        return if cfg!(unix) {
            Ok(Listen::Unix(path.into()))
        } else {
            Err("cannot be a Unix socket on this system")
        };
    }
    if let Some((name, port)) = text.split_once(':')
        && name != "localhost"
        && name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        && port.parse::<u16>().is_ok()
    {
        return Ok(Listen::Named(text.to_owned()));
    }
    let local = local_port(text).map(|port| (Ipv4Addr::LOCALHOST, port).into());
    local
        .map_or_else(|| text.parse(), Ok)
        .map(Listen::Tcp)
        .map_err(|_| "must be addresses such as 127.0.0.1:8420, [::1]:8420 or unix:PATH")
}

pub(crate) fn switch(text: &str) -> Parsed<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" | "yes" | "on" => Ok(true),
        "false" | "0" | "no" | "off" => Ok(false),
        _ => Err("must be true or false"),
    }
}

pub(super) fn per_second(text: &str) -> Parsed<f64> {
    let number = text
        .parse()
        .ok()
        .filter(|rate| (0.001..=1_000_000.0).contains(rate));
    number.ok_or(
        "must be requests a second, from 0.001 to 1000000, such as 2 or 0.5; `rate` may also be off",
    )
}

pub(crate) fn duration(text: &str) -> Parsed<Duration> {
    let span = humantime::parse_duration(text)
        .ok()
        .filter(|span| *span <= Duration::from_hours(24));
    span.ok_or("must be a duration with a unit, such as 500ms, 30s or 2m, and at most a day")
}

pub(super) fn size(text: &str) -> Parsed<u64> {
    if text
        .parse()
        .is_ok_and(|bytes: u64| (1..1024).contains(&bytes))
    {
        return Err("needs a unit, as in 64MiB; a bare number is bytes");
    }
    let bytes = text
        .parse::<bytesize::ByteSize>()
        .ok()
        .map(|size| size.0)
        .filter(|bytes| *bytes <= 1 << 40);
    bytes.ok_or("must be a size such as 64MiB or 500kB, at most 1TiB, or 0 for no cache")
}

/// Some servers refuse a header that is not ASCII, so other letters are percent-encoded.
pub(super) fn user_agent(text: &str) -> Parsed<HeaderValue> {
    if text.chars().count() > 500 {
        return Err("is over 500 characters; shorten it");
    }
    let problem = "must be one line of text";
    if text.is_empty() || text.contains(|c: char| c.is_control() && c != '\t') {
        return Err(problem);
    }
    let ascii = utf8_percent_encode(text, &AsciiSet::EMPTY).to_string();
    ascii.try_into().map_err(|_| problem)
}

pub(super) fn name(text: &str) -> Parsed<String> {
    if text.is_empty() || text.contains(|c: char| c == ':' || c.is_control()) {
        return Err("must be one line, with no colon");
    }
    Ok(text.to_owned())
}

/// A key travels in a header.
pub(super) fn check_key(key: &str) -> Parsed<()> {
    if !key.is_ascii() {
        Err(
            "has a character outside ASCII, which a header cannot carry; use only letters from a to z, digits and punctuation",
        )
    } else if key.trim() != key {
        Err("must have no space at either end, since it travels in a header")
    } else if HeaderValue::from_str(key).is_err() {
        Err("must be one line, since it travels in a header")
    } else {
        Ok(())
    }
}

pub(super) fn url(text: &str) -> Parsed<Uri> {
    let is_plain = |url: &Uri| {
        matches!(url.scheme_str(), Some("http" | "https"))
            && url.query().is_none()
            && !text.contains('@')
    };
    text.parse()
        .ok()
        .filter(is_plain)
        .ok_or("must be a URL such as https://example.org, with no user or query")
}

/// A site's, an extension's or an app's. A page in a file has the origin `null`.
pub(super) fn origin(text: &str) -> Parsed<String> {
    let text = text.to_ascii_lowercase();
    if text == "null" || text == "file://" {
        return Ok("null".into());
    }
    let is_origin = |url: &Uri| {
        let is_bare = url.path() == "/" && url.query().is_none() && !text.contains(['*', '@']);
        is_bare && url.scheme_str().is_some_and(|scheme| scheme != "file")
    };
    let url: Uri = text.parse().ok().filter(is_origin).ok_or(
        "must be origins such as https://example.org or http://localhost:5173, with no path or wildcard; for a page in a file, write null",
    )?;
    // A browser leaves the scheme's own port out.
    let own_port = match url.scheme_str() {
        Some("https") => ":443",
        Some("http") => ":80",
        _ => "",
    };
    let origin = text.trim_end_matches('/');
    Ok(origin.strip_suffix(own_port).unwrap_or(origin).to_owned())
}

/// A name, `*.` and a name, `*`, or an address; each may have a port.
pub(super) fn host(text: &str) -> Parsed<String> {
    let name = text
        .strip_prefix("*.")
        .or(text
            .strip_prefix('*')
            .filter(|port| port.is_empty() || port.starts_with(':')))
        .unwrap_or(text);
    let plain = name
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-_.:[]".contains(&byte));
    plain.then(|| text.to_ascii_lowercase()).ok_or(
        "must be host names such as proxy.example.org or *.example.org, with no scheme or path",
    )
}

/// Why a pattern that [`host`] accepts can match no host.
pub(super) fn host_mistake(pattern: &str) -> Option<&'static str> {
    let (name, port) = match pattern.rsplit_once(':') {
        Some((name, port)) if !pattern.ends_with(']') => (name, Some(port)),
        _ => (pattern, None),
    };
    if name.starts_with('.') {
        Some("begins with a dot; for all names in a domain, write it as in *.example.org")
    } else if name.ends_with('.') {
        Some("ends with a dot; remove that")
    } else if name.contains(':') && !name.starts_with('[') {
        Some("is an IPv6 address with no brackets; write it as in [::1]")
    } else if port.is_some_and(|port| port.parse::<u16>().is_err()) {
        Some("has a port that is no number; write it as in example.org:8443")
    } else {
        None
    }
}

pub(super) fn log(text: &str) -> Parsed<Targets> {
    // A mistyped level would otherwise pass for a module's name, and silence the log.
    let known = |part: &str| {
        part.contains('=') || part.starts_with("nadeo_proxy") || part.parse::<LevelFilter>().is_ok()
    };
    let text = text.replace(' ', "");
    match text.parse() {
        Ok(filter) if text.split(',').all(known) => Ok(filter),
        _ => Err(
            "must be error, warn, info, debug, trace or off, or a filter such as warn,nadeo_proxy::tokens=info",
        ),
    }
}

pub(super) fn is_json(text: &str) -> Parsed<bool> {
    match text.to_ascii_lowercase().as_str() {
        "json" => Ok(true),
        "text" => Ok(false),
        _ => Err("must be text or json"),
    }
}

pub(super) fn roots(pem: &str) -> Parsed<Vec<CertificateDer<'static>>> {
    let roots: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    let usable = |roots: &Vec<CertificateDer<'_>>| {
        rustls::RootCertStore::empty()
            .add_parsable_certificates(roots.iter().cloned())
            .0
            > 0
    };
    roots
        .ok()
        .filter(usable)
        .ok_or("must name a PEM file that holds a certificate")
}
