//! A 200 that is put together here, from several of Nadeo's answers or from the cache.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::{HeaderValue, Response};
use http_body_util::StreamBody;
use hyper::body::Frame;

use super::answer::Answer;
use super::cache_status::{CacheStatus, Served};
use crate::nadeo::Joined;
use crate::wire::Body;

/// A longer answer is copied out of its items only as fast as its caller reads.
const MAX_AT_ONCE: usize = 32 * 1024;
/// hyper queues 16 of these for a connection.
const CHUNK: usize = 4096;

/// `parts` are the answers of Nadeo's that went into it.
pub(super) fn serve<'a>(
    joined: Joined,
    parts: impl IntoIterator<Item = &'a Answer>,
    cache_status: CacheStatus,
) -> Served {
    let mut response = Response::new(body(joined));
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    let mut at_nadeo = Duration::ZERO;
    for part in parts {
        at_nadeo = at_nadeo.max(part.at_nadeo);
        if !part.may_be_kept() {
            headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        }
    }
    Served {
        response,
        at_nadeo,
        cache_status,
    }
}

fn body(joined: Joined) -> Body {
    let len = joined.len();
    if len <= MAX_AT_ONCE {
        return joined.to_bytes().into();
    }
    let frames = chunks(joined).map(|chunk| Ok::<_, Infallible>(Frame::data(chunk)));
    Body::stream(StreamBody::new(stream::iter(frames))).with_len(Some(len as u64))
}

fn chunks(joined: Joined) -> impl Iterator<Item = Bytes> {
    let mut rows = joined.rows.into_iter().peekable();
    let middle = std::iter::from_fn(move || {
        rows.peek()?;
        let mut chunk = Vec::with_capacity(CHUNK);
        while let Some(next) =
            rows.next_if(|next| chunk.is_empty() || chunk.len() + next.json().len() < CHUNK)
        {
            chunk.extend_from_slice(next.json());
            chunk.extend(rows.peek().map(|_| b','));
        }
        Some(chunk.into())
    });
    std::iter::once(joined.open.into())
        .chain(middle)
        .chain([joined.close.into()])
}
