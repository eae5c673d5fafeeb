//! A caller that sends exactly what it is given.

use std::fmt::Debug;
use std::net::SocketAddr;

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Settings;

#[derive(Clone, Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Bytes,
}

impl From<Response<Bytes>> for Reply {
    fn from(response: Response<Bytes>) -> Self {
        let (head, body) = response.into_parts();
        Self {
            status: head.status.as_u16(),
            headers: head.headers,
            body,
        }
    }
}

impl Reply {
    pub(crate) async fn read(
        response: Response<impl hyper::body::Body<Data = Bytes, Error: Debug>>,
    ) -> Self {
        let (head, body) = response.into_parts();
        Response::from_parts(head, body.collect().await.unwrap().to_bytes()).into()
    }

    /// Empty if absent.
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    /// The target that a client asks for next, if this is the answer to `target`.
    pub(crate) fn redirect_from(&self, target: &str) -> String {
        let asked = reqwest::Url::parse(&format!("http://localhost{target}")).unwrap();
        let next = asked.join(self.header("location")).unwrap().to_string();
        next.trim_start_matches("http://localhost").to_owned()
    }

    /// Whether it was answered from the cache as a hit.
    pub(crate) fn is_hit(&self) -> bool {
        self.header("cache-status").starts_with("nadeo-proxy; hit")
    }

    pub(crate) fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    #[track_caller]
    pub(crate) fn assert_ok(&self) -> &Self {
        assert_eq!(self.status, 200, "{self:?}");
        self
    }

    /// Asserts one of the proxy's own errors, whose detail holds these words.
    #[track_caller]
    pub(crate) fn problem(&self, status: u16, words: &str) -> &Self {
        assert_eq!(
            (self.status, self.header("content-type")),
            (status, "application/problem+json"),
            "{self:?}"
        );
        assert!(
            self.header("proxy-status")
                .starts_with("nadeo-proxy; error="),
            "{self:?}"
        );
        assert!(
            self.json()["detail"].as_str().unwrap().contains(words),
            "{self:?}"
        );
        self
    }
}

/// `line` is a target, or a method and a target.
pub(crate) fn request(line: &str, headers: Settings<'_>, body: impl Into<Bytes>) -> Request<Bytes> {
    let (method, target) = line.split_once(' ').unwrap_or(("GET", line));
    let default_host = headers
        .iter()
        .all(|(name, _)| *name != "host")
        .then_some(&("host", "localhost"));
    let builder = Request::builder().method(method).uri(target);
    headers
        .iter()
        .chain(default_host)
        .fold(builder, |builder, (name, value)| {
            builder.header(*name, *value)
        })
        .body(body.into())
        .unwrap()
}

pub(crate) async fn send(address: SocketAddr, request: Request<Bytes>) -> Reply {
    send_on(TcpStream::connect(address).await.unwrap(), request).await
}

pub(crate) async fn send_on(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<Bytes>,
) -> Reply {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream))
        .await
        .unwrap();
    tokio::spawn(connection);
    Reply::read(sender.send_request(request.map(Full::new)).await.unwrap()).await
}

/// Sends these bytes, and gives the head of the answer and the connection.
pub(crate) async fn raw(address: SocketAddr, bytes: impl AsRef<[u8]>) -> (String, TcpStream) {
    let mut stream = TcpStream::connect(address).await.unwrap();
    // The proxy may answer and close before it has read all of a request that is too long.
    let _ = stream.write_all(bytes.as_ref()).await;
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.push(stream.read_u8().await.unwrap());
    }
    (String::from_utf8(head).unwrap(), stream)
}

pub(crate) async fn connect(
    proxy: SocketAddr,
    to: &str,
    more_headers: &str,
) -> (String, TcpStream) {
    raw(
        proxy,
        format!("CONNECT {to} HTTP/1.1\r\nHost: {to}\r\n{more_headers}\r\n"),
    )
    .await
}
