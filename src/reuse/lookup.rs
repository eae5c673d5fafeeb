//! One caller's look-up on a list route: cached items, then batches for the rest.
//!
//! Merging rests on community documentation. At any doubt the caller's IDs travel alone.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use http::StatusCode;

use super::answer::{Answer, is_outage};
use super::batch::{BatchResult, Batcher, LookUp, Part, list_path};
use super::batch_table::{BatchId, Place};
use super::cache::Cache;
use super::cache_status::{CacheStatus, Served, Source};
use super::cached_items::CachedItems;
use super::key::CacheKey;
use super::policy::CachePolicy;
use crate::budget::QueueError;
use crate::nadeo::{List, ListQuery};
use crate::upstream::{Call, Upstream, UpstreamError};

pub(super) struct Lists {
    upstream: Arc<Upstream>,
    cache: Arc<Cache>,
    pub(super) batcher: Arc<Batcher>,
}

/// A request on a list route, taken apart.
pub(super) struct ListRequest<'a> {
    pub(super) call: &'a Arc<Call>,
    pub(super) list: &'a Arc<List>,
    pub(super) query: ListQuery<'a>,
    pub(super) policy: CachePolicy,
}

/// What a look-up's batches brought.
struct Gathered {
    /// For each ID that was submitted.
    places: Vec<Place>,
    results: HashMap<BatchId, Arc<BatchResult>>,
    started_one: bool,
}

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

    /// Item by item, together with other callers. `None` if the look-up must travel alone.
    pub(super) async fn merge(
        &self,
        request: &ListRequest<'_>,
    ) -> Result<Option<Served>, UpstreamError> {
        let ListRequest {
            call,
            list,
            query,
            policy,
        } = request;
        let key = self.key(request);
        let cached = CachedItems::read(&self.cache, &key, *policy, &query.ids);
        let missing: Vec<&str> = query
            .ids
            .iter()
            .copied()
            .filter(|id| cached.fresh(id).is_none())
            .collect();
        if missing.is_empty() {
            return Ok(cached.serve(list, &query.ids));
        }

        let is_partial = missing.len() < query.ids.len();
        let why = if is_partial {
            "partial"
        } else {
            policy.why_forwarded(!cached.is_empty())
        };
        let cache_status = CacheStatus::forwarded(why);
        let look_up = LookUp {
            call: Arc::clone(call),
            list: Arc::clone(list),
            key,
            scope: query.scope.clone(),
            merges: true,
            stores: policy.stores,
            is_whole: query.fits && !is_partial,
        };
        let result = match self.gather(look_up, &missing).await {
            Ok(gathered) => return Ok(Some(assemble(request, &cached, &gathered, cache_status))),
            Err(GatherError::Failed(error)) if is_outage(Err(&error)) => {
                return cached.serve(list, &query.ids).map(Some).ok_or(error);
            }
            Err(GatherError::Failed(error)) => return Err(error),
            Err(GatherError::NoItems(result)) => result,
        };
        let Some(answer) = &result.answer else {
            return Ok(None);
        };
        let is_outage = is_outage(Ok(answer.status));
        if is_outage && let Some(stale) = cached.serve(list, &query.ids) {
            return Ok(Some(stale));
        }
        let is_for_everyone = is_outage || answer.status == StatusCode::TOO_MANY_REQUESTS;
        let is_own = result.target == call.target;
        Ok((is_own || is_for_everyone).then(|| answer.clone().serve(cache_status)))
    }

    /// Several requests with nobody else's IDs in them, then one whole answer or one error.
    pub(super) async fn split(&self, request: &ListRequest<'_>) -> Result<Served, UpstreamError> {
        let look_up = LookUp {
            call: Arc::clone(request.call),
            list: Arc::clone(request.list),
            key: self.key(request),
            scope: request.query.scope.clone(),
            merges: false,
            stores: false,
            is_whole: false,
        };
        let mut cache_status = CacheStatus::forwarded("bypass");
        cache_status.detail = Some("split");
        match self.gather(look_up, &request.query.ids).await {
            Ok(gathered) => {
                // Nadeo may spell an odd ID in another way, so every item is taken, each once.
                let all = gathered
                    .results
                    .values()
                    .flat_map(|result| result.items.iter().flatten());
                let items: BTreeMap<_, _> = all.collect();
                let body = request.list.answer.join(items.into_values());
                Ok(Answer::composed(body, gathered.answers()).serve(cache_status))
            }
            Err(GatherError::Failed(error)) => Err(error),
            Err(GatherError::NoItems(result)) => match &result.answer {
                Some(answer) if answer.status.as_u16() >= 400 => {
                    Ok(answer.clone().serve(cache_status))
                }
                _ => Err(UpstreamError::Unjoinable),
            },
        }
    }

    fn key(&self, request: &ListRequest<'_>) -> CacheKey {
        let name = [list_path(request.call), "?", &request.query.scope].concat();
        CacheKey::new(request.call, &name, self.upstream.generation())
    }

    /// Waits for every batch that holds one of the IDs.
    async fn gather(&self, look_up: LookUp, ids: &[&str]) -> Result<Gathered, GatherError> {
        self.upstream
            .ready(look_up.call.api())
            .await
            .map_err(GatherError::Failed)?;
        let (places, parts) = self
            .batcher
            .submit(&Arc::new(look_up), ids)
            .map_err(GatherError::Failed)?;
        let started_one = parts.iter().any(|part| part.is_first);
        let mut arriving: FuturesUnordered<_> = parts.into_iter().map(receive).collect();
        let mut results = HashMap::default();
        while let Some(arrived) = arriving.next().await {
            let (batch, result) = arrived.map_err(GatherError::Failed)?;
            if result.items.is_none() {
                return Err(GatherError::NoItems(result));
            }
            results.insert(batch, result);
        }
        Ok(Gathered {
            places,
            results,
            started_one,
        })
    }
}

async fn receive(part: Part) -> Result<(BatchId, Arc<BatchResult>), UpstreamError> {
    let result = part
        .delivery
        .await
        .map_err(|_| QueueError::ShuttingDown)??;
    Ok((part.batch, result))
}

impl Gathered {
    fn answers(&self) -> impl Iterator<Item = &Answer> {
        self.results
            .values()
            .filter_map(|result| result.answer.as_ref())
    }
}

/// Gives the caller its own items, in the order that it asked.
fn assemble(
    request: &ListRequest<'_>,
    cached: &CachedItems<'_>,
    gathered: &Gathered,
    mut cache_status: CacheStatus,
) -> Served {
    let query = &request.query;
    let own = gathered
        .results
        .values()
        .find(|result| result.target == request.call.target);
    if !gathered.started_one {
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
    if !query.fits && gathered.results.len() > 1 {
        cache_status.detail = Some("split");
    } else if !gathered.started_one || gathered.results.values().any(|result| result.callers > 1) {
        cache_status.detail = Some("merged");
    }

    let mut places = gathered.places.iter();
    let mut rows = Vec::with_capacity(query.ids.len());
    for id in &query.ids {
        if let Some(item) = cached.fresh(id) {
            cache_status.age = cache_status.age.max(Some(item.age));
            rows.push(&item.value);
        } else if let Some(place) = places.next() {
            rows.extend(
                gathered.results[&place.batch]
                    .items
                    .as_ref()
                    .and_then(|items| items.get(*id)),
            );
        }
    }
    Answer::composed(request.list.answer.join(rows), gathered.answers()).serve(cache_status)
}
