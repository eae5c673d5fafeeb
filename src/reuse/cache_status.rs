//! How an answer came about, for `Cache-Status`, the log and the metrics.

use std::time::Duration;

use http::{HeaderValue, Method, Response};

use crate::upstream::{Call, Class, Reply};
use crate::wire::Body;

pub(crate) struct Served {
    pub(crate) response: Response<Body>,
    pub(crate) class: Class,
    pub(crate) at_nadeo: Duration,
    pub(crate) cache_status: CacheStatus,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Source {
    /// It cost a request of its own, or several.
    Nadeo,
    Cache(Hit),
    /// From the cache and past its lifetime, because Nadeo is down or has asked for a pause.
    Stale,
    /// It waited for an equal request.
    Shared,
    /// Its IDs went in another caller's request.
    Merged,
}

/// What made a cache hit possible. Where several did, the last is named.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Hit {
    Plain,
    /// The lifetime came from the data.
    DataLifetime,
    Disk,
    ReadAhead,
    /// A list's item came from the route for that one item, or the other way round.
    OtherSpelling,
    WhileRevalidating,
}

impl Hit {
    pub(crate) const ALL: [Self; 6] = [
        Self::Plain,
        Self::DataLifetime,
        Self::Disk,
        Self::ReadAhead,
        Self::OtherSpelling,
        Self::WhileRevalidating,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::DataLifetime => "data-lifetime",
            Self::Disk => "disk",
            Self::ReadAhead => "read-ahead",
            Self::OtherSpelling => "other-spelling",
            Self::WhileRevalidating => "stale-while-revalidate",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct CacheStatus {
    pub(crate) source: Source,
    /// Of the oldest part that came from the cache.
    pub(crate) age: Option<Duration>,
    /// It is served while it is refreshed, but the last refresh has failed.
    pub(crate) refresh_fails: bool,
    pub(super) why: &'static str,
    pub(super) detail: Option<&'static str>,
    pub(super) ttl: i64,
}

impl Served {
    /// For a request that was neither cached nor shared.
    pub(crate) fn passed(reply: Reply, call: &Call) -> Self {
        let why = if call.method == Method::GET {
            "bypass"
        } else {
            "method"
        };
        Self::relayed(reply, CacheStatus::forwarded(why))
    }

    pub(super) fn relayed(reply: Reply, cache_status: CacheStatus) -> Self {
        Self {
            response: reply.response,
            class: reply.class,
            at_nadeo: reply.at_nadeo,
            cache_status,
        }
    }
}

impl CacheStatus {
    pub(super) fn forwarded(why: &'static str) -> Self {
        Self {
            source: Source::Nadeo,
            age: None,
            refresh_fails: false,
            why,
            detail: None,
            ttl: 0,
        }
    }

    /// RFC 9211.
    pub(crate) fn header(&self) -> HeaderValue {
        let mut text = String::with_capacity(64);
        let mut number = itoa::Buffer::new();
        let ttl = number.format(self.ttl);
        text.push_str("nadeo-proxy; ");
        match self.source {
            Source::Cache(_) => text.extend(["hit; ttl=", ttl]),
            Source::Stale => text.extend(["fwd=stale; ttl=", ttl]),
            Source::Nadeo => text.extend(["fwd=", self.why]),
            Source::Shared | Source::Merged => text.extend(["fwd=", self.why, "; collapsed"]),
        }
        if let Some(detail) = self.detail {
            text.extend(["; detail=", detail]);
        }
        HeaderValue::try_from(text).expect("made of tokens and numbers")
    }
}
