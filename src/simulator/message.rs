//! Requests and answers as the simulator holds them.

use std::io;

use bytes::Bytes;
use http::{HeaderMap, Method, Response, StatusCode, Version};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use tokio::time::Instant;

/// One of the simulator's answers.
pub type NadeoResponse = Response<UnsyncBoxBody<Bytes, io::Error>>;

/// A request as the simulator got it.
#[derive(Clone, Debug)]
pub struct Seen {
    /// When it arrived.
    pub at: Instant,
    /// `core`, `live`, `meet` or `oauth`.
    pub api: String,
    /// Its method.
    pub method: Method,
    /// Its path and query, without the API's prefix.
    pub target: String,
    /// Its HTTP version.
    pub version: Version,
    /// Its headers.
    pub headers: HeaderMap,
    /// The first 2 MiB of its body.
    pub body: Bytes,
    /// The length of the whole body.
    pub body_len: usize,
    /// Whether it carried a token that was good for its API.
    pub authorised: bool,
}

impl Seen {
    /// Whether it asks for a token.
    #[must_use]
    pub fn is_auth(&self) -> bool {
        self.target.starts_with("/v2/authentication/") || self.target == "/api/access_token"
    }

    /// Its path, without the API's prefix.
    #[must_use]
    pub fn path(&self) -> &str {
        self.target
            .split_once('?')
            .map_or(&self.target, |(path, _)| path)
    }

    pub(super) fn query(&self) -> &str {
        self.target.split_once('?').map_or("", |(_, query)| query)
    }
}

/// A JSON answer with these further headers.
#[must_use]
pub fn answer(
    status: u16,
    headers: &[(&'static str, &str)],
    body: impl Into<Bytes>,
) -> NadeoResponse {
    let mut response = Response::new(
        Full::new(body.into())
            .map_err(|never| match never {})
            .boxed_unsync(),
    );
    *response.status_mut() =
        StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    for (name, value) in [("content-type", "application/json")].iter().chain(headers) {
        if let Ok(value) = value.parse() {
            response.headers_mut().insert(*name, value);
        }
    }
    response
}
