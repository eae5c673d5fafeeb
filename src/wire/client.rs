//! The HTTP clients that reach Nadeo. They follow no redirect.

use std::time::Duration;

use http::{Request, Response};
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};

use super::body::Body;
use super::connector::Connector;

/// hyper's own pool, because reqwest would rewrite targets.
pub(crate) type Pool = Client<Connector, Body>;

pub(crate) fn pool(connector: &Connector, max_idle: usize) -> Pool {
    Client::builder(TokioExecutor::new())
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
        .build(connector.clone())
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
