//! The pooled client. It follows no redirect, rewrites no target and ignores `HTTPS_PROXY`,
//! which may well point at this proxy.

use std::time::Duration;

use futures_util::future::BoxFuture;
use http::{Request, Response};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};

use super::{Body, Wire, WireError, root_cause};

pub(crate) struct Pool(Client<HttpsConnector<HttpConnector>, Body>);

impl Pool {
    pub(crate) fn new(tls: rustls::ClientConfig) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(Duration::from_secs(10)));
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls)
            .https_or_http()
            .enable_all_versions()
            .wrap_connector(tcp);
        let client = Client::builder(TokioExecutor::new())
            .timer(TokioTimer::new())
            .pool_timer(TokioTimer::new())
            // Under the minute after which load balancers commonly drop an idle connection.
            .pool_idle_timeout(Duration::from_secs(50))
            .pool_max_idle_per_host(256)
            // Without pings, an HTTP/2 connection that died in silence would be used for ever.
            .http2_keep_alive_interval(Duration::from_secs(10))
            .http2_keep_alive_timeout(Duration::from_secs(10))
            .build(connector);
        Self(client)
    }
}

impl Wire for Pool {
    fn send(
        &self,
        request: Request<Body>,
    ) -> BoxFuture<'static, Result<Response<Body>, WireError>> {
        let response = self.0.request(request);
        Box::pin(async move {
            match response.await {
                Ok(response) => Ok(response.map(Body::stream)),
                Err(error) if error.is_connect() => Err(WireError::Unreachable(root_cause(&error))),
                Err(error) => Err(WireError::BrokeOff(root_cause(&error))),
            }
        })
    }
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
