//! One caller's look-up on a list route: cached items, then batches for the rest.
//!
//! Merging rests on community documentation. At any doubt the caller's IDs travel alone.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::answer::{Answer, is_outage};
use super::batch::{Batcher, Part};
use super::batch_request::{BatchResult, LookUp, list_path};
use super::batch_table::{BatchId, Place};
use super::cache::Cache;
use super::cache_status::{CacheStatus, Served, Source};
use super::cached_items::CachedItems;
use super::composed;
use super::key::CacheKey;
use super::policy::CachePolicy;
use super::recovery::Fault;
use crate::budget::QueueError;
use crate::nadeo::{List, ListQuery, Rows};
use crate::upstream::{Call, Upstream, UpstreamError};

pub(super) struct Lists {
    upstream: Arc<Upstream>,
    cache: Arc<Cache>,
    pub(super) batcher: Arc<Batcher>,
}

/// A request on a list route.
#[derive(Clone, Copy)]
pub(super) struct ListRequest<'a> {
    pub(super) call: &'a Arc<Call>,
    pub(super) list: &'a Arc<List>,
    pub(super) policy: CachePolicy,
}

/// All that a look-up holds while it waits. Its list may be long, and its callers many.
struct Pending {
    /// For each ID, in the order asked.
    items: Vec<Item>,
    parts: Vec<Part>,
    fits: bool,
    cache_status: CacheStatus,
}

enum Item {
    Cached(Rows),
    Fetched(Place),
}

/// What a look-up's batches brought.
type Results = HashMap<BatchId, Arc<BatchResult>>;

/// The first batch that brought no items gives up the rest.
enum GatherError {
    Failed(UpstreamError),
    NoItems(Arc<BatchResult>),
}

impl Lists {
    pub(super) fn new(upstream: Arc<Upstream>, cache: Arc<Cache>) -> Self {
        let batcher = Arc::new(Batcher::new(Arc::clone(&upstream), Arc::clone(&cache)));
        Self {
            upstream,
            cache,
            batcher,
        }
    }

    /// An answer from cached items alone, if all are fresh.
    pub(super) fn fresh(&self, request: ListRequest<'_>, query: &ListQuery<'_>) -> Option<Served> {
        let cached = self.cached(request, query);
        let is_fresh = query.ids.iter().all(|id| cached.fresh(id).is_some());
        is_fresh.then(|| cached.serve(request.list, &query.ids))?
    }

    /// Item by item, together with other callers. `None` if the caller's own request must be sent.
    pub(super) async fn merge(
        &self,
        request: ListRequest<'_>,
    ) -> Result<Option<Served>, UpstreamError> {
        let submitted = self
            .upstream
            .ready(request.call.api())
            .await
            .and_then(|()| self.submit(request));
        let mut pending = match submitted {
            Ok(Some(pending)) => pending,
            Ok(None) => return Ok(None),
            Err(error) => return self.stale_or(request, error),
        };
        let started_one = pending.parts.iter().any(|part| part.is_first);
        let result = match gather(std::mem::take(&mut pending.parts)).await {
            Ok(results) => return Ok(Some(assemble(request, pending, &results, started_one))),
            Err(GatherError::Failed(error)) => return self.stale_or(request, error),
            Err(GatherError::NoItems(result)) => result,
        };
        if result
            .answer
            .as_ref()
            .is_some_and(|answer| is_outage(Ok(answer.status)))
            && let Some(stale) = self.stale(request)
        {
            return Ok(Some(stale));
        }
        if !pending.fits {
            return error_of_part(&result, pending.cache_status).map(Some);
        }
        let is_own = result.target == request.call.target;
        let stands = is_own || result.fault().is_some_and(Fault::can_be_shared);
        let answer = result.answer.as_ref().filter(|_| stands);
        Ok(answer.map(|answer| answer.clone().serve(pending.cache_status)))
    }

    fn submit(&self, request: ListRequest<'_>) -> Result<Option<Pending>, UpstreamError> {
        let Some(query) = request.list.parse(request.call.target.as_str()) else {
            return Ok(None);
        };
        let cached = self.cached(request, &query);
        let missing: Vec<&str> = query
            .ids
            .iter()
            .copied()
            .filter(|id| cached.fresh(id).is_none())
            .collect();
        let is_partial = missing.len() < query.ids.len();
        let look_up = LookUp {
            merges: true,
            stores: request.policy.stores,
            is_whole: query.fits && !is_partial,
            ..self.private(request, &query)
        };
        let (places, parts) = self.batcher.submit(&Arc::new(look_up), &missing)?;

        let why = if is_partial {
            "partial"
        } else {
            request.policy.why_forwarded(!cached.is_empty())
        };
        let mut cache_status = CacheStatus::forwarded(why);
        let mut places = places.into_iter();
        let mut items = Vec::with_capacity(query.ids.len());
        for id in &query.ids {
            match cached.fresh(id) {
                Some(item) => {
                    cache_status.age = cache_status.age.max(Some(item.age));
                    items.push(Item::Cached(item.value.clone()));
                }
                None => items.extend(places.next().map(Item::Fetched)),
            }
        }
        Ok(Some(Pending {
            items,
            parts,
            fits: query.fits,
            cache_status,
        }))
    }

    /// Several requests with nobody else's IDs in them, then one whole answer or one error.
    pub(super) async fn split(
        &self,
        request: ListRequest<'_>,
        query: ListQuery<'_>,
    ) -> Result<Served, UpstreamError> {
        self.upstream.ready(request.call.api()).await?;
        let (_, parts) = self
            .batcher
            .submit(&Arc::new(self.private(request, &query)), &query.ids)?;
        drop(query);
        let mut cache_status = CacheStatus::forwarded("bypass");
        cache_status.detail = Some("split");
        let results = match gather(parts).await {
            Ok(results) => results,
            Err(GatherError::Failed(error)) => return Err(error),
            Err(GatherError::NoItems(result)) => return error_of_part(&result, cache_status),
        };
        // Nadeo may spell an odd ID in another way, so every item is taken, each once.
        let all = results
            .values()
            .flat_map(|result| result.items.iter().flatten());
        let items: BTreeMap<_, _> = all.collect();
        Ok(composed::serve(
            request.list.answer.join(items.into_values()),
            answers(&results),
            cache_status,
        ))
    }

    /// A look-up that neither merges nor caches.
    fn private(&self, request: ListRequest<'_>, query: &ListQuery<'_>) -> LookUp {
        LookUp {
            call: Arc::clone(request.call),
            list: Arc::clone(request.list),
            key: self.key(request, query),
            scope: query.scope.clone(),
            merges: false,
            stores: false,
            is_whole: false,
        }
    }

    fn key(&self, request: ListRequest<'_>, query: &ListQuery<'_>) -> CacheKey {
        let name = [list_path(request.call), "?", &query.scope].concat();
        CacheKey::new(request.call, &name, self.upstream.generation())
    }

    fn cached<'a>(&self, request: ListRequest<'_>, query: &ListQuery<'a>) -> CachedItems<'a> {
        CachedItems::read(
            &self.cache,
            &self.key(request, query),
            request.policy,
            &query.ids,
        )
    }

    fn stale(&self, request: ListRequest<'_>) -> Option<Served> {
        let query = request.list.parse(request.call.target.as_str())?;
        self.cached(request, &query).serve(request.list, &query.ids)
    }

    fn stale_or(
        &self,
        request: ListRequest<'_>,
        error: UpstreamError,
    ) -> Result<Option<Served>, UpstreamError> {
        let stale = is_outage(Err(&error))
            .then(|| self.stale(request))
            .flatten();
        stale.map(Some).ok_or(error)
    }
}

/// Waits for every batch that holds one of a look-up's IDs.
async fn gather(parts: Vec<Part>) -> Result<Results, GatherError> {
    let mut arriving: FuturesUnordered<_> = parts.into_iter().map(receive).collect();
    let mut results = HashMap::default();
    while let Some(arrived) = arriving.next().await {
        let (batch, result) = arrived.map_err(GatherError::Failed)?;
        if result.items.is_none() {
            return Err(GatherError::NoItems(result));
        }
        results.insert(batch, result);
    }
    Ok(results)
}

async fn receive(part: Part) -> Result<(BatchId, Arc<BatchResult>), UpstreamError> {
    let result = part
        .delivery
        .await
        .map_err(|_| QueueError::ShuttingDown)??;
    Ok((part.batch, result))
}

fn answers(results: &Results) -> impl Iterator<Item = &Answer> {
    results.values().filter_map(|result| result.answer.as_ref())
}

/// One part's error is the whole list's. Anything else could pass for the list.
fn error_of_part(result: &BatchResult, cache_status: CacheStatus) -> Result<Served, UpstreamError> {
    match &result.answer {
        Some(answer) if answer.status.as_u16() >= 400 => Ok(answer.clone().serve(cache_status)),
        _ => Err(UpstreamError::Unjoinable),
    }
}

/// Gives the caller its own items, in the order that it asked.
fn assemble(
    request: ListRequest<'_>,
    pending: Pending,
    results: &Results,
    started_one: bool,
) -> Served {
    let mut cache_status = pending.cache_status;
    let own = results
        .values()
        .find(|result| result.target == request.call.target);
    if !started_one {
        cache_status.source = if own.is_some() {
            Source::Shared
        } else {
            Source::Merged
        };
    }
    // The caller's own request went out unchanged, so its answer comes back unchanged.
    if let Some(answer) = own.and_then(|result| result.answer.as_ref()) {
        return answer.clone().serve(cache_status);
    }
    if !pending.fits && results.len() > 1 {
        cache_status.detail = Some("split");
    } else if !started_one || results.values().any(|result| result.callers > 1) {
        cache_status.detail = Some("merged");
    }
    let rows = pending.items.iter().filter_map(|item| match item {
        Item::Cached(rows) => Some(rows),
        Item::Fetched(place) => results[&place.batch].rows(place.position),
    });
    composed::serve(
        request.list.answer.join(rows),
        answers(results),
        cache_status,
    )
}
