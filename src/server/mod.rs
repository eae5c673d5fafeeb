//! Listeners, connections and their limits.

mod connection;
mod listen;
mod listener;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use connection::LOG_TARGET;
pub(crate) use connection::{
    HEADER_TIMEOUT, Handler, Inbound, KeyDigest, MAX_HEADERS, Peer, handler, serve,
};
pub(crate) use listen::Listen;
pub(crate) use listener::Listener;

const MAX_CONNECTIONS: u64 = 10_000;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub(crate) struct Server {
    permits: Arc<Semaphore>,
    tasks: TaskTracker,
    closing: CancellationToken,
    handler: Handler,
}

impl Server {
    pub(crate) fn new(handler: Handler, closing: CancellationToken) -> Self {
        // Some descriptors must remain for reaching Nadeo and saving tokens.
        let spare = (descriptor_limit() / 4 * 3).saturating_sub(16);
        let permits = spare.clamp(4, MAX_CONNECTIONS) as usize;
        Self {
            permits: Arc::new(Semaphore::new(permits)),
            tasks: TaskTracker::new(),
            closing,
            handler,
        }
    }

    /// Runs until shutdown. At the cap, new connections wait in the kernel's backlog.
    pub(crate) async fn accept(self, listener: Listener) {
        self.closing
            .run_until_cancelled(self.accept_for_ever(listener))
            .await;
    }

    async fn accept_for_ever(&self, listener: Listener) {
        let mut is_failing = false;
        loop {
            let (stream, address) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    if !is_failing {
                        tracing::warn!(target: LOG_TARGET, "cannot accept connections for now: {error}");
                    }
                    is_failing = true;
                    tokio::time::sleep(ACCEPT_RETRY).await;
                    continue;
                }
            };
            is_failing = false;
            let permit = Arc::clone(&self.permits).acquire_owned().await;
            let peer = Peer {
                port: listener.port(),
                _permit: permit.ok().map(Arc::new),
                ..self.peer(address)
            };
            self.tasks.spawn(serve(stream, peer));
        }
    }

    pub(crate) fn peer(&self, address: Arc<str>) -> Peer {
        Peer {
            address,
            port: None,
            tunnel: None,
            opened_with: None,
            tasks: self.tasks.clone(),
            disconnect: self.closing.child_token(),
            handler: self.handler.clone(),
            _permit: None,
        }
    }

    /// After shutdown has begun, waits for the last connection to end.
    pub(crate) async fn drained(&self) {
        self.tasks.close();
        self.tasks.wait().await;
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
