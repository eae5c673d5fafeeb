//! In-memory connections between the proxy's real HTTP client and the simulator.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::DuplexStream;
use tokio::time::sleep;

use crate::simulator::Simulator;
use crate::wire::{BoxError, Connector};

const BUFFER: usize = 64 * 1024;

/// Clones are handles to the same one.
#[derive(Clone)]
pub struct Network(Arc<Mutex<Conditions>>);

struct Conditions {
    /// Whom a new connection reaches.
    nadeo: Simulator,
    is_http2: bool,
    connect_delay: Duration,
    is_refusing: bool,
    open_connections: usize,
}

impl Network {
    /// It connects at once, with HTTP/1.1.
    #[must_use]
    pub fn new(nadeo: Simulator) -> Self {
        Self(Arc::new(Mutex::new(Conditions {
            nadeo,
            is_http2: false,
            connect_delay: Duration::ZERO,
            is_refusing: false,
            open_connections: 0,
        })))
    }

    /// New connections speak HTTP/2.
    pub fn use_http2(&self) {
        self.0.lock().is_http2 = true;
    }

    /// New connections take this long to open.
    pub fn delay_connections(&self, delay: Duration) {
        self.0.lock().connect_delay = delay;
    }

    /// Whether new connections are refused.
    pub fn refuse_connections(&self, is_refusing: bool) {
        self.0.lock().is_refusing = is_refusing;
    }

    /// Nadeo's name moves to another server. Open connections stay with the old one.
    pub fn move_to(&self, nadeo: Simulator) {
        self.0.lock().nadeo = nadeo;
    }

    /// Idle ones too.
    #[must_use]
    pub fn open_connections(&self) -> usize {
        self.0.lock().open_connections
    }

    pub(super) fn nadeo(&self) -> Simulator {
        self.0.lock().nadeo.clone()
    }

    pub(super) fn connector(&self) -> Connector {
        let network = self.clone();
        Connector::new(move |_| network.clone().connect())
    }

    async fn connect(self) -> Result<Pipe, BoxError> {
        let delay = self.0.lock().connect_delay;
        if !delay.is_zero() {
            sleep(delay).await;
        }
        let mut conditions = self.0.lock();
        if conditions.is_refusing {
            return Err(io::Error::from(io::ErrorKind::ConnectionRefused).into());
        }
        conditions.open_connections += 1;
        let (near, far) = tokio::io::duplex(BUFFER);
        let served = conditions.nadeo.clone().serve_connection(far);
        let network = self.clone();
        tokio::spawn(async move {
            served.await;
            network.0.lock().open_connections -= 1;
        });
        Ok(Pipe {
            stream: TokioIo::new(near),
            is_http2: conditions.is_http2,
        })
    }
}

struct Pipe {
    stream: TokioIo<DuplexStream>,
    is_http2: bool,
}

impl Connection for Pipe {
    fn connected(&self) -> Connected {
        if self.is_http2 {
            Connected::new().negotiated_h2()
        } else {
            Connected::new()
        }
    }
}

impl Read for Pipe {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl Write for Pipe {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
