//! HTTP/1.1 on one connection, until it ends or the proxy stops.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::FutureExt;
use http::uri::Authority;
use http::{Request, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::Service;
use tower::util::BoxCloneSyncService;

use crate::wire::Body;

/// For a connection's first request.
pub(crate) const HEADER_TIMEOUT: Duration = Duration::from_secs(25);
/// Outlasts clients' pools of up to two minutes, and no poller's interval is likely to race with it.
const IDLE_TIMEOUT: Duration = Duration::from_secs(140);
pub(crate) const MAX_HEADERS: usize = 64 * 1024;
/// The longest target and the most headers, with room for the guard to say which was too long.
const MAX_HEAD: usize = 3 * MAX_HEADERS;
/// Log filters name this.
pub(super) const LOG_TARGET: &str = "nadeo_proxy::proxy::server";
/// For a caller who stops reading its answer.
const WRITE_TIMEOUT: Duration = Duration::from_mins(1);

/// Answers callers. It is always ready, since waiting is the queue's job.
pub(crate) type Handler<E = Infallible> = BoxCloneSyncService<Inbound, Response<Body>, E>;

pub(crate) type KeyDigest = [u8; 32];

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
    /// The key that its `CONNECT` showed.
    pub(crate) opened_with: Option<KeyDigest>,
    /// Shutdown waits for these.
    pub(crate) tasks: TaskTracker,
    /// Cancelling this drops the connection. Shutdown cancels it too, but lets an answer finish.
    pub(crate) disconnect: CancellationToken,
    pub(super) handler: Handler,
    /// Shared, so that a tunnel goes on counting as the connection that it was.
    pub(super) _permit: Option<Arc<OwnedSemaphorePermit>>,
}

impl Peer {
    pub(crate) fn with_key(&self, opened_with: Option<KeyDigest>) -> Self {
        Self {
            opened_with,
            ..self.clone()
        }
    }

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
    let is_used = AtomicBool::new(false);
    let service = hyper::service::service_fn(|request: Request<Incoming>| {
        is_used.store(true, Relaxed);
        peer.handler.clone().call(Inbound {
            request: request.map(Body::stream),
            peer: Arc::clone(&peer),
        })
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIMEOUT)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(Box::pin(stream)), service)
        .with_upgrades();
    let mut connection = pin!(connection);
    let served = async {
        match timeout(HEADER_TIMEOUT, &mut connection).await {
            Ok(ended) => ended,
            Err(_) if is_used.load(Relaxed) => (&mut connection).await,
            Err(_) => Ok(()),
        }
    };
    match disconnect.run_until_cancelled(served).await {
        // hyper has answered it by itself. Any other error is a caller that left.
        Some(Err(error)) if error.is_parse() => {
            tracing::warn!(target: LOG_TARGET, "refused a request from {}: {error}; {}", peer.address, advice(&error))
        }
        None if closing.is_cancelled() => {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
        _ => {}
    }
}

/// hyper tells its errors apart only in words.
fn advice(error: &hyper::Error) -> &'static str {
    let words = error.to_string();
    if error.is_parse_too_large() {
        "send a shorter list, or fewer headers"
    } else if words.contains("URI") {
        "percent-encode spaces, quotes, `<` and `>` in the path and query"
    } else if words.contains("header") {
        "check the tool's own headers"
    } else {
        "percent-encode spaces in the URL, and use http:// and not https://"
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
    use tokio::time::{Instant, sleep};

    use super::*;
    use crate::server::Server;

    fn connect() -> DuplexStream {
        let handler = handler(Arc::new(()), |_, _| async {
            Response::new(Body::default())
        });
        let (ours, theirs) = tokio::io::duplex(4096);
        tokio::spawn(serve(
            theirs,
            Server::new(handler, CancellationToken::new()).peer("test".into()),
        ));
        ours
    }

    #[tokio::test(start_paused = true)]
    async fn a_used_connection_outlasts_a_clients_pool_and_an_unused_one_does_not() {
        let mut buffer = [0; 1024];
        let mut used = connect();
        for _ in 0..2 {
            used.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
            assert!(used.read(&mut buffer).await.unwrap() > 0);
            sleep(Duration::from_secs(100)).await;
        }
        assert_eq!(used.read(&mut buffer).await.unwrap(), 0);

        let opened = Instant::now();
        assert_eq!(connect().read(&mut buffer).await.unwrap(), 0);
        assert_eq!(opened.elapsed(), HEADER_TIMEOUT);
    }
}
