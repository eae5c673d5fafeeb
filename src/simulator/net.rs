//! The simulator on a socket.

use std::sync::Arc;
use std::time::Duration;

use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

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
                    return simulator.converse(stream).await;
                };
                if let Ok(stream) = TlsAcceptor::from(tls).accept(stream).await {
                    simulator.converse(stream).await;
                }
            });
        }
    }

    async fn converse(self, stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) {
        let service = hyper::service::service_fn(move |request| {
            let simulator = self.clone();
            async move { simulator.handle(request).await }
        });
        let _ = auto::Builder::new(TokioExecutor::new())
            .serve_connection(TokioIo::new(stream), service)
            .await;
    }
}
