//! A company's proxy, for networks that have no other way out.

mod no_proxy;

use std::sync::Arc;
use std::time::Duration;

use http::header::VIA;
use http::{HeaderMap, HeaderValue, Uri};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use hyper_util::rt::TokioIo;
use secrecy::{ExposeSecret, SecretString};
use tokio::net::TcpStream;
use tower::{BoxError, ServiceExt};

use self::no_proxy::NoProxy;
use super::error::root_cause;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Lets a nadeo-proxy that is taken for the company's refuse, which ends any loop.
const MARK: HeaderValue = HeaderValue::from_static("1.1 nadeo-proxy");

/// By default, every connection is direct.
#[derive(Clone, Default)]
pub(crate) struct Outbound(Option<Arc<Proxy>>);

struct Proxy {
    matcher: Matcher,
    no_proxy: NoProxy,
    /// The setting or variable that named it.
    source: &'static str,
}

/// What goes through the proxy.
#[derive(Clone, Copy)]
pub(crate) enum Covers {
    Everything,
    Https,
}

impl Outbound {
    pub(crate) fn new(
        url: SecretString,
        covers: Covers,
        no_proxy: &str,
        source: &'static str,
    ) -> Self {
        let matcher = match covers {
            Covers::Everything => Matcher::builder().all(url.expose_secret()),
            Covers::Https => Matcher::builder().https(url.expose_secret()),
        };
        Self(Some(Arc::new(Proxy {
            matcher: matcher.build(),
            no_proxy: NoProxy::parse(no_proxy),
            source,
        })))
    }

    /// The setting or variable that named the proxy.
    pub(crate) fn source(&self) -> Option<&'static str> {
        self.0.as_ref().map(|proxy| proxy.source)
    }

    pub(crate) fn covers(&self, to: &Uri) -> bool {
        self.0
            .as_ref()
            .is_some_and(|proxy| proxy.way_to(to).is_some())
    }

    /// Of the proxy on the way to `url`, without its password.
    pub(crate) fn address_for(&self, url: &str) -> Option<Uri> {
        let way = self.0.as_ref()?.way_to(&url.parse().ok()?)?;
        Some(way.uri().clone())
    }

    /// Whether a request came from another nadeo-proxy's `outbound_proxy`.
    pub(crate) fn has_sent(headers: &HeaderMap) -> bool {
        headers.get_all(VIA).iter().any(|via| via == MARK)
    }

    /// A connection to the host of `to`, with no TLS yet.
    pub(crate) async fn connect(&self, to: Uri) -> Result<TokioIo<TcpStream>, BoxError> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let Some((proxy, way)) = self
            .0
            .as_ref()
            .and_then(|proxy| Some((proxy, proxy.way_to(&to)?)))
        else {
            return Ok(tcp.oneshot(to).await?);
        };
        let marked = HeaderMap::from_iter([(VIA, MARK)]);
        let mut tunnel = Tunnel::new(way.uri().clone(), tcp).with_headers(marked);
        if let Some(credentials) = way.basic_auth() {
            tunnel = tunnel.with_auth(credentials.clone());
        }
        tunnel
            .oneshot(with_port(to)?)
            .await
            .map_err(|error| proxy.explain(&root_cause(&error)).into())
    }
}

impl Proxy {
    fn way_to(&self, to: &Uri) -> Option<Intercept> {
        self.matcher
            .intercept(to)
            .filter(|_| !self.no_proxy.exempts(to))
    }

    fn explain(&self, cause: &str) -> String {
        format!(
            "through the proxy in `{}`: {cause}; check its address and password, and that it allows the host",
            self.source
        )
    }
}

/// A tunnel would take a missing port for 443.
fn with_port(to: Uri) -> Result<Uri, BoxError> {
    match (to.scheme_str(), to.host(), to.port()) {
        (Some("http"), Some(host), None) => Ok(format!("http://{host}:80").parse()?),
        _ => Ok(to),
    }
}
