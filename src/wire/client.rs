//! The HTTP client that reaches Nadeo. It follows no redirect, and keeps the pace on the wire.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use http::{Request, Response};
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};

use super::arrival::{self, IfLate};
use super::body::Body;
use super::connector::Connector;
use super::error::WireError;
use crate::budget::{Budget, Purpose, Slot};

/// hyper's own pool, because reqwest would rewrite targets.
pub(crate) struct HttpClient {
    pool: ArcSwap<Client<Connector, Body>>,
    connector: Connector,
    max_idle: usize,
    budget: Arc<Budget>,
}

impl HttpClient {
    pub(crate) fn pooled(connector: Connector, budget: Arc<Budget>) -> Self {
        Self::new(connector, budget, 256)
    }

    /// It keeps no connection, so that no request is lost to one that has died.
    pub(crate) fn unpooled(connector: Connector, budget: Arc<Budget>) -> Self {
        Self::new(connector, budget, 0)
    }

    fn new(connector: Connector, budget: Arc<Budget>, max_idle: usize) -> Self {
        Self {
            pool: pool(&connector, max_idle).into(),
            connector,
            max_idle,
            budget,
        }
    }

    pub(crate) async fn send(
        &self,
        slot: Slot,
        purpose: Purpose,
        request: Request<Body>,
        if_late: IfLate<'_>,
    ) -> Result<Response<Body>, WireError> {
        let pool = self.pool.load_full();
        let charge = || self.budget.charge(&slot, purpose);
        let response = arrival::send(&pool, &self.budget, request, if_late, charge).await?;
        Ok(response.map(Body::incoming))
    }

    /// The next request looks the host's name up again. Those in flight go on.
    pub(crate) fn drop_connections(&self) {
        self.pool.store(pool(&self.connector, self.max_idle));
    }
}

fn pool(connector: &Connector, max_idle: usize) -> Arc<Client<Connector, Body>> {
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
        .build(connector.clone());
    Arc::new(client)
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
