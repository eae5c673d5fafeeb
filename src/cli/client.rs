//! A client for the proxy that is already running, found through the same settings.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use secrecy::ExposeSecret;
use serde_json::Value;
use tokio::net::TcpStream;
use tokio::time::Instant;

use crate::admin::STATUS_PATH;
use crate::admin::report::Status;
use crate::clients::KEY_HEADER;
use crate::config::{self, Endpoint, Layers, Listen};
use crate::error::Error;
use crate::server::{Handler, handler};
use crate::wire::{self, Body, BoxError, Buffered, tls};

const TIMEOUT: Duration = Duration::from_secs(3);
/// On loopback the kernel completes a connection at once if anything listens. If nothing does,
/// Windows keeps trying for two seconds before it reports the refusal.
const LOOPBACK_CONNECT_TIMEOUT: Duration = Duration::from_millis(150);
const SIDECAR_WAIT: Duration = Duration::from_secs(15);
const SIDECAR_RETRY: Duration = Duration::from_millis(250);
const MAX_ANSWER: usize = 1 << 20;

pub(super) struct ProxyClient {
    listen: Vec<Listen>,
    /// The one of them that has answered.
    answered: OnceLock<Listen>,
    is_elsewhere: bool,
    pub(super) key: Option<HeaderValue>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum ClientError {
    #[error("no proxy answers at {0} ({1}); start one, or give the same `listen` that it has")]
    Absent(Listen, String),
    #[error(
        "the running proxy takes this for its client `{0}`, and wants its own `client_key` here; give it with --client-key-file"
    )]
    NotOwner(String),
    /// The proxy's own words.
    #[error("{0}")]
    Reported(String),
}

impl ProxyClient {
    pub(super) fn new(layers: &Layers) -> Result<Self, config::ConfigError> {
        let endpoint = Endpoint::new(layers)?;
        let is_elsewhere = endpoint.is_elsewhere();
        let Endpoint {
            listen, client_key, ..
        } = endpoint;
        let key = client_key.and_then(|key| key.expose_secret().try_into().ok());
        Ok(Self {
            listen,
            answered: OnceLock::new(),
            key,
            is_elsewhere,
        })
    }

    /// The status of the proxy that `exec` is to use. A sidecar may be starting too, and is waited
    /// for. It is never reported as absent, since a second proxy would have a second budget. A named
    /// client sees no status, and gets an empty one.
    pub(super) async fn find(&self) -> Result<Status, ClientError> {
        let deadline = Instant::now() + SIDECAR_WAIT;
        loop {
            match self.status(None).await {
                Err(absent @ ClientError::Absent(..)) if self.is_elsewhere => {
                    if Instant::now() >= deadline {
                        return Err(ClientError::Reported(absent.to_string()));
                    }
                }
                Err(ClientError::NotOwner(_)) => return Ok(Status::default()),
                found => return found,
            }
            tokio::time::sleep(SIDECAR_RETRY).await;
        }
    }

    /// With what `caller` has cost, if one is given.
    pub(super) async fn status(&self, caller: Option<&[u8]>) -> Result<Status, ClientError> {
        let mut path = STATUS_PATH.to_owned();
        if let Some(caller) = caller {
            path.push_str("?caller=");
            path.extend(form_urlencoded::byte_serialize(caller));
        }
        serde_json::from_value(self.get(&path).await?).map_err(|error| {
            ClientError::Reported(format!(
                "the running proxy's status cannot be read ({error}); use the same release for both"
            ))
        })
    }

    /// One of the proxy's own routes.
    pub(super) async fn get(&self, path: &str) -> Result<Value, ClientError> {
        self.ask(Method::GET, path).await
    }

    pub(super) async fn delete(&self, path: &str) -> Result<Value, ClientError> {
        self.ask(Method::DELETE, path).await
    }

    async fn ask(&self, method: Method, path: &str) -> Result<Value, ClientError> {
        let Ok(answer) = tokio::time::timeout(TIMEOUT, self.fetch(method, path)).await else {
            let problem = format!("the proxy at {} does not answer in time", self.listen[0]);
            return Err(ClientError::Reported(problem));
        };
        let (status, json) = answer.map_err(|error| self.absent(&error))?;
        if status == StatusCode::OK && (json["ready"].is_boolean() || json["cleared"] == true) {
            return Ok(json);
        }
        if let Some(client) = json["client"].as_str() {
            return Err(ClientError::NotOwner(client.into()));
        }
        Err(match json["detail"].as_str() {
            None => self.absent(&"another program does".into()),
            Some(_) if status == StatusCode::UNAUTHORIZED => ClientError::Reported(
                "the running proxy wants its `client_key`; give it with --client-key-file".into(),
            ),
            Some(detail) => ClientError::Reported(detail.into()),
        })
    }

    /// From the first address that answers.
    async fn fetch(&self, method: Method, path: &str) -> Result<(StatusCode, Value), BoxError> {
        let mut first_error: Option<BoxError> = None;
        for listen in &self.listen {
            let mut request =
                request_to(listen, method.clone(), path)?.header(header::HOST, "localhost");
            if let Some(key) = &self.key {
                request = request.header(KEY_HEADER, key);
            }
            match request.send().await {
                Ok(response) => {
                    self.answered.get_or_init(|| listen.clone());
                    return read_json(response).await;
                }
                Err(error) if error.is_timeout() => {
                    first_error.get_or_insert("nothing takes the connection".into())
                }
                Err(error) => first_error.get_or_insert(error.into()),
            };
        }
        Err(first_error.unwrap_or("no address".into()))
    }

    /// Lets `exec` hand requests over, byte for byte, as it would to a proxy of its own.
    pub(super) fn into_service(self) -> Handler {
        handler(Arc::new(self), |client: Arc<Self>, inbound| async move {
            match client.forward(inbound.request).await {
                Ok(response) => response,
                Err(error) => Error::Unreachable(client.absent(&error).to_string()).to_response(),
            }
        })
    }

    /// Through the address that has answered, or else the first that takes a connection.
    async fn forward(&self, request: Request<Body>) -> Result<Response<Body>, BoxError> {
        let mut first_error = None;
        for listen in self.answered.get().into_iter().chain(&self.listen) {
            let error = match listen {
                Listen::Tcp(address) => match TcpStream::connect(reachable(*address)).await {
                    Ok(stream) => return Ok(wire::send_once(stream, request).await?),
                    Err(error) => error,
                },
                Listen::Named(name) => match TcpStream::connect(name).await {
                    Ok(stream) => return Ok(wire::send_once(stream, request).await?),
                    Err(error) => error,
                },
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

    fn absent(&self, cause: &BoxError) -> ClientError {
        ClientError::Absent(self.listen[0].clone(), wire::root_cause(&**cause))
    }
}

fn request_to(
    listen: &Listen,
    method: Method,
    path: &str,
) -> Result<reqwest::RequestBuilder, BoxError> {
    let builder = reqwest::Client::builder()
        .tls_backend_preconfigured(tls::client(&[]))
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never());
    Ok(match listen {
        Listen::Tcp(address) => {
            let address = reachable(*address);
            let builder = if address.ip().is_loopback() {
                builder.connect_timeout(LOOPBACK_CONNECT_TIMEOUT)
            } else {
                builder
            };
            builder
                .build()?
                .request(method, format!("http://{address}{path}"))
        }
        Listen::Named(name) => builder
            .build()?
            .request(method, format!("http://{name}{path}")),
        #[cfg(unix)]
        Listen::Unix(socket) => builder
            .unix_socket(socket.as_path())
            .build()?
            .request(method, format!("http://localhost{path}")),
        #[cfg(not(unix))]
        Listen::Unix(_) => return Err("this system has no Unix sockets".into()),
    })
}

async fn read_json(response: reqwest::Response) -> Result<(StatusCode, Value), BoxError> {
    let (head, body) = Response::from(response).into_parts();
    let Buffered::Whole(body) = wire::buffer(Body::stream(body), MAX_ANSWER).await? else {
        return Err("the answer is too long".into());
    };
    Ok((
        head.status,
        serde_json::from_slice(&body).unwrap_or(Value::Null),
    ))
}

/// A proxy that listens on every address is reached on loopback.
fn reachable(address: SocketAddr) -> SocketAddr {
    match address {
        _ if !address.ip().is_unspecified() => address,
        SocketAddr::V4(_) => (Ipv4Addr::LOCALHOST, address.port()).into(),
        SocketAddr::V6(_) => (Ipv6Addr::LOCALHOST, address.port()).into(),
    }
}
