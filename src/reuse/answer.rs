//! One of Nadeo's answers, held in memory so that several callers can have it.

use std::time::Duration;

use bytes::Bytes;
use http::header::{AGE, CACHE_CONTROL, SET_COOKIE, VARY};
use http::{HeaderMap, HeaderValue, Response, StatusCode};

use super::cache_status::{CacheStatus, Served, Source};
use crate::clock::{Clock, Moment};
use crate::error::WARNING_HEADER;
use crate::upstream::{Call, Class, Reply};
use crate::wire::{self, members};

#[derive(Clone)]
pub(crate) struct Answer {
    pub(super) status: StatusCode,
    pub(super) class: Class,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
    pub(super) generated_at: Moment,
    pub(super) at_nadeo: Duration,
    /// What the request said in each header that `Vary` names.
    pub(super) varied: Vec<(String, Vec<u8>)>,
}

pub(crate) enum Fetched {
    Whole(Answer),
    /// Too long to hold.
    Streaming(Reply),
}

/// What an answer passes on to one that is put together from it, besides its items.
pub(crate) struct Part {
    pub(super) at_nadeo: Duration,
    pub(super) may_be_kept: bool,
    /// The demo's, if Nadeo would refuse the request.
    pub(super) warning: Option<HeaderValue>,
}

fn age(headers: &HeaderMap) -> Duration {
    let seconds = headers
        .get(AGE)
        .and_then(|age| age.to_str().ok()?.parse::<u32>().ok());
    Duration::from_secs(seconds.unwrap_or(0).into())
}

impl Fetched {
    pub(super) fn new(reply: Reply, call: &Call, clock: &Clock) -> Self {
        let Some(body) = reply.response.body().whole().cloned() else {
            return Self::Streaming(reply);
        };
        let (head, _) = reply.response.into_parts();
        let varied =
            members(&head.headers, VARY).map(|name| (name.to_owned(), request_header(call, name)));
        Self::Whole(Answer {
            generated_at: clock.now() - reply.at_nadeo - age(&head.headers),
            varied: varied.collect(),
            status: head.status,
            class: reply.class,
            headers: head.headers,
            body,
            at_nadeo: reply.at_nadeo,
        })
    }

    pub(super) fn class(&self) -> Class {
        match self {
            Self::Whole(answer) => answer.class,
            Self::Streaming(reply) => reply.class,
        }
    }

    pub(super) fn whole(&self) -> Option<&Answer> {
        match self {
            Self::Whole(answer) => Some(answer),
            Self::Streaming(_) => None,
        }
    }

    pub(super) fn serve(self, cache_status: CacheStatus) -> Served {
        match self {
            Self::Whole(answer) => answer.serve(cache_status),
            Self::Streaming(reply) => Served::relayed(reply, cache_status),
        }
    }
}

impl Answer {
    /// Whether `call` would have been given this answer too.
    pub(super) fn suits(&self, call: &Call) -> bool {
        !wire::is_encoded(&self.headers)
            && self
                .varied
                .iter()
                .all(|(name, value)| name != "*" && request_header(call, name) == *value)
    }

    pub(super) fn as_part(&self) -> Part {
        Part {
            at_nadeo: self.at_nadeo,
            may_be_kept: self.may_be_kept(),
            warning: self.headers.get(WARNING_HEADER).cloned(),
        }
    }

    pub(super) fn may_be_kept(&self) -> bool {
        self.class == Class::Data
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
        let headers = self
            .headers
            .iter()
            .filter(|(name, _)| *name != SET_COOKIE)
            .filter_map(copy)
            .collect();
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
        let at_nadeo = if matches!(cache_status.source, Source::Cache(_) | Source::Stale) {
            Duration::ZERO
        } else {
            self.at_nadeo
        };
        Served {
            response,
            class: self.class,
            at_nadeo,
            cache_status,
        }
    }
}

fn request_header(call: &Call, name: &str) -> Vec<u8> {
    call.headers
        .get_all(name)
        .iter()
        .map(HeaderValue::as_bytes)
        .collect::<Vec<_>>()
        .join(&b',')
}
