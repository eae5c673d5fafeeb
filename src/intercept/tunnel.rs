//! A tunnel to Nadeo ends here, and the requests inside are handled as any others. Traffic for
//! other hosts passes unread and with no token.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http::uri::{Authority as HostPort, Scheme};
use http::{Method, Request, Response, Uri, header};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use rustls::{AlertDescription, ClientConfig};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_io_timeout::TimeoutReader;
use tokio_rustls::{TlsAcceptor, TlsConnector};
use tokio_util::either::Either;

use super::ca::CertificateAuthority;
use crate::error::Error;
use crate::proxy::hosts::{self, Match};
use crate::proxy::{address, headers};
use crate::server::{HEADER_TIMEOUT, Handler, Inbound, Peer, serve};
use crate::wire::{self, Body, BoxError, Outbound, root_cause};

/// Log filters name this.
const LOG_TARGET: &str = "nadeo_proxy::proxy::tunnel";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
const LOOK_UP_TIMEOUT: Duration = Duration::from_secs(2);
const REMOTE_SILENCE: Duration = Duration::from_mins(5);

/// A connection to another host.
type Remote = Pin<Box<TimeoutReader<TcpStream>>>;

pub(crate) struct Tunnels {
    pub(crate) ca: CertificateAuthority,
    pub(crate) hosts: TunnelHosts,
    pub(crate) outbound: Outbound,
    /// For old clients that leave TLS to their proxy.
    pub(crate) tls: Arc<ClientConfig>,
}

/// The other hosts that may be reached.
pub(crate) enum TunnelHosts {
    /// `tunnel_hosts`.
    Listed(Vec<String>),
    /// Whatever the caller could reach by itself.
    Anywhere,
}

impl Tunnels {
    pub(crate) fn into_service(self) -> Handler<Error> {
        let tunnels = Arc::new(self);
        Handler::new(tower::service_fn(move |inbound: Inbound| {
            let tunnels = Arc::clone(&tunnels);
            async move { tunnels.open(inbound.request, &inbound.peer).await }
        }))
    }

    /// Takes a `CONNECT`, or an absolute-form request for another host.
    pub(super) async fn open(
        &self,
        request: Request<Body>,
        peer: &Peer,
    ) -> Result<Response<Body>, Error> {
        let to = match request.uri().authority() {
            Some(to) if peer.tunnel.is_none() => to.clone(),
            _ => return Err(Error::BadTarget),
        };
        if Outbound::has_sent(request.headers()) {
            return Err(Error::Loop);
        }
        let is_plain = request.uri().scheme() == Some(&Scheme::HTTP);
        let port = to.port_u16().unwrap_or(if is_plain { 80 } else { 443 });
        if request.method() != Method::CONNECT {
            let stream = self.dial(to.host(), port).await?;
            return self
                .relay(request, &to, stream)
                .await
                .map_err(|error| unreachable(&error));
        }

        let upgrade = hyper::upgrade::on(request);
        let inside = peer.inside(to.clone());
        if address::is_intercepted(to.host()) {
            let config = self
                .ca
                .server_config(to.host())
                .map_err(|error| unreachable(&error))?;
            peer.tasks
                .spawn(terminate(upgrade, config.into(), to, inside));
        } else {
            let remote = self.dial(to.host(), port).await?;
            peer.tasks.spawn(splice(upgrade, remote, inside));
        }
        Ok(Response::new(Body::default()))
    }

    async fn dial(&self, host: &str, port: u16) -> Result<Remote, Error> {
        let must_be_public = match &self.hosts {
            TunnelHosts::Listed(patterns) => {
                hosts::find(patterns, host, Some(port)).ok_or(Error::NotATunnelHost)?
                    == Match::Wildcard
            }
            TunnelHosts::Anywhere => false,
        };
        let connected = timeout(CONNECT_TIMEOUT, self.connect(host, port, must_be_public)).await;
        let stream = connected.map_err(|error| unreachable(&error.into()))??;
        let _ = stream.set_nodelay(true);
        let mut remote = TimeoutReader::new(stream);
        // A tool's own connections may idle for hours, and end with the tool.
        remote.set_timeout(matches!(self.hosts, TunnelHosts::Listed(_)).then_some(REMOTE_SILENCE));
        Ok(Box::pin(remote))
    }

    async fn connect(
        &self,
        host: &str,
        port: u16,
        must_be_public: bool,
    ) -> Result<TcpStream, Error> {
        let to: Uri = format!("https://{host}:{port}")
            .parse()
            .map_err(|_| Error::BadTarget)?;
        let addresses = look_up(host, port, must_be_public);
        if self.outbound.address_for(&to).is_none() {
            // To the very addresses that were checked, since a second DNS look-up could give others.
            return TcpStream::connect(&addresses.await?[..])
                .await
                .map_err(|error| unreachable(&error.into()));
        }
        // Behind a company's proxy, outside names often do not resolve at all.
        if must_be_public
            && let Ok(Err(Error::PrivateAddress)) = timeout(LOOK_UP_TIMEOUT, addresses).await
        {
            return Err(Error::PrivateAddress);
        }
        let stream = self
            .outbound
            .connect(to)
            .await
            .map_err(|error| unreachable(&error))?;
        Ok(stream.into_inner())
    }

    async fn relay(
        &self,
        mut request: Request<Body>,
        to: &HostPort,
        stream: Remote,
    ) -> Result<Response<Body>, BoxError> {
        let stream = if request.uri().scheme() == Some(&Scheme::HTTP) {
            Either::Left(stream)
        } else {
            let name = hosts::unbracketed(to.host()).to_owned().try_into()?;
            Either::Right(
                timeout(
                    CONNECT_TIMEOUT,
                    TlsConnector::from(Arc::clone(&self.tls)).connect(name, stream),
                )
                .await??,
            )
        };
        to_origin_form(&mut request, to)?;
        let mut response = wire::send_once(stream, request).await?;
        headers::remove(response.headers_mut(), |_| false);
        Ok(response)
    }
}

async fn look_up(host: &str, port: u16, must_be_public: bool) -> Result<Vec<SocketAddr>, Error> {
    let found = lookup_host((hosts::unbracketed(host), port)).await;
    let addresses: Vec<_> = found.map_err(|error| unreachable(&error.into()))?.collect();
    if must_be_public
        && !addresses
            .iter()
            .all(|address| hosts::is_public(address.ip()))
    {
        return Err(Error::PrivateAddress);
    }
    Ok(addresses)
}

/// Ends the tunnel's TLS, and serves the requests inside.
async fn terminate(upgrade: OnUpgrade, acceptor: TlsAcceptor, to: HostPort, peer: Peer) {
    let Ok(stream) = upgrade.await else { return };
    let handshake = acceptor.accept(TokioIo::new(stream));
    let Ok(handshake) = timeout(HEADER_TIMEOUT, handshake).await else {
        return;
    };
    match handshake {
        Ok(stream) => serve(stream, peer).await,
        Err(error) if has_hung_up(&error) => tracing::debug!(
            target: LOG_TARGET,
            "a tool hung up during the TLS handshake for {} ({error})",
            to.host()
        ),
        Err(error) => tracing::warn!(
            target: LOG_TARGET,
            "a tool broke off TLS for {} ({error}); does it trust the proxy's ca.pem?",
            to.host()
        ),
    }
}

/// Whether the tool left a handshake with no complaint, as one does that times out or exits.
fn has_hung_up(error: &io::Error) -> bool {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(rustls::Error::AlertReceived(alert)) => matches!(
            alert,
            AlertDescription::CloseNotify | AlertDescription::UserCanceled
        ),
        Some(_) => false,
        None => true,
    }
}

/// Copies bytes both ways. Holding `_peer` keeps the connection counted.
async fn splice(upgrade: OnUpgrade, mut remote: Remote, _peer: Peer) {
    if let Ok(caller) = upgrade.await {
        let _ = tokio::io::copy_bidirectional(&mut TokioIo::new(caller), &mut remote).await;
    }
}

/// Turns a request for a proxy into one for the host itself.
pub(super) fn to_origin_form(
    request: &mut Request<Body>,
    to: &HostPort,
) -> Result<(), http::Error> {
    let rest = request
        .uri()
        .path_and_query()
        .map_or("/", |rest| rest.as_str());
    *request.uri_mut() = Uri::try_from(if rest.starts_with('/') {
        rest.to_owned()
    } else {
        format!("/{rest}")
    })?;
    headers::remove(request.headers_mut(), |_| false);
    let host = to.as_str().rsplit('@').next().unwrap_or_default();
    request.headers_mut().insert(header::HOST, host.try_into()?);
    Ok(())
}

fn unreachable(error: &BoxError) -> Error {
    Error::Unreachable(format!(
        "that host could not be reached ({}); check its name and the network",
        root_cause(&**error)
    ))
}
