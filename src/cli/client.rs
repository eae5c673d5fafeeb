//! A client for the proxy that is already running, found through the same settings.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::{HeaderValue, Request, Response, StatusCode, header};
use secrecy::ExposeSecret;
use serde_json::Value;
use tokio::net::TcpStream;

use crate::config::{self, Endpoint, Layers, Listen};
use crate::proxy::{Error, Handler, KEY_HEADER, Peer};
use crate::wire::{self, Body, BoxError, Buffered};

const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_ANSWER: usize = 1 << 20;

pub(super) struct ProxyClient {
    listen: Vec<Listen>,
    pub(super) key: Option<HeaderValue>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum ClientError {
    #[error("no proxy answers at {0} ({1}); start one, or give the same `listen` that it has")]
    Absent(Listen, String),
    /// The proxy's own words.
    #[error("{0}")]
    Reported(String),
}

impl ProxyClient {
    pub(super) fn new(layers: &Layers) -> Result<Self, config::Error> {
        let Endpoint { listen, client_key } = Endpoint::new(layers)?;
        Ok(Self {
            listen,
            key: client_key.and_then(|key| key.expose_secret().try_into().ok()),
        })
    }

    /// One of the proxy's own routes.
    pub(super) async fn get(&self, path: &str) -> Result<Value, ClientError> {
        let fetch = async {
            let mut request = Request::get(path)
                .header(header::HOST, "localhost")
                .body(Body::default())?;
            request
                .headers_mut()
                .extend(self.key.clone().map(|key| (KEY_HEADER, key)));
            let (head, body) = self.send(request).await?.into_parts();
            let Buffered::Whole(body) = wire::buffer(body, MAX_ANSWER).await? else {
                return Err("the answer is too long".into());
            };
            Ok::<_, BoxError>((
                head.status,
                serde_json::from_slice(&body).unwrap_or(Value::Null),
            ))
        };
        let absent = |why: String| ClientError::Absent(self.listen[0].clone(), why);
        let outcome = tokio::time::timeout(TIMEOUT, fetch).await.map_err(|_| {
            ClientError::Reported(format!(
                "the proxy at {} does not answer in time",
                self.listen[0]
            ))
        })?;
        match outcome.map_err(|error| absent(wire::root_cause(&*error)))? {
            (StatusCode::OK, json) if json["ready"].is_boolean() => Ok(json),
            (StatusCode::UNAUTHORIZED, json) if json["detail"].is_string() => {
                Err(ClientError::Reported(
                    "the running proxy wants its `client_key`; set the same one here".into(),
                ))
            }
            (_, json) => Err(json["detail"].as_str().map_or_else(
                || absent("another program does".into()),
                |detail| ClientError::Reported(detail.into()),
            )),
        }
    }

    /// Through the first address that takes a connection.
    async fn send(&self, request: Request<Body>) -> Result<Response<Body>, BoxError> {
        let mut first_error = None;
        for listen in &self.listen {
            let error = match listen {
                Listen::Tcp(address) => {
                    let mut address = *address;
                    if address.ip().is_unspecified() {
                        address.set_ip(if address.is_ipv4() {
                            Ipv4Addr::LOCALHOST.into()
                        } else {
                            Ipv6Addr::LOCALHOST.into()
                        });
                    }
                    match TcpStream::connect(address).await {
                        Ok(stream) => return Ok(wire::send_once(stream, request).await?),
                        Err(error) => error,
                    }
                }
                #[cfg(unix)]
                Listen::Unix(path) => match tokio::net::UnixStream::connect(path).await {
                    Ok(stream) => return Ok(wire::send_once(stream, request).await?),
                    Err(error) => error,
                },
                #[cfg(not(unix))]
                Listen::Unix(_) => io::ErrorKind::Unsupported.into(),
            };
            first_error.get_or_insert(error);
        }
        Err(first_error.unwrap_or(io::ErrorKind::NotFound.into()).into())
    }
}

/// Lets `exec` hand requests over as it would to a proxy of its own.
impl Handler for ProxyClient {
    fn handle(
        self: Arc<Self>,
        request: Request<Body>,
        _: Peer,
    ) -> BoxFuture<'static, Response<Body>> {
        Box::pin(async move {
            let gone = |error: BoxError| {
                Error::Unreachable(
                    ClientError::Absent(self.listen[0].clone(), wire::root_cause(&*error))
                        .to_string(),
                )
            };
            self.send(request)
                .await
                .unwrap_or_else(|error| gone(error).into_response())
        })
    }
}
