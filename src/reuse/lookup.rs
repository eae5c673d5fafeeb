//! One caller's look-up on a list route: cached items, then batches for the rest.
//!
//! Merging rests on community documentation. At any doubt the caller's IDs travel alone.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::answer::Answer;
use super::answers::CachedCopy;
use super::batch::{Batcher, Part};
use super::batch_request::{BatchResult, LookUp, list_path};
use super::batch_table::{BatchId, Place};
use super::cache_status::{CacheStatus, Served, Source};
use super::composed;
use super::items::{ItemCache, ItemKeys};
use super::policy::{CachePolicy, Freshness};
use super::recovery::Fault;
use crate::budget::QueueError;
use crate::nadeo::{List, ListQuery, Rows};
use crate::upstream::{Call, Upstream, UpstreamError};

pub(super) struct Lists {
    upstream: Arc<Upstream>,
    items: Arc<ItemCache>,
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
    pub(super) fn new(upstream: Arc<Upstream>, items: Arc<ItemCache>) -> Self {
        let batcher = Arc::new(Batcher::new(Arc::clone(&upstream), Arc::clone(&items)));
        Self {
            upstream,
            items,
            batcher,
        }
    }

    /// An answer from cached items alone.
    pub(super) fn find(
        &self,
        request: ListRequest<'_>,
        query: &ListQuery<'_>,
    ) -> Option<CachedCopy> {
        let keys = self.keys(request, query);
        let mut rows = Vec::with_capacity(query.ids.len());
        let mut whole: Option<Freshness> = None;
        for id in &query.ids {
            let cached = self.items.get(&keys, id, request.policy)?;
            let freshness = request.policy.judge(&cached)?;
            whole = Some(whole.map_or(freshness, |whole| whole.and(freshness)));
            rows.push(cached.value);
        }
        let whole = whole?;
        let served = composed::serve(request.list.answer.join(&rows), [], whole.into());
        Some(CachedCopy {
            served,
            usable: whole.usable,
        })
    }

    /// Item by item, together with other callers. `None` if the caller's own request must be sent.
    pub(super) async fn merge(
        &self,
        request: ListRequest<'_>,
    ) -> Result<Option<Served>, UpstreamError> {
        self.upstream.ready(request.call.api()).await?;
        let Some(mut pending) = self.submit(request)? else {
            return Ok(None);
        };
        let started_one = pending.parts.iter().any(|part| part.is_first);
        let result = match gather(std::mem::take(&mut pending.parts)).await {
            Ok(results) => return Ok(Some(assemble(request, pending, &results, started_one))),
            Err(GatherError::Failed(error)) => return Err(error),
            Err(GatherError::NoItems(result)) => result,
        };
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
        let policy = request.policy;
        let keys = self.keys(request, &query);
        let find = |id: &&str| {
            policy
                .reads_cache()
                .then(|| self.items.get(&keys, id, policy))?
        };
        let mut cached: Vec<_> = query.ids.iter().map(find).collect();
        let had_copy = cached.iter().any(Option::is_some);
        for item in &mut cached {
            item.take_if(|item| !policy.is_fresh(item));
        }
        let missing = query
            .ids
            .iter()
            .zip(&cached)
            .filter(|(_, item)| item.is_none());
        let missing: Vec<&str> = missing.map(|(id, _)| *id).collect();
        let is_partial = missing.len() < query.ids.len();
        let look_up = LookUp {
            call: Arc::clone(request.call),
            list: Arc::clone(request.list),
            keys,
            scope: query.scope.clone(),
            merges: true,
            policy,
            is_whole: query.fits && !is_partial,
        };
        let (places, parts) = self.batcher.submit(&Arc::new(look_up), &missing)?;

        let mut cache_status = CacheStatus::forwarded(if is_partial {
            "partial"
        } else {
            policy.why_forwarded(had_copy)
        });
        cache_status.age = cached.iter().flatten().map(|item| item.age).max();
        let mut places = places.into_iter();
        let mut items = Vec::with_capacity(cached.len());
        for item in cached {
            match item {
                Some(item) => items.push(Item::Cached(item.value)),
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
            .flat_map(|result| &result.items)
            .flat_map(|items| &items.by_id);
        let items: BTreeMap<_, _> = all.collect();
        let absent = results
            .values()
            .flat_map(|result| &result.items)
            .map(|items| &items.absent);
        Ok(composed::serve(
            request.list.answer.join(items.into_values().chain(absent)),
            answers(&results),
            cache_status,
        ))
    }

    /// A look-up that neither merges nor caches.
    fn private(&self, request: ListRequest<'_>, query: &ListQuery<'_>) -> LookUp {
        LookUp {
            call: Arc::clone(request.call),
            list: Arc::clone(request.list),
            keys: self.keys(request, query),
            scope: query.scope.clone(),
            merges: false,
            policy: CachePolicy::default(),
            is_whole: false,
        }
    }

    fn keys(&self, request: ListRequest<'_>, query: &ListQuery<'_>) -> ItemKeys {
        self.items.keys(
            request.call,
            list_path(request.call),
            request.list.parameter(),
            &query.scope,
        )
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
