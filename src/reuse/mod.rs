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
mod flights;
mod lookup;
mod shelf;
mod split;
mod trace;
mod wish;

use std::sync::Arc;

use http::header::{
    ACCEPT_ENCODING, ACCEPT_LANGUAGE, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING,
};
use http::{HeaderValue, Method, StatusCode};

use answer::Answer;
use batch::Batches;
use cache::{Cache, Kept};
use flights::{Flights, Landed};
use shelf::Shelf;
pub(crate) use trace::{Served, Source, Trace};
use wish::Wish;

use crate::upstream::{Call, Failure, Payload, Upstream};

pub(crate) struct Settings {
    pub(crate) cache_size: u64,
    pub(crate) merge: bool,
}

pub(crate) struct Reuse {
    upstream: Arc<Upstream>,
    cache: Cache,
    flights: Arc<Flights>,
    batches: Arc<Batches>,
    merge: bool,
}

impl Reuse {
    pub(crate) fn new(settings: &Settings, upstream: Arc<Upstream>) -> Self {
        Self {
            cache: Cache::new(settings.cache_size, upstream.clock.clone()),
            flights: Arc::new(Flights::new(Arc::clone(&upstream))),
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
    ) -> Result<Served, Failure> {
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
        let wish = Wish::of(&call).filter(|_| is_get && bodiless && !call.personal);
        let Some(wish) = wish else {
            let reply = Box::pin(self.upstream.send(&call, payload)).await?;
            return Ok(Served::relayed(
                reply,
                Trace::forwarded(if is_get { "bypass" } else { "method" }),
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
            Some((list, query)) => Box::pin(self.look_up(&call, list, &query, wish)).await,
            None => self.get(&call, wish).await,
        }
    }

    /// A whole answer: from the cache, from a shared request, or stale if Nadeo is down.
    async fn get(&self, call: &Arc<Call>, wish: Wish) -> Result<Served, Failure> {
        let (key, generation) = (key(call, call.target.as_str()), self.upstream.generation());
        let kept = wish
            .reads_cache()
            .then(|| self.cache.answer(&key, generation))
            .flatten();
        let kept = kept.filter(|kept| kept.value.suits(call));
        let from_cache = |kept: Kept<Arc<Answer>>| {
            Arc::unwrap_or_clone(kept.value).serve(Trace::cached(kept.age, wish.fresh_for))
        };
        let stale = match kept {
            Some(kept) if kept.age < wish.fresh_for => return Ok(from_cache(kept)),
            stale => stale,
        };

        let mut trace = Trace::forwarded(wish.why_forwarded(stale.is_some()));
        let landed = self.flights.join(call, &key, generation).await;
        if let Some(stale) = stale.filter(|stale| wish.takes_stale(stale.age))
            && is_outage(landed.as_ref().map(Landed::status))
        {
            return Ok(from_cache(stale));
        }
        match landed? {
            Landed::Whole { answer, shared } => {
                if wish.stores && !is_outage(Ok(answer.status)) {
                    self.cache.keep_answer(key, &answer, generation);
                }
                if shared {
                    trace.source = Source::Shared;
                }
                Ok(Arc::unwrap_or_clone(answer).serve(trace))
            }
            Landed::Streaming(reply) => Ok(Served::relayed(reply, trace)),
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
    pub(crate) fn stopped_routes(&self) -> Vec<Arc<str>> {
        self.batches.stopped_routes()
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
fn is_outage(outcome: Result<StatusCode, &Failure>) -> bool {
    match outcome {
        Ok(status) => matches!(status.as_u16(), 502..=504),
        Err(failure) => matches!(failure, Failure::Wire(_) | Failure::Token(_)),
    }
}
