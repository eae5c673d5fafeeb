//! More answers for fewer requests.
//!
//! A plain GET is answered from the cache, or shares an equal request in flight. On a list route
//! the same happens item by item, and what is missing leaves together with other callers' IDs.
//! Everything else goes straight upstream.
//!
//! There is no telling which answers a write changes, so each write ends a generation, and nothing
//! that was asked for in one generation is reused in the next.

mod answer;
mod batch;
mod cache;
mod cache_status;
mod cached_items;
mod lookup;
mod policy;
mod single_flight;
mod split;

use std::sync::Arc;

use http::header::{
    ACCEPT_ENCODING, ACCEPT_LANGUAGE, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING,
};
use http::{HeaderValue, Method, StatusCode};

use answer::Answer;
use batch::Batches;
use cache::{Cache, Cached};
pub(crate) use cache_status::{CacheStatus, Served, Source};
use cached_items::CachedItems;
use policy::CachePolicy;
use single_flight::{Fetched, SingleFlight};

use crate::upstream::{Call, Payload, Upstream, UpstreamError};

pub(crate) struct Settings {
    pub(crate) cache_size: u64,
    pub(crate) merge: bool,
}

pub(crate) struct Reuse {
    upstream: Arc<Upstream>,
    cache: Cache,
    flights: Arc<SingleFlight>,
    batches: Arc<Batches>,
    merge: bool,
}

impl Reuse {
    pub(crate) fn new(settings: &Settings, upstream: Arc<Upstream>) -> Self {
        Self {
            cache: Cache::new(settings.cache_size, upstream.clock.clone()),
            flights: Arc::new(SingleFlight::new(Arc::clone(&upstream))),
            batches: Arc::new(Batches::new(Arc::clone(&upstream))),
            merge: settings.merge,
            upstream,
        }
    }

    /// The rarer ways are boxed, which keeps the future of every request small.
    pub(crate) async fn fetch(
        &self,
        mut call: Call,
        mut payload: Payload,
    ) -> Result<Served, UpstreamError> {
        let is_get = call.method == Method::GET;
        // One client sends `{}` with every GET.
        let bodiless = payload
            .bytes()
            .is_some_and(|body| matches!(body.trim_ascii(), b"" | b"{}"));
        if is_get && bodiless {
            payload = Payload::empty();
            for name in [CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING] {
                call.headers.remove(name);
            }
        }
        let policy = CachePolicy::of(&call).filter(|_| is_get && bodiless && !call.personal);
        let Some(policy) = policy else {
            let reply = Box::pin(self.upstream.send(&call, payload)).await?;
            return Ok(Served::relayed(
                reply,
                CacheStatus::forwarded(if is_get { "bypass" } else { "method" }),
            ));
        };

        // The one encoding that suits every caller who may come to share the answer.
        call.headers
            .insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        let call = Arc::new(call);
        let list = call
            .route
            .list
            .as_ref()
            .filter(|_| self.merge && !self.batches.is_stopped(&call.route));
        match list.and_then(|list| Some((list, list.parse(call.target.as_str())?))) {
            Some((list, query)) => Box::pin(self.look_up(&call, list, &query, policy)).await,
            None => self.get(&call, policy).await,
        }
    }

    /// A whole answer: from the cache, from a shared request, or stale if Nadeo is down.
    async fn get(&self, call: &Arc<Call>, policy: CachePolicy) -> Result<Served, UpstreamError> {
        let (key, generation) = (key(call, call.target.as_str()), self.upstream.generation());
        let kept = policy
            .reads_cache()
            .then(|| self.cache.answer(&key, generation))
            .flatten();
        let kept = kept.filter(|kept| kept.value.suits(call));
        let from_cache = |kept: Cached<Arc<Answer>>| {
            Arc::unwrap_or_clone(kept.value).serve(CacheStatus::cached(kept.age, policy.fresh_for))
        };
        let stale = match kept {
            Some(kept) if kept.age < policy.fresh_for => return Ok(from_cache(kept)),
            stale => stale,
        };

        let mut cache_status = CacheStatus::forwarded(policy.why_forwarded(stale.is_some()));
        let fetched = self.flights.join(call, &key, generation).await;
        if let Some(stale) = stale.filter(|stale| policy.takes_stale(stale.age))
            && is_outage(fetched.as_ref().map(Fetched::status))
        {
            return Ok(from_cache(stale));
        }
        match fetched? {
            Fetched::Whole { answer, shared } => {
                if policy.stores && !is_outage(Ok(answer.status)) {
                    self.cache.keep_answer(key, &answer, generation);
                }
                if shared {
                    cache_status.source = Source::Shared;
                }
                Ok(Arc::unwrap_or_clone(answer).serve(cache_status))
            }
            Fetched::Streaming(reply) => Ok(Served::relayed(reply, cache_status)),
        }
    }

    pub(crate) fn cache_bytes(&self) -> u64 {
        self.cache.bytes()
    }

    /// Shared and merged requests that are waiting or in flight.
    pub(crate) fn under_way(&self) -> usize {
        self.flights.len() + self.batches.len()
    }

    /// The list routes that do not merge at present, because their answers changed shape.
    pub(crate) fn problems(&self) -> Vec<String> {
        let describe = |route| {
            format!(
                "{route} is not merging, because its answer changed shape; a rule in `routes_file` can describe the new one"
            )
        };
        self.batches
            .stopped_routes()
            .into_iter()
            .map(describe)
            .collect()
    }
}

/// Names `what` on this call's API, in this call's language.
fn key(call: &Call, what: &str) -> String {
    let mut key = [call.api().name(), what].concat();
    for language in call.headers.get_all(ACCEPT_LANGUAGE) {
        key.extend(["\n", &String::from_utf8_lossy(language.as_bytes())]);
    }
    key
}

/// Whether Nadeo is down, as against giving an answer that the caller dislikes.
fn is_outage(outcome: Result<StatusCode, &UpstreamError>) -> bool {
    match outcome {
        Ok(status) => matches!(status.as_u16(), 502..=504),
        Err(error) => matches!(error, UpstreamError::Wire(_) | UpstreamError::Token(_)),
    }
}
