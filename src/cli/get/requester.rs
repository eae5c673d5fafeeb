//! Sends `get`'s requests to a proxy, and puts its failures into words.

use std::sync::Arc;

use bytes::Bytes;
use http::header::{HOST, LOCATION};
use http::response::Parts;
use http::{HeaderValue, Request, Response};
use serde_json::Value;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::output::printable;
use crate::cli::typed_path::TypedPath;
use crate::clients::KEY_HEADER;
use crate::error::WARNING_HEADER;
use crate::proxy::headers::CALLER_HEADER;
use crate::server::{Handler, Inbound, Peer, Server};
use crate::wire::{self, Body, Buffered};

/// For an answer that must be read whole: a page, or what a terminal shows.
const MAX_ANSWER_MIB: usize = 64;

pub(super) struct Requester {
    proxy: Handler,
    peer: Arc<Peer>,
    key: Option<HeaderValue>,
}

impl Requester {
    pub(super) fn new(proxy: Handler, key: Option<HeaderValue>) -> Self {
        let peer = Server::new(proxy.clone(), CancellationToken::new()).peer("local".into());
        Self {
            proxy,
            peer: Arc::new(peer),
            key,
        }
    }

    /// Nadeo's answer, whatever its status. One of the proxy's own errors is an `Err`.
    pub(super) async fn get(
        &self,
        target: &TypedPath,
        headers: &[(&'static str, &'static str)],
    ) -> Result<Response<Body>, String> {
        let mut request = Request::get(target.path_and_query())
            .header(HOST, target.origin.host())
            .header(CALLER_HEADER, "get");
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        if let Some(key) = &self.key {
            request = request.header(KEY_HEADER, key);
        }
        let request = request.body(Body::default());
        let inbound = Inbound {
            request: request.map_err(|error| format!("cannot send that path: {error}"))?,
            peer: Arc::clone(&self.peer),
        };
        let Ok(response) = self.proxy.clone().oneshot(inbound).await;
        let proxy_status = response.headers().get("proxy-status");
        if !proxy_status.is_some_and(|it| it.as_bytes().starts_with(b"nadeo-proxy; error=")) {
            return Ok(response);
        }
        let status = response.status();
        let body = read(response.into_body()).await?;
        let problem: Value = serde_json::from_slice(&body).unwrap_or_default();
        let detail = problem["detail"].as_str().unwrap_or_default();
        Err(format!(
            "the proxy answered {status}: {}",
            printable(detail.as_bytes())
        ))
    }
}

pub(super) async fn read(body: Body) -> Result<Bytes, String> {
    match wire::buffer(body, MAX_ANSWER_MIB << 20).await {
        Ok(Buffered::Whole(bytes)) => Ok(bytes),
        Ok(Buffered::TooLarge(_)) => Err(format!(
            "the answer is over {MAX_ANSWER_MIB} MiB; save it with `nadeo-proxy get PATH > FILE`"
        )),
        Err(error) => Err(format!(
            "the answer broke off: {}",
            wire::root_cause(&error)
        )),
    }
}

/// What to tell the user, unless the answer is a success.
pub(super) fn refusal(head: &Parts) -> Option<String> {
    if head.status.is_success() {
        return None;
    }
    let mut message = format!("Nadeo answered {}", head.status);
    if let Some(location) = head.headers.get(LOCATION) {
        message += &format!("; download it from {}", printable(location.as_bytes()));
    }
    if let Some(warning) = head.headers.get(WARNING_HEADER) {
        message += &format!(": {}", printable(warning.as_bytes()));
    }
    Some(message)
}
