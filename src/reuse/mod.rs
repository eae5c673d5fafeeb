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
mod batch_request;
mod batch_table;
mod body_list;
mod cache;
mod cache_status;
mod cached_items;
mod composed;
mod key;
mod lookup;
mod policy;
mod recovery;
mod single_flight;
mod suspended;
mod waiters;

use std::sync::Arc;

use http::header::{ACCEPT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http::{HeaderName, HeaderValue, Method};

use answer::{Answer, is_outage};
use cache::{Cache, Cached};
pub(crate) use cache_status::{CacheStatus, Served, Source};
use key::CacheKey;
use lookup::{ListRequest, Lists};
use policy::{CachePolicy, refuses_identity};
use single_flight::SingleFlight;

use crate::nadeo::List;
use crate::upstream::{Call, Payload, Reading, Upstream, UpstreamError};

const BODY_HEADERS: [HeaderName; 3] = [CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING];

pub(crate) struct Settings {
    pub(crate) cache_size: u64,
    pub(crate) merge: bool,
}

pub(crate) struct Reuse {
    upstream: Arc<Upstream>,
    cache: Arc<Cache>,
    single_flight: Arc<SingleFlight>,
    lists: Lists,
    merge: bool,
}

impl Reuse {
    pub(crate) fn new(settings: &Settings, upstream: Arc<Upstream>) -> Self {
        let cache = Arc::new(Cache::new(settings.cache_size, upstream.clock.clone()));
        Self {
            single_flight: Arc::new(SingleFlight::new(Arc::clone(&upstream), Arc::clone(&cache))),
            lists: Lists::new(Arc::clone(&upstream), Arc::clone(&cache)),
            merge: settings.merge,
            upstream,
            cache,
        }
    }

    /// The rarer ways are boxed, which keeps the future of every request small.
    pub(crate) async fn fetch(
        &self,
        mut call: Call,
        mut payload: Payload,
    ) -> Result<Served, UpstreamError> {
        // The one encoding that suits every caller who may come to share the answer, and in which
        // an error can be searched for the token.
        let takes_identity = !refuses_identity(&call);
        if takes_identity {
            call.headers
                .insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        }
        if call.method != Method::GET {
            return Box::pin(self.other_method(call, payload)).await;
        }
        // One client sends `{}` with every GET.
        let is_bodiless = payload
            .bytes()
            .is_some_and(|body| matches!(body.trim_ascii(), b"" | b"{}"));
        if is_bodiless {
            payload = Payload::empty();
            if call.headers.keys().any(|name| BODY_HEADERS.contains(name)) {
                for name in BODY_HEADERS {
                    call.headers.remove(name);
                }
            }
        }
        let policy =
            CachePolicy::of(&call).filter(|_| takes_identity && is_bodiless && !call.personal);
        let call = Arc::new(call);
        if let Some(list) = &call.route.list
            && let Some(served) = Box::pin(self.look_up(&call, list, policy)).await?
        {
            return Ok(served);
        }
        match policy {
            Some(policy) => self.get(&call, policy).await,
            None => Box::pin(self.bypass(call, payload, "bypass")).await,
        }
    }

    async fn other_method(&self, call: Call, payload: Payload) -> Result<Served, UpstreamError> {
        if let Some(list) = call.route.body_list.as_ref().filter(|_| call.reads()) {
            let body = payload.bytes().ok_or(UpstreamError::Unsplittable)?;
            if let Some(parts) = list.split(call.target.as_str(), body) {
                return body_list::fetch(&self.upstream, &call, parts).await;
            }
        }
        self.bypass(Arc::new(call), payload, "method").await
    }

    async fn bypass(
        &self,
        call: Arc<Call>,
        payload: Payload,
        why: &'static str,
    ) -> Result<Served, UpstreamError> {
        let reply = self.upstream.send(call, payload, Reading::Stream).await?;
        Ok(Served::relayed(reply, CacheStatus::forwarded(why)))
    }

    /// Cached items, merging and splitting, each where it applies. `None` if the caller's own
    /// request is to be sent, which is never one that Nadeo would cut short.
    async fn look_up(
        &self,
        call: &Arc<Call>,
        list: &Arc<List>,
        policy: Option<CachePolicy>,
    ) -> Result<Option<Served>, UpstreamError> {
        let target = call.target.as_str();
        let request = ListRequest {
            call,
            list,
            policy: policy.unwrap_or(CachePolicy::NONE),
        };
        let Some(query) = list.parse(target).or_else(|| list.parse_leniently(target)) else {
            return if list.is_over_max(target) {
                Err(UpstreamError::Unsplittable)
            } else {
                Ok(None)
            };
        };
        if self.merge && query.well_formed && policy.is_some() {
            if let Some(served) = self.lists.fresh(request, &query) {
                return Ok(Some(served));
            }
            if !self.lists.batcher.suspended.contains(&call.route) {
                drop(query);
                return self.lists.merge(request).await;
            }
        }
        if query.fits {
            Ok(None)
        } else {
            self.lists.split(request, query).await.map(Some)
        }
    }

    /// A whole answer: from the cache, from a shared request, or stale if Nadeo is down.
    async fn get(&self, call: &Arc<Call>, policy: CachePolicy) -> Result<Served, UpstreamError> {
        let key = CacheKey::new(call, call.target.as_str(), self.upstream.generation());
        let cached = policy
            .reads_cache()
            .then(|| self.cache.answer(&key))
            .flatten();
        let stale = match cached.filter(|cached| cached.value.suits(call)) {
            Some(cached) if cached.age < policy.fresh_for => {
                return Ok(serve_cached(cached, policy));
            }
            stale => stale,
        };

        let mut cache_status = CacheStatus::forwarded(policy.why_forwarded(stale.is_some()));
        let joined = self.single_flight.get(call, key, policy.stores).await;
        if let Some(stale) = stale
            && policy.takes_stale(stale.age)
            && is_outage(joined.as_ref().map(|joined| joined.fetched.status()))
        {
            return Ok(serve_cached(stale, policy));
        }
        let joined = joined?;
        if joined.is_shared {
            cache_status.source = Source::Shared;
        }
        Ok(joined.fetched.serve(cache_status))
    }

    pub(crate) fn cache_bytes(&self) -> u64 {
        self.cache.bytes()
    }

    /// Shared and merged requests that are waiting or in flight.
    pub(crate) fn under_way(&self) -> usize {
        self.single_flight.len() + self.lists.batcher.len()
    }

    /// Each names its cause and its fix.
    pub(crate) fn problems(&self) -> Vec<String> {
        self.lists.batcher.suspended.problems()
    }
}

fn serve_cached(cached: Cached<Arc<Answer>>, policy: CachePolicy) -> Served {
    Arc::unwrap_or_clone(cached.value).serve(CacheStatus::cached(cached.age, policy.fresh_for))
}
