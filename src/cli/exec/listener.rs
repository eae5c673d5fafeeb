//! The private listener, which only the tool can use.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use base64::prelude::*;
use http::HeaderValue;
use secrecy::{ExposeSecret, SecretString};
use tokio_util::sync::CancellationToken;

use crate::cli::error::CommandError;
use crate::clients::{ClientKey, Roster};
use crate::config::{self, Layers, Listen};
use crate::intercept::{CertificateAuthority, Gateway, TunnelHosts, Tunnels};
use crate::server::{Handler, Listener, Server};
use crate::wire::{BoxError, tls};

/// What the tool must know to use it.
pub(super) struct PrivatePort {
    pub(super) port: u16,
    /// `user:key`.
    pub(super) credentials: String,
    pub(super) ca: String,
    /// The roots that the tool would trust without `exec`.
    pub(super) usual_roots: String,
}

/// The name under which the tool takes turns. It is short enough for the proxy to keep it whole.
pub(super) fn caller(program: &Path) -> HeaderValue {
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    let name = &name[..name.floor_char_boundary(64)];
    let caller = HeaderValue::from_bytes(format!("{name} ({})", std::process::id()).as_bytes());
    caller.unwrap_or(HeaderValue::from_static("exec"))
}

/// Serves until the process ends, and sets `used` when a request for Nadeo comes.
pub(super) fn start(
    layers: &Layers,
    caller: HeaderValue,
    proxy: Handler,
    proxy_key: Option<HeaderValue>,
    used: Arc<AtomicBool>,
) -> Result<PrivatePort, CommandError> {
    let failed = |error: BoxError| {
        CommandError::Failed(format!("cannot set up the private listener: {error}"))
    };
    let key = SecretString::from(BASE64_URL_SAFE_NO_PAD.encode(crate::crypto::random::<24>()));
    let ca = CertificateAuthority::generate().map_err(failed)?;
    let listener = Listener::bind(&Listen::Tcp(([127, 0, 0, 1], 0).into()), &[])
        .map_err(|error| failed(error.into()))?;
    let mut roots = tls::usual_roots();
    let target = PrivatePort {
        port: listener.port().ok_or_else(|| failed("no port".into()))?,
        credentials: format!("{}:{}", config::outbound::EXEC_USER, key.expose_secret()),
        ca: ca.pem.clone(),
        usual_roots: tls::to_pem(&roots),
    };
    roots.extend(config::upstream_ca(layers)?);
    let gateway = Gateway {
        key: Roster::of_owner(ClientKey::new(Some(&key))),
        tunnels: Tunnels {
            ca,
            hosts: TunnelHosts::Anywhere,
            outbound: config::outbound::for_tool(layers)?,
            tls: Arc::new(tls::client(&roots)),
        },
        proxy,
        proxy_key,
        caller,
        used,
    };
    tokio::spawn(Server::new(gateway.into_service(), CancellationToken::new()).accept(listener));
    Ok(target)
}
