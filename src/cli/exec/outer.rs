//! The `exec` that this one runs under, as when an npm script has an `exec` of its own.

use std::net::Ipv4Addr;

use http::Request;
use http::header::{HOST, PROXY_AUTHORIZATION};
use tokio::net::TcpStream;

use super::shims;
use crate::config::{self, Layers};
use crate::wire::{self, Body};

/// Set for the tool of `demo -- COMMAND`.
pub(super) const IS_DEMO: &str = "NADEO_EXEC_DEMO";

/// It has hidden the secrets that were in variables. So unless this `exec` has an account from
/// elsewhere, or asks for something of its own, it leaves the tool to that one. No tool leaves a demo.
pub(super) fn serves_the_tool(layers: &Layers) -> Result<bool, config::Error> {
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
pub(super) async fn reassure() -> Option<()> {
    let settings = shims::outer_settings()?;
    let port = u16::try_from(settings["port"].as_u64()?).ok()?;
    let request = Request::options("*")
        .header(HOST, "localhost")
        .header(PROXY_AUTHORIZATION, settings["authorization"].as_str()?)
        .body(Body::default())
        .ok()?;
    let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.ok()?;
    wire::send_once(stream, request).await.ok().map(drop)
}
