//! One of Nadeo's answers, held in memory so that several callers can have it.

use std::time::Duration;

use bytes::Bytes;
use http::header::{AGE, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_TYPE, VARY};
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use tokio::time::Instant;

use super::{CacheStatus, Served, Source};
use crate::clock::Moment;
use crate::upstream::{Call, Payload, Reply, Upstream, UpstreamError};
use crate::wire::{self, Buffered, members};

/// A longer answer streams to one caller, and is neither shared nor kept.
const MAX_ANSWER: usize = 2 << 20;

#[derive(Clone)]
pub(super) struct Answer {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
    pub(super) born: Moment,
    pub(super) at_nadeo: Duration,
    /// What the request said in each header that `Vary` names.
    varied: Vec<(String, Vec<u8>)>,
}

impl Answer {
    /// Sends a GET on the slot just granted. The inner `Err` is an answer too long to hold.
    pub(super) async fn fetch(
        upstream: &Upstream,
        call: &Call,
        reserved: Instant,
    ) -> Result<Result<Self, Reply>, UpstreamError> {
        let reply = upstream
            .send_from(call, Payload::empty(), Some(reserved))
            .await?;
        let (head, body) = reply.response.into_parts();
        let reading = Instant::now();
        let body = wire::buffer(body, MAX_ANSWER)
            .await
            .map_err(|error| UpstreamError::Wire(error.into()))?;
        let at_nadeo = reply.at_nadeo + reading.elapsed();
        Ok(match body {
            Buffered::TooLarge(body) => Err(Reply {
                response: Response::from_parts(head, body),
                at_nadeo,
            }),
            Buffered::Whole(body) => {
                let age = head
                    .headers
                    .get(AGE)
                    .and_then(|age| age.to_str().ok()?.parse::<u32>().ok());
                let born =
                    upstream.clock.now() - at_nadeo - Duration::from_secs(age.unwrap_or(0).into());
                let varied = members(&head.headers, VARY)
                    .map(|name| (name.to_owned(), said(call, name)))
                    .collect();
                Ok(Self {
                    status: head.status,
                    headers: head.headers,
                    body,
                    born,
                    at_nadeo,
                    varied,
                })
            }
        })
    }

    /// A 200 that was put together here, from these answers of Nadeo's or from the cache.
    pub(super) fn composed<'a>(body: Bytes, parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut headers =
            HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static("application/json"))]);
        let mut at_nadeo = Duration::ZERO;
        for part in parts {
            at_nadeo = at_nadeo.max(part.at_nadeo);
            if !part.may_be_kept() {
                headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
            }
        }
        Self {
            status: StatusCode::OK,
            headers,
            body,
            born: Moment::default(),
            at_nadeo,
            varied: Vec::new(),
        }
    }

    /// Whether `call` would have been given this answer too.
    pub(super) fn suits(&self, call: &Call) -> bool {
        let encoded = members(&self.headers, CONTENT_ENCODING)
            .any(|coding| !coding.eq_ignore_ascii_case("identity"));
        !encoded
            && self
                .varied
                .iter()
                .all(|(name, value)| name != "*" && said(call, name) == *value)
    }

    /// An HTML page from these APIs is a gateway's notice, whatever its status says.
    pub(super) fn may_be_kept(&self) -> bool {
        self.status == StatusCode::OK
            && !members(&self.headers, CONTENT_TYPE).any(|kind| kind.starts_with("text/html"))
            && !members(&self.headers, CACHE_CONTROL)
                .any(|directive| directive.eq_ignore_ascii_case("no-store"))
    }

    /// A copy that does not pin the connection's read buffer, and so weighs what it seems to.
    pub(super) fn detached(&self) -> Self {
        let copy = |(name, value): (&http::HeaderName, &HeaderValue)| {
            Some((
                name.clone(),
                HeaderValue::from_bytes(value.as_bytes()).ok()?,
            ))
        };
        let headers = self.headers.iter().filter_map(copy).collect();
        Self {
            headers,
            body: Bytes::copy_from_slice(&self.body),
            varied: self.varied.clone(),
            ..*self
        }
    }

    pub(super) fn weight(&self) -> usize {
        let headers = self
            .headers
            .iter()
            .map(|(name, value)| 160 + name.as_str().len() + value.len());
        let varied = self
            .varied
            .iter()
            .map(|(name, value)| 48 + name.len() + value.len());
        size_of::<Self>() + self.body.len() + headers.chain(varied).sum::<usize>()
    }

    pub(super) fn serve(self, cache_status: CacheStatus) -> Served {
        let mut response = Response::new(self.body.into());
        *response.status_mut() = self.status;
        *response.headers_mut() = self.headers;
        let at_nadeo = if matches!(cache_status.source, Source::Cache | Source::Stale) {
            Duration::ZERO
        } else {
            self.at_nadeo
        };
        Served {
            response,
            at_nadeo,
            cache_status,
        }
    }
}

fn said(call: &Call, name: &str) -> Vec<u8> {
    call.headers
        .get_all(name)
        .iter()
        .map(HeaderValue::as_bytes)
        .collect::<Vec<_>>()
        .join(&b',')
}
