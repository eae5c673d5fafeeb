//! The clients that reach Nadeo. They follow no redirect, and use no proxy but [`Outbound`].

use std::sync::Arc;
use std::time::Duration;

use futures_util::{FutureExt, TryFutureExt};
use http::{Request, Response};
use hyper_rustls::HttpsConnectorBuilder;
use hyper_util::client::legacy::Client;

use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use rustls::ClientConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tower::util::BoxCloneSyncService;
use tower::{ServiceExt, service_fn};

use super::arrival;
use super::body::Body;
use super::error::WireError;
use super::outbound::{CONNECT_TIMEOUT, Outbound};
use crate::budget::Budget;

/// Forwards callers' requests. It is always ready.
pub(crate) type HttpClient = BoxCloneSyncService<Request<Body>, Response<Body>, WireError>;

/// Makes the logins and refreshes.
pub(crate) struct AuthClient {
    pub(crate) builder: reqwest::Client,
    /// Sends what `builder` has built.
    pub(crate) service: BoxCloneSyncService<reqwest::Request, reqwest::Response, WireError>,
}

/// The network. Tests on a paused clock put the simulator in its place.
pub(crate) struct Clients {
    pub(crate) forwarding: HttpClient,
    pub(crate) auth: AuthClient,
}

impl Clients {
    pub(crate) fn new(
        tls: ClientConfig,
        outbound: &Outbound,
        budget: &Arc<Budget>,
    ) -> reqwest::Result<Self> {
        let logins = Arc::clone(budget);
        let in_slot = tower::layer::layer_fn(move |connector| {
            let budget = Arc::clone(&logins);
            service_fn(move |to| {
                arrival::connect_in_slot(Clone::clone(&connector), to, Arc::clone(&budget))
            })
        });
        let builder = outbound
            .apply_to(builder(tls.clone()))
            .connect_timeout(CONNECT_TIMEOUT)
            .connector_layer(in_slot)
            .build()?;
        let way_out = outbound.clone();
        let explain = move |error: reqwest::Error| {
            let to = error.url().map(ToString::to_string).unwrap_or_default();
            match WireError::from(error) {
                WireError::Unreachable(cause) => {
                    WireError::Unreachable(way_out.explain(&to, cause))
                }
                other => other,
            }
        };
        let service = BoxCloneSyncService::new(builder.clone().map_err(explain));
        Ok(Self {
            forwarding: forwarding(tls, outbound.clone(), Arc::clone(budget)),
            auth: AuthClient { builder, service },
        })
    }
}

/// reqwest, set to do nothing of its own accord. Its calls are rare, so it keeps no connection.
pub(crate) fn builder(tls: ClientConfig) -> reqwest::ClientBuilder {
    reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never())
        .pool_max_idle_per_host(0)
}

/// hyper's own pool, because reqwest would rewrite targets.
fn forwarding(tls: ClientConfig, outbound: Outbound, budget: Arc<Budget>) -> HttpClient {
    let tcp = service_fn(move |to| {
        let outbound = outbound.clone();
        async move { outbound.connect(to).await }.boxed()
    });
    let connector = HttpsConnectorBuilder::new()
        .with_tls_config(tls)
        .https_or_http()
        .enable_all_versions()
        .wrap_connector(tcp);
    let connector = Arc::new(connector);
    let connector = service_fn(move |to| arrival::connect((*connector).clone(), to).boxed());
    let client = Client::builder(TokioExecutor::new())
        .timer(TokioTimer::new())
        .pool_timer(TokioTimer::new())
        // Under the minute after which load balancers commonly drop an idle connection.
        .pool_idle_timeout(Duration::from_secs(50))
        .pool_max_idle_per_host(256)
        // Without pings, an HTTP/2 connection that died in silence would be used for ever.
        .http2_keep_alive_interval(Duration::from_secs(10))
        .http2_keep_alive_timeout(Duration::from_secs(10))
        // An unread answer holds its stream's window, and must not use up the connection's.
        .http2_initial_connection_window_size((1 << 31) - 1)
        .http2_initial_stream_window_size(256 * 1024)
        .build(connector);
    let client = Arc::new(client);
    if budget.forecast().rate.is_none() {
        return HttpClient::new(service_fn(move |request| {
            client
                .request(request)
                .map_ok(|response| response.map(Body::incoming))
                .err_into()
        }));
    }
    HttpClient::new(service_fn(move |request| {
        let client = Arc::clone(&client);
        let budget = Arc::clone(&budget);
        async move {
            Ok(arrival::send(&client, &budget, request)
                .await?
                .map(Body::incoming))
        }
    }))
}

/// One request on a connection of its own, which closes when the answer is read or dropped.
pub(crate) async fn send_once(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<Body>,
) -> hyper::Result<Response<Body>> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    Ok(sender.send_request(request).await?.map(Body::stream))
}
