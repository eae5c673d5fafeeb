//! `outbound_proxy`, and the variables that are used when it is not set.

use std::net::{IpAddr, ToSocketAddrs, UdpSocket};

use http::Uri;
use secrecy::{ExposeSecret, SecretString};

use super::error::ConfigError;
use super::layers::Layers;
use super::parse;
use crate::server::Listen;
use crate::wire::{Covers, Outbound};

const DEFAULT_PORT: u16 = 8420;
/// The user in the URL that `exec` gives its tool.
pub(crate) const EXEC_USER: &str = "exec";
const NOT_A_PROXY: &str = "must be an HTTP proxy such as http://proxy.example.org:3128 or http://USER:PASSWORD@proxy.example.org:3128, with the password percent-encoded";

/// One of the usual variables that name a proxy.
struct ProxyVariable<'a> {
    name: &'static str,
    text: &'a SecretString,
}

/// The HTTP proxy, if any, through which Nadeo is reached.
pub(super) fn for_nadeo(layers: &Layers) -> Result<Outbound, ConfigError> {
    let setting = layers.get("outbound_proxy");
    let Some(text) = setting.secret()? else {
        let usual = https_proxy(layers).and_then(|variable| variable.outbound(layers));
        return Ok(usual.unwrap_or_default());
    };
    let text = text.expose_secret().trim();
    if text.eq_ignore_ascii_case("off") {
        return Ok(Outbound::default());
    }
    let url = parse(text).ok_or_else(|| setting.error(format!("{NOT_A_PROXY}, or off")))?;
    if is_ours(&url, layers) {
        return Err(setting.error(
            "names nadeo-proxy itself; it is for a company's proxy, through which Nadeo is reached",
        ));
    }
    Ok(Outbound::new(
        url.to_string().into(),
        Covers::Everything,
        &layers.no_proxy,
        "outbound_proxy",
    ))
}

/// The HTTP proxy for the other traffic of a tool under `exec`: the one that it would use anyway.
pub(crate) fn for_tool(layers: &Layers) -> Result<Outbound, ConfigError> {
    let usual = tools_proxy(layers).and_then(|variable| variable.outbound(layers));
    usual.map_or_else(|| for_nadeo(layers), Ok)
}

pub(super) fn warning(layers: &Layers) -> Option<String> {
    if layers.get("outbound_proxy").is_set() {
        return None;
    }
    https_proxy(layers)?
        .url()
        .is_none()
        .then(|| format!("HTTPS_PROXY is ignored, because it {NOT_A_PROXY}"))
}

pub(crate) fn warning_for_tool(layers: &Layers) -> Option<String> {
    let ProxyVariable { name, .. } =
        tools_proxy(layers).filter(|variable| variable.url().is_none())?;
    Some(format!(
        "the tool's other traffic may go round {name}, which for `exec` {NOT_A_PROXY}"
    ))
}

fn https_proxy(layers: &Layers) -> Option<ProxyVariable<'_>> {
    let text = layers.https_proxy.as_ref()?;
    Some(ProxyVariable {
        name: "HTTPS_PROXY",
        text,
    })
}

fn tools_proxy(layers: &Layers) -> Option<ProxyVariable<'_>> {
    https_proxy(layers).or_else(|| {
        let text = layers.all_proxy.as_ref()?;
        Some(ProxyVariable {
            name: "ALL_PROXY",
            text,
        })
    })
}

impl ProxyVariable<'_> {
    fn url(&self) -> Option<Uri> {
        parse(self.text.expose_secret())
    }

    /// It may well point at this proxy, for the tools in the same shell.
    fn outbound(&self, layers: &Layers) -> Option<Outbound> {
        let url = self.url()?;
        let is_usable = port(&url) != DEFAULT_PORT && !is_ours(&url, layers);
        is_usable.then(|| {
            Outbound::new(
                url.to_string().into(),
                Covers::Https,
                &layers.no_proxy,
                self.name,
            )
        })
    }
}

fn parse(text: &str) -> Option<Uri> {
    let text = text.trim();
    let scheme = if text.contains("://") { "" } else { "http://" };
    // This encodes an `@` in the password, at which hyper's matcher would split.
    let url = reqwest::Url::parse(&[scheme, text].concat()).ok()?;
    let is_plain = url.scheme() == "http" && url.path() == "/" && !text.contains(['?', '#']);
    if !is_plain {
        return None;
    }
    url.as_str().parse().ok()
}

fn port(url: &Uri) -> u16 {
    url.port_u16().unwrap_or(80)
}

/// Whether it leads to this proxy, or to the listener of an `exec`.
fn is_ours(url: &Uri, layers: &Layers) -> bool {
    let host = url.host().unwrap_or_default();
    let authority = url.authority().map_or("", |authority| authority.as_str());
    if host == "127.0.0.1"
        && authority
            .split_once(':')
            .is_some_and(|(user, _)| user == EXEC_USER)
    {
        return true;
    }
    let listens = layers.get("listen").list(parse::listen).unwrap_or_default();
    listens.iter().any(|listen| match listen {
        Listen::Tcp(own) => {
            own.port() == port(url) && addresses(host).any(|address| reaches(address, own.ip()))
        }
        Listen::Named(name) => name.eq_ignore_ascii_case(&format!("{host}:{}", port(url))),
        Listen::Unix(_) => false,
    })
}

fn addresses(host: &str) -> impl Iterator<Item = IpAddr> {
    let found = (host.trim_matches(['[', ']']), 0).to_socket_addrs();
    found.into_iter().flatten().map(|address| address.ip())
}

fn reaches(address: IpAddr, listener: IpAddr) -> bool {
    // Only an address of this machine can be bound.
    let is_here = || UdpSocket::bind((address, 0)).is_ok();
    address == listener
        || (address.is_ipv6() && address.is_loopback() && listener.is_loopback())
        || (listener.is_unspecified() && is_here())
}
