//! Opens connections to Nadeo. Tests on a paused clock put in-memory streams in their place.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::Uri;
use hyper::rt::{Read, Write};
use hyper_rustls::HttpsConnectorBuilder;
use hyper_util::client::legacy::connect::{Connected, Connection};
use rustls::ClientConfig;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;
use tower::{BoxError, Service, ServiceExt, service_fn};

use super::outbound::Outbound;

/// Under the default `timeout`, so that a lost network is not taken for a silent Nadeo.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(20);

type Connecting = BoxFuture<'static, Result<Box<dyn Transport>, BoxError>>;

#[derive(Clone)]
pub(crate) struct Connector(Arc<dyn Fn(Uri) -> Connecting + Send + Sync>);

pub(crate) trait Transport: Read + Write + Connection + Send + Unpin {}

impl<T: Read + Write + Connection + Send + Unpin> Transport for T {}

impl Connection for Box<dyn Transport> {
    fn connected(&self) -> Connected {
        (**self).connected()
    }
}

impl Connector {
    /// TCP, with TLS for an `https` URL. It uses no proxy but `outbound`.
    pub(crate) fn tcp(tls: ClientConfig, outbound: Outbound) -> Self {
        let tcp = service_fn(move |to| {
            let outbound = outbound.clone();
            async move { outbound.connect(to).await }.boxed()
        });
        let https = HttpsConnectorBuilder::new()
            .with_tls_config(tls)
            .https_or_http()
            .enable_all_versions()
            .wrap_connector(tcp);
        Self::new(move |to| https.clone().oneshot(to))
    }

    /// Each `connect` runs in a task, so that a handshake goes on while its request is not polled.
    pub(crate) fn new<F, T>(connect: impl Fn(Uri) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<T, BoxError>> + Send + 'static,
        T: Transport + 'static,
    {
        Self(Arc::new(move |to| {
            let handshake = timeout(HANDSHAKE_TIMEOUT, connect(to));
            Box::pin(async {
                let transport = AbortOnDropHandle::new(tokio::spawn(handshake)).await???;
                Ok(Box::new(transport) as Box<dyn Transport>)
            })
        }))
    }
}

impl Service<Uri> for Connector {
    type Response = Box<dyn Transport>;
    type Error = BoxError;
    type Future = Connecting;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, to: Uri) -> Connecting {
        (self.0)(to)
    }
}
