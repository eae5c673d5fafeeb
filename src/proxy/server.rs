//! Accepts connections, within a cap, and serves HTTP/1.1 on each until shutdown.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::uri::Authority;
use http::{Request, Response};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_io_timeout::TimeoutWriter;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::guard::MAX_HEADERS;
use super::listener::Listener;
use crate::wire::Body;

const MAX_CONNECTIONS: u64 = 10_000;
/// Also closes idle connections. No poller's interval is likely to race with this number.
pub(super) const HEADER_TIMEOUT: Duration = Duration::from_secs(25);
/// For a caller who stops reading its answer.
const WRITE_TIMEOUT: Duration = Duration::from_mins(1);
/// The longest target and the most headers, with room for the guard to say which was too long.
const MAX_HEAD: usize = 3 * MAX_HEADERS;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

pub(crate) trait Handler: Send + Sync {
    fn handle(
        self: Arc<Self>,
        request: Request<Body>,
        peer: Peer,
    ) -> BoxFuture<'static, Response<Body>>;
}

/// The connection that a request came on.
#[derive(Clone)]
pub(crate) struct Peer {
    pub(super) address: Arc<str>,
    /// The proxy's port that it came to.
    pub(super) port: Option<u16>,
    /// Set inside a `CONNECT` tunnel that ends at the proxy.
    pub(super) tunnel: Option<Authority>,
    pub(super) server: Arc<Server>,
    /// Shared, so that a tunnel goes on counting as the connection that it was.
    _permit: Option<Arc<OwnedSemaphorePermit>>,
}

pub(crate) struct Server {
    room: Arc<Semaphore>,
    pub(super) tasks: TaskTracker,
    closing: CancellationToken,
}

impl Peer {
    /// A caller inside this process.
    pub(crate) fn local(server: Arc<Server>) -> Self {
        Self {
            address: "local".into(),
            port: None,
            tunnel: None,
            server,
            _permit: None,
        }
    }

    pub(super) fn inside(&self, tunnel: Authority) -> Self {
        Self {
            tunnel: Some(tunnel),
            ..self.clone()
        }
    }
}

impl Server {
    pub(crate) fn new(closing: CancellationToken) -> Arc<Self> {
        // Some descriptors must remain for reaching Nadeo and saving tokens.
        let room = (descriptor_limit() / 4 * 3)
            .saturating_sub(16)
            .clamp(4, MAX_CONNECTIONS);
        Arc::new(Self {
            room: Arc::new(Semaphore::new(room as usize)),
            tasks: TaskTracker::new(),
            closing,
        })
    }

    /// Runs until shutdown. At the cap, new connections wait in the kernel's backlog.
    pub(crate) async fn accept(self: Arc<Self>, listener: Listener, handler: Arc<dyn Handler>) {
        let accepting = async {
            let mut failing = false;
            loop {
                match listener.accept().await {
                    Ok((stream, address)) => {
                        failing = false;
                        let permit = Arc::clone(&self.room)
                            .acquire_owned()
                            .await
                            .ok()
                            .map(Arc::new);
                        let peer = Peer {
                            address,
                            port: listener.port(),
                            tunnel: None,
                            server: Arc::clone(&self),
                            _permit: permit,
                        };
                        self.tasks.spawn(serve(stream, peer, Arc::clone(&handler)));
                    }
                    Err(error) => {
                        if !std::mem::replace(&mut failing, true) {
                            tracing::warn!("cannot accept connections for now: {error}");
                        }
                        tokio::time::sleep(ACCEPT_RETRY).await;
                    }
                }
            }
        };
        self.closing.run_until_cancelled(accepting).await;
    }

    /// After shutdown has begun, waits for the last connection to end.
    pub(crate) async fn drained(&self) {
        self.tasks.close();
        self.tasks.wait().await;
    }
}

pub(super) async fn serve(
    stream: impl AsyncRead + AsyncWrite + Send + 'static,
    peer: Peer,
    handler: Arc<dyn Handler>,
) {
    let closing = peer.server.closing.child_token();
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(WRITE_TIMEOUT));
    let service = hyper::service::service_fn(move |request: Request<hyper::body::Incoming>| {
        let response = Arc::clone(&handler).handle(request.map(Body::stream), peer.clone());
        async move { Ok::<_, Infallible>(response.await) }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(Box::pin(stream)), service)
        .with_upgrades();
    let mut connection = pin!(connection);
    // An error here is a caller that left or spoke no HTTP, and hyper has told it what it could.
    if closing.run_until_cancelled(&mut connection).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

/// Raises the soft limit first, since the usual 1,024 is meant for programs that use `select`.
#[cfg(unix)]
fn descriptor_limit() -> u64 {
    use rustix::process::{Resource, getrlimit, setrlimit};
    let mut limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.unwrap_or(u64::MAX).min(3 * MAX_CONNECTIONS);
    limit.current = limit.current.map(|current| current.max(wanted));
    let _ = setrlimit(Resource::Nofile, limit);
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

#[cfg(not(unix))]
fn descriptor_limit() -> u64 {
    u64::MAX
}
