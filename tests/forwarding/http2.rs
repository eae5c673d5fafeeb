//! What only HTTP/2 can do to a request, with the real binary.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::RwLock;
use tokio::time::Instant;
use tokio_rustls::TlsAcceptor;

use crate::support::*;

const WRITE: &str = "POST /api/token/club/1/edit";

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;
const END_STREAM: u8 = 1;
const ACK: u8 = 1;
const END_HEADERS: u8 = 4;
const NO_ERROR: u32 = 0;
const INTERNAL_ERROR: u32 = 2;
const REFUSED_STREAM: u32 = 7;
/// `:status: 200` in HPACK's static table.
const OK: u8 = 0x88;

/// What the server does with a whole request.
#[derive(Clone, Copy, Debug)]
enum Turn {
    Answer,
    Reset(u32),
    /// A GOAWAY that the request crossed.
    GoAwayBefore,
    /// A GOAWAY that counts the request in, and then no answer.
    GoAwayAfter,
}

/// Writes its frames by hand, since no library sends a GOAWAY that leaves out a request it has read.
struct Server {
    turns: Vec<Turn>,
    requests: AtomicUsize,
}

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    let len = (payload.len() as u32).to_be_bytes();
    [&len[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

fn go_away(last_stream: u32) -> Vec<u8> {
    let payload = [last_stream.to_be_bytes(), NO_ERROR.to_be_bytes()].concat();
    frame(GOAWAY, 0, 0, &payload)
}

impl Server {
    async fn serve(&self, mut socket: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let mut preface = [0; 24];
        socket.read_exact(&mut preface).await?;
        socket.write_all(&frame(SETTINGS, 0, 0, &[])).await?;
        loop {
            let [high, middle, low, kind] = socket.read_u32().await?.to_be_bytes();
            let flags = socket.read_u8().await?;
            let stream = socket.read_u32().await?;
            let mut payload = vec![0; u32::from_be_bytes([0, high, middle, low]) as usize];
            socket.read_exact(&mut payload).await?;
            if kind == SETTINGS && flags & ACK == 0 {
                socket.write_all(&frame(SETTINGS, ACK, 0, &[])).await?;
            }
            if !matches!(kind, DATA | HEADERS) || flags & END_STREAM == 0 {
                continue;
            }
            let turn = self.turns.get(self.requests.fetch_add(1, Relaxed));
            let reply = match turn.unwrap_or(&Turn::Answer) {
                Turn::Answer => frame(HEADERS, END_HEADERS | END_STREAM, stream, &[OK]),
                Turn::Reset(reason) => frame(RST_STREAM, 0, stream, &reason.to_be_bytes()),
                Turn::GoAwayBefore => go_away(stream.saturating_sub(2)),
                Turn::GoAwayAfter => go_away(stream),
            };
            socket.write_all(&reply).await?;
            if matches!(turn, Some(Turn::GoAwayAfter)) {
                socket.shutdown().await?;
            }
        }
    }
}

/// The answer to one write, and how often the server got it.
async fn write_meets(turns: &[Turn]) -> (Reply, usize) {
    let identity = Identity::new();
    let acceptor = TlsAcceptor::from(identity.server());
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    let server = Arc::new(Server {
        turns: turns.to_vec(),
        requests: AtomicUsize::new(0),
    });
    let shared = Arc::clone(&server);
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let server = Arc::clone(&shared);
            let handshake = acceptor.accept(socket);
            tokio::spawn(async move { server.serve(handshake.await?).await });
        }
    });

    let nadeo = Nadeo::start().await;
    nadeo.write("ca.pem", &identity.ca_pem);
    let settings = [("upstream_ca", "ca.pem"), ("live_url", &url)];
    let proxy = nadeo.proxy(&settings).await;
    let reply = proxy.send(WRITE, &[], "{}").await;
    (reply, server.requests.load(Relaxed))
}

#[tokio::test]
async fn a_write_that_was_never_processed_is_sent_again_a_few_times() {
    for turn in [Turn::GoAwayBefore, Turn::Reset(REFUSED_STREAM)] {
        let (reply, requests) = write_meets(&[turn]).await;
        reply.assert_ok();
        assert_eq!(requests, 2, "{turn:?}");

        let (reply, requests) = write_meets(&[turn; 10]).await;
        reply.problem(502, "safe to send again");
        assert_eq!(requests, 3, "{turn:?}");
    }
}

#[tokio::test]
async fn a_write_that_may_have_been_processed_is_never_sent_again() {
    for turn in [
        Turn::GoAwayAfter,
        Turn::Reset(INTERNAL_ERROR),
        Turn::Reset(NO_ERROR),
    ] {
        let (reply, requests) = write_meets(&[turn]).await;
        reply.problem(502, "whether it took effect");
        assert_eq!(requests, 1, "{turn:?}");
    }
}

/// Delivers nothing to Nadeo while `network` is locked, and then all that it held.
async fn relay(front: TcpListener, behind: String, network: Arc<RwLock<()>>) {
    while let Ok((caller, _)) = front.accept().await {
        let (mut from_caller, mut to_caller) = caller.into_split();
        let nadeo = TcpStream::connect(&behind).await.unwrap();
        let (mut from_nadeo, mut to_nadeo) = nadeo.into_split();
        tokio::spawn(async move { tokio::io::copy(&mut from_nadeo, &mut to_caller).await });
        let network = Arc::clone(&network);
        tokio::spawn(async move {
            let mut bytes = Vec::new();
            while from_caller.read_buf(&mut bytes).await? > 0 {
                drop(network.read().await);
                to_nadeo.write_all(&std::mem::take(&mut bytes)).await?;
            }
            io::Result::Ok(())
        });
    }
}

#[tokio::test]
async fn a_stalled_connection_takes_only_a_handful_of_requests() {
    const HANDFUL: u32 = 5;
    let nadeo = Nadeo::behind_tls().await;
    let front = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let live_url = format!("https://{}/live", front.local_addr().unwrap());
    let behind = nadeo.base.trim_start_matches("https://").to_owned();
    let network = Arc::new(RwLock::new(()));
    tokio::spawn(relay(front, behind, Arc::clone(&network)));
    let settings = [
        ("rate", "2"),
        ("upstream_ca", "ca.pem"),
        ("live_url", &live_url),
    ];
    let proxy = nadeo.proxy(&settings).await;
    proxy.get(LIVE).await.assert_ok();
    let before = proxy.status().await["counters"]["asked"].as_u64().unwrap();

    let stall = network.write().await;
    let ask = |n| tokio::spawn(send(proxy.address, request(&club(n), &[], "")));
    let callers: Vec<_> = (0..12).map(ask).collect();
    until("all have had their slots", async || {
        let status = proxy.status().await;
        status["counters"]["asked"] == before + 12 && status["queue"]["waiting"] == 0
    })
    .await;
    let released = Instant::now();
    drop(stall);
    for caller in callers {
        caller.await.unwrap().assert_ok();
    }
    // Counted from before the release, so a slow machine can only lengthen it.
    let took = nadeo.calls()[12].at - released;
    assert!(
        took >= secs(1) / 2 * (12 - HANDFUL),
        "12 arrived within {took:?}"
    );
}

#[tokio::test]
async fn callers_who_stop_reading_hold_up_nobody_else() {
    let identity = Identity::new();
    let nadeo = Nadeo::with(Options::default(), Some(&identity)).await;
    nadeo.write("ca.pem", &identity.ca_pem);
    let large = bytes::Bytes::from(vec![b' '; 20 << 20]);
    nadeo.script(move |seen| {
        let len = if seen.target == LIVE {
            1000
        } else {
            large.len()
        };
        (!seen.is_auth()).then(|| Fault::Answer(answer(200, &[], large.slice(..len))))
    });
    let settings = [("upstream_ca", "ca.pem"), ("timeout", "5s")];
    let proxy = nadeo.proxy(&settings).await;

    let mut stalled = Vec::new();
    for n in 0..30 {
        let request = format!("GET {} HTTP/1.1\r\nHost: localhost\r\n\r\n", club(n));
        let (head, socket) = raw(proxy.address, request).await;
        assert!(head.starts_with("HTTP/1.1 200"), "{head}");
        stalled.push(socket);
        assert_eq!(proxy.get(LIVE).await.assert_ok().body.len(), 1000);
    }
    let calls = nadeo.calls();
    assert!(
        calls
            .iter()
            .all(|call| call.version == http::Version::HTTP_2)
    );
}
