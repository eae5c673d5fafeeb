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

use super::error::root_cause;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Lets a nadeo-proxy that is taken for the company's refuse, which ends any loop.
const MARK: HeaderValue = HeaderValue::from_static("1.1 nadeo-proxy");

/// By default, every connection is direct.
#[derive(Clone, Default)]
pub(crate) struct Outbound(Option<Arc<ForwardProxy>>);

struct ForwardProxy {
    matcher: Matcher,
    no_proxy: String,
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
        Self(Some(Arc::new(ForwardProxy {
            matcher: matcher.build(),
            no_proxy: no_proxy.to_owned(),
            source,
        })))
    }

    /// The setting or variable that named the proxy.
    pub(crate) fn source(&self) -> Option<&'static str> {
        self.0.as_ref().map(|proxy| proxy.source)
    }

    /// Of the proxy on the way to `to`, without its password.
    pub(crate) fn address_for(&self, to: &Uri) -> Option<Uri> {
        Some(self.proxy_for(to)?.uri().clone())
    }

    fn proxy_for(&self, to: &Uri) -> Option<Intercept> {
        let proxy = self.0.as_ref()?;
        let via = proxy.matcher.intercept(to)?;
        (!no_proxy::exempts(&proxy.no_proxy, to)).then_some(via)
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
        let Some((source, via)) = self.source().zip(self.proxy_for(&to)) else {
            return Ok(tcp.oneshot(to).await?);
        };
        let marked = HeaderMap::from_iter([(VIA, MARK)]);
        let mut tunnel = Tunnel::new(via.uri().clone(), tcp).with_headers(marked);
        if let Some(credentials) = via.basic_auth() {
            tunnel = tunnel.with_auth(credentials.clone());
        }
        tunnel.oneshot(with_port(to)?).await.map_err(|error| {
            let cause = root_cause(&error);
            format!("through the proxy in `{source}`: {cause}; check its address and password, and that it allows the host").into()
        })
    }
}

/// A tunnel would take a missing port for 443.
fn with_port(to: Uri) -> Result<Uri, BoxError> {
    match (to.scheme_str(), to.host(), to.port()) {
        (Some("http"), Some(host), None) => Ok(format!("http://{host}:80").parse()?),
        _ => Ok(to),
    }
}
