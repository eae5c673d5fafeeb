//! Reads an answer's body as far as it has to be read, and takes the token out of it.

use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderMap, HeaderValue, Response};
use memchr::memmem;

use crate::tokens::AccessToken;
use crate::wire::{self, Body, BodyError, Buffered, WireError};

/// A longer answer streams to one caller, and is neither shared nor kept.
const MAX_ANSWER: usize = 2 << 20;
/// Others wait for an answer that is read whole, so it may not trickle for ever.
const TIMEOUTS_FOR_WHOLE: u32 = 3;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum BodyMode {
    /// Into memory, so that it can be shared, kept, or asked for again if it is cut off.
    Whole,
    /// At the caller's own pace.
    Stream,
}

/// An error is always read whole, since it may quote the request. One whose body cannot be
/// searched for the token keeps its status and loses its body.
pub(super) async fn read(
    response: Response<Body>,
    body_mode: BodyMode,
    timeout: Duration,
    token: Option<&AccessToken>,
) -> Result<Response<Body>, WireError> {
    let (mut head, body) = response.into_parts();
    let is_error = !head.status.is_success();
    let mut body = body.with_idle_timeout(timeout);
    if body.whole().is_none() && (is_error || body_mode == BodyMode::Whole) {
        body = match buffer(body, timeout).await {
            Ok(Buffered::Whole(bytes)) => bytes.into(),
            _ if is_error => withhold(&mut head.headers),
            Ok(Buffered::TooLarge(body)) => body,
            Err(error) => return Err(error.into()),
        };
    }
    if let Some(token) = token {
        if is_error && wire::is_encoded(&head.headers) {
            body = withhold(&mut head.headers);
        }
        mask_token(&mut head.headers, &mut body, token);
    }
    Ok(Response::from_parts(head, body))
}

async fn buffer(body: Body, timeout: Duration) -> Result<Buffered, BodyError> {
    let buffered =
        tokio::time::timeout(timeout * TIMEOUTS_FOR_WHOLE, wire::buffer(body, MAX_ANSWER));
    buffered.await.unwrap_or(Err(BodyError::Silent))
}

fn withhold(headers: &mut HeaderMap) -> Body {
    headers.remove(CONTENT_LENGTH);
    headers.remove(CONTENT_ENCODING);
    Body::default()
}

fn mask_token(headers: &mut HeaderMap, body: &mut Body, token: &AccessToken) {
    for value in headers.values_mut() {
        if let Some(masked) = mask(value.as_bytes(), token) {
            *value =
                HeaderValue::from_maybe_shared(masked).unwrap_or(HeaderValue::from_static("*"));
        }
    }
    if let Some(masked) = body.whole().and_then(|bytes| mask(bytes, token)) {
        *body = masked.into();
    }
}

/// `None` if there is nothing to mask. The length stays the same.
fn mask(text: &[u8], token: &AccessToken) -> Option<Bytes> {
    let signature = Some(token.signature.needle()).filter(|signature| !signature.is_empty())?;
    token.signature.find(text)?;
    let header = token.header.as_bytes();
    let whole = header
        .strip_prefix(b"nadeo_v1 t=")
        .or(header.strip_prefix(b"Bearer "))?;
    let mut masked = text.to_vec();
    for secret in [whole, signature] {
        for at in memmem::find_iter(text, secret) {
            masked[at..at + secret.len()].fill(b'*');
        }
    }
    Some(masked.into())
}
