//! The simulator on a socket.

use std::io;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use http::header::DATE;
use http::{HeaderValue, Request};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use super::message::NadeoResponse;
use super::service::Simulator;

impl Simulator {
    /// Serves HTTP/1.1 and HTTP/2 for ever, over TLS if that is given.
    pub async fn serve(self, listener: TcpListener, tls: Option<Arc<ServerConfig>>) {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let _ = stream.set_nodelay(true);
            let simulator = self.clone();
            let tls = tls.clone();
            tokio::spawn(async move {
                let Some(tls) = tls else {
                    return simulator.serve_connection(stream).await;
                };
                if let Ok(stream) = TlsAcceptor::from(tls).accept(stream).await {
                    simulator.serve_connection(stream).await;
                }
            });
        }
    }

    /// Serves one connection until it closes.
    pub(crate) async fn serve_connection(
        self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    ) {
        let service = hyper::service::service_fn(move |request| self.clone().answer_dated(request));
        let _ = auto::Builder::new(TokioExecutor::new())
            .serve_connection(TokioIo::new(stream), service)
            .await;
    }

    /// hyper would date the answer by the host's clock.
    async fn answer_dated(self, request: Request<Incoming>) -> io::Result<NadeoResponse> {
        let mut answer = self.handle(request).await?;
        let now = httpdate::fmt_http_date(UNIX_EPOCH + self.unix_time());
        let date = HeaderValue::try_from(now).map_err(io::Error::other)?;
        answer.headers_mut().entry(DATE).or_insert(date);
        Ok(answer)
    }
}
