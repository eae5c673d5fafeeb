//! HTTP/1.1 on one connection, until it ends or the proxy stops.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use http::uri::Authority;
use http::{Request, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::OwnedSemaphorePermit;
use tokio_io_timeout::TimeoutWriter;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::Service;
use tower::util::BoxCloneSyncService;

use crate::wire::Body;

/// Also closes idle connections. No poller's interval is likely to race with this number.
pub(crate) const HEADER_TIMEOUT: Duration = Duration::from_secs(25);
pub(crate) const MAX_HEADERS: usize = 64 * 1024;
/// The longest target and the most headers, with room for the guard to say which was too long.
const MAX_HEAD: usize = 3 * MAX_HEADERS;
/// For a caller who stops reading its answer.
const WRITE_TIMEOUT: Duration = Duration::from_mins(1);

/// Answers callers. It is always ready, since waiting is the queue's job.
pub(crate) type Handler<E = Infallible> = BoxCloneSyncService<Inbound, Response<Body>, E>;

pub(crate) struct Inbound {
    pub(crate) request: Request<Body>,
    pub(crate) peer: Arc<Peer>,
}

/// The connection that a request came on.
#[derive(Clone)]
pub(crate) struct Peer {
    pub(crate) address: Arc<str>,
    /// The proxy's port that it came to.
    pub(crate) port: Option<u16>,
    /// Set inside a `CONNECT` tunnel that ends at the proxy.
    pub(crate) tunnel: Option<Authority>,
    /// Shutdown waits for these.
    pub(crate) tasks: TaskTracker,
    /// Cancelling this drops the connection. Shutdown cancels it too, but lets an answer finish.
    pub(crate) disconnect: CancellationToken,
    pub(super) handler: Handler,
    /// Shared, so that a tunnel goes on counting as the connection that it was.
    pub(super) _permit: Option<Arc<OwnedSemaphorePermit>>,
}

impl Peer {
    pub(crate) fn inside(&self, tunnel: Authority) -> Self {
        Self {
            tunnel: Some(tunnel),
            ..self.clone()
        }
    }
}

/// The service that calls `handle` on `state`.
pub(crate) fn handler<T, F>(state: Arc<T>, handle: fn(Arc<T>, Inbound) -> F) -> Handler
where
    T: Send + Sync + 'static,
    F: Future<Output = Response<Body>> + Send + 'static,
{
    let call = move |inbound| handle(Arc::clone(&state), inbound).map(Ok);
    Handler::new(tower::service_fn(call))
}

pub(crate) async fn serve(stream: impl AsyncRead + AsyncWrite + Send + 'static, peer: Peer) {
    let closing = peer.disconnect.clone();
    let disconnect = closing.child_token();
    let peer = Arc::new(Peer {
        disconnect: disconnect.clone(),
        ..peer
    });
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(WRITE_TIMEOUT));
    let service = hyper::service::service_fn(move |request: Request<Incoming>| {
        peer.handler.clone().call(Inbound {
            request: request.map(Body::stream),
            peer: Arc::clone(&peer),
        })
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(Box::pin(stream)), service)
        .with_upgrades();
    let mut connection = pin!(connection);
    // An error here is a caller that left or spoke no HTTP, and hyper has told it what it could.
    let is_cancelled = disconnect
        .run_until_cancelled(&mut connection)
        .await
        .is_none();
    if is_cancelled && closing.is_cancelled() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
