//! How an answer came about, for `Cache-Status`, the log and the metrics.

use std::time::Duration;

use http::{HeaderValue, Response};

use crate::upstream::Reply;
use crate::wire::Body;

pub(crate) struct Served {
    pub(crate) response: Response<Body>,
    pub(crate) at_nadeo: Duration,
    pub(crate) cache_status: CacheStatus,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Source {
    /// It cost a request of its own, or several.
    Nadeo,
    Cache,
    /// From the cache and past its lifetime, because Nadeo is down.
    Stale,
    /// It waited for an equal request.
    Shared,
    /// Its IDs went in another caller's request.
    Merged,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct CacheStatus {
    pub(crate) source: Source,
    /// Of the oldest part that came from the cache.
    pub(crate) age: Option<Duration>,
    pub(super) why: &'static str,
    pub(super) detail: Option<&'static str>,
    ttl: i64,
}

impl Served {
    pub(super) fn relayed(reply: Reply, cache_status: CacheStatus) -> Self {
        Self {
            response: reply.response,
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
            why,
            detail: None,
            ttl: 0,
        }
    }

    pub(super) fn cached(age: Duration, lifetime: Duration) -> Self {
        let source = if age < lifetime {
            Source::Cache
        } else {
            Source::Stale
        };
        let ttl = (lifetime.as_secs_f64() - age.as_secs_f64()).floor() as i64;
        Self {
            source,
            age: Some(age),
            ttl,
            ..Self::forwarded("stale")
        }
    }

    /// RFC 9211.
    pub(crate) fn header(&self) -> HeaderValue {
        let mut text = String::with_capacity(64);
        let mut number = itoa::Buffer::new();
        let ttl = number.format(self.ttl);
        text.push_str("nadeo-proxy; ");
        match self.source {
            Source::Cache => text.extend(["hit; ttl=", ttl]),
            Source::Stale => text.extend(["fwd=stale; ttl=", ttl, "; detail=stale-if-error"]),
            Source::Nadeo => text.extend(["fwd=", self.why]),
            Source::Shared | Source::Merged => text.extend(["fwd=", self.why, "; collapsed"]),
        }
        if let Some(detail) = self.detail {
            text.extend(["; detail=", detail]);
        }
        HeaderValue::try_from(text).expect("made of tokens and numbers")
    }
}
