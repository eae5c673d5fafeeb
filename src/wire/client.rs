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
use tower::service_fn;
use tower::util::BoxCloneSyncService;

use super::arrival;
use super::body::Body;
use super::error::WireError;
use super::outbound::Outbound;
use crate::budget::Budget;

/// It is always ready.
pub(crate) type HttpClient = BoxCloneSyncService<Request<Body>, Response<Body>, WireError>;

/// The network. Tests on a paused clock put the simulator in its place.
pub(crate) struct Clients {
    pub(crate) forwarding: HttpClient,
    /// It keeps no connection, so that no refresh is lost to one that has died.
    pub(crate) auth: HttpClient,
}

impl Clients {
    pub(crate) fn new(tls: ClientConfig, outbound: &Outbound, budget: &Arc<Budget>) -> Self {
        Self {
            forwarding: client(tls.clone(), outbound.clone(), Arc::clone(budget), 256),
            auth: client(tls, outbound.clone(), Arc::clone(budget), 0),
        }
    }
}

/// hyper's own pool, because reqwest would rewrite targets.
fn client(
    tls: ClientConfig,
    outbound: Outbound,
    budget: Arc<Budget>,
    max_idle: usize,
) -> HttpClient {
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
        .pool_max_idle_per_host(max_idle)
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
