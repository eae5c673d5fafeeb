//! The `exec` that this one runs under, as when an npm script has an `exec` of its own.

use std::net::Ipv4Addr;
use std::sync::Arc;

use http::header::{HOST, PROXY_AUTHORIZATION};
use http::{Request, Response};
use tokio::net::TcpStream;

use super::shims;
use crate::config::{self, Layers};
use crate::error::Error;
use crate::server::{Handler, handler};
use crate::wire::{self, Body, BoxError};

/// Set for the tool of `demo -- COMMAND`.
pub(super) const IS_DEMO: &str = "NADEO_EXEC_DEMO";

/// It has hidden the secrets that were in variables. So unless this `exec` has an account from
/// elsewhere, or asks for something of its own, it leaves the tool to that one. No tool leaves a demo.
pub(in crate::cli) fn serves_the_tool(layers: &Layers) -> Result<bool, config::ConfigError> {
    if shims::outer_settings().is_none() {
        return Ok(false);
    }
    if std::env::var_os(IS_DEMO).is_some() {
        return Ok(true);
    }
    Ok(layers.flags().next().is_none()
        && config::credentials(layers).unwrap_or_default().is_empty()
        && !layers.get("read_only").parse(config::switch)?)
}

/// It will get no request, and would otherwise warn that the tool goes round the proxy.
pub(super) async fn suppress_warning() -> Option<()> {
    let request = Request::options("*").header(HOST, "localhost");
    send(request.body(Body::default()).ok()?)
        .await
        .ok()
        .map(drop)
}

/// Hands requests for Nadeo to its listener, as its tool does.
pub(in crate::cli) fn service() -> Handler {
    handler(Arc::new(()), |_, inbound| async move {
        send(inbound.request).await.unwrap_or_else(|error| {
            let why = format!("the `exec` that this runs under does not answer ({error})");
            Error::Unreachable(why).to_response()
        })
    })
}

async fn send(mut request: Request<Body>) -> Result<Response<Body>, BoxError> {
    let settings = shims::outer_settings().ok_or("there is none")?;
    let port = u16::try_from(settings["port"].as_u64().ok_or("it has no port")?)?;
    let key = settings["authorization"].as_str().ok_or("it has no key")?;
    request
        .headers_mut()
        .insert(PROXY_AUTHORIZATION, key.try_into()?);
    let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await?;
    Ok(wire::send_once(stream, request).await?)
}
