//! One caller's look-up on a list route: cached items, then batches for the rest.
//!
//! Merging rests on community documentation. At any doubt the caller's own request is sent.

use std::sync::Arc;

use foldhash::HashMap;
use futures_util::TryStreamExt;
use futures_util::stream::FuturesUnordered;
use http::StatusCode;

use super::batch::{self, Order, Outcome, Seat};
use super::{Answer, CachePolicy, CacheStatus, CachedItems, Reuse, Served, Source, is_outage, key};
use crate::nadeo::{List, ListQuery};
use crate::upstream::{Call, UpstreamError};

type Part = (Seat, Arc<Outcome>);

/// Why a look-up did not get its items from its batches.
enum Setback {
    Failed(UpstreamError),
    /// This is what the caller's own request got, or would get.
    Answered(Box<Answer>),
    Doubt,
}

impl Reuse {
    pub(super) async fn look_up(
        &self,
        call: &Arc<Call>,
        list: &List,
        query: &ListQuery<'_>,
        policy: CachePolicy,
    ) -> Result<Served, UpstreamError> {
        if !query.well_formed {
            return self.alone(call, list, query, policy).await;
        }
        let generation = self.upstream.generation();
        let group = key(call, &[batch::path(call), "?", &query.scope].concat());
        let cached = CachedItems::read(&self.cache, &group, generation, policy, &query.ids);
        let missing: Vec<&str> = query
            .ids
            .iter()
            .copied()
            .filter(|id| cached.fresh(id).is_none())
            .collect();
        let from_cache = |wanted: bool| wanted.then(|| cached.serve(list, &query.ids)).flatten();
        if let Some(served) = from_cache(missing.is_empty()) {
            return Ok(served);
        }

        let is_partial = missing.len() < query.ids.len();
        let cache_status = CacheStatus::forwarded(if is_partial {
            "partial"
        } else {
            policy.why_forwarded(!cached.is_empty())
        });
        let (group, is_whole) = (
            (generation, group.as_str().into()),
            query.fits && !is_partial,
        );
        let order = Order {
            call,
            list,
            group,
            scope: &query.scope,
            ids: &missing,
            is_whole,
        };
        match self.ride(&order).await {
            Ok(parts) => Ok(assemble(&order, query, &cached, &parts, cache_status)),
            Err(Setback::Doubt) => self.alone(call, list, query, policy).await,
            Err(Setback::Failed(error)) => from_cache(is_outage(Err(&error))).ok_or(error),
            Err(Setback::Answered(answer)) => Ok(from_cache(is_outage(Ok(answer.status)))
                .unwrap_or_else(|| answer.serve(cache_status))),
        }
    }

    /// Waits for every batch that holds one of the order's IDs. The first setback gives up the rest.
    async fn ride(&self, order: &Order<'_>) -> Result<Vec<Part>, Setback> {
        self.upstream
            .ready(order.call.api())
            .await
            .map_err(Setback::Failed)?;
        let arrive = |mut seat: Seat| async move {
            let outcome = (&mut seat.request).await.map_err(Setback::Failed)?;
            let is_own = outcome.target == order.call.target;
            let for_everyone =
                |status| status == StatusCode::TOO_MANY_REQUESTS || is_outage(Ok(status));
            match &outcome.answer {
                _ if outcome.items.is_some() => Ok((seat, outcome)),
                Some(answer) if is_own || for_everyone(answer.status) => {
                    Err(Setback::Answered(Box::new(answer.clone())))
                }
                _ => Err(Setback::Doubt),
            }
        };
        let seats = self.batches.board(order).map_err(Setback::Failed)?;
        seats
            .into_iter()
            .map(arrive)
            .collect::<FuturesUnordered<_>>()
            .try_collect()
            .await
    }

    async fn alone(
        &self,
        call: &Arc<Call>,
        list: &List,
        query: &ListQuery<'_>,
        policy: CachePolicy,
    ) -> Result<Served, UpstreamError> {
        if query.fits {
            self.get(call, policy).await
        } else {
            self.split(call, list, query).await
        }
    }
}

/// Keeps what the batches brought, and gives the caller its own items in the order that it asked.
fn assemble(
    order: &Order<'_>,
    query: &ListQuery<'_>,
    cached: &CachedItems<'_>,
    parts: &[Part],
    mut cache_status: CacheStatus,
) -> Served {
    let (mut fetched, mut answers, mut own) = (HashMap::default(), Vec::new(), None);
    for (seat, outcome) in parts {
        let (Some(answer), Some(items)) = (&outcome.answer, &outcome.items) else {
            continue;
        };
        for id in &seat.ids {
            let rows = items.get(&**id).cloned().unwrap_or_default();
            cached.keep(id, &rows, answer);
            fetched.insert(&**id, rows);
        }
        answers.push(answer);
        own = own.or((outcome.target == order.call.target).then_some(answer));
    }
    if parts.iter().all(|(seat, _)| !seat.is_first) {
        cache_status.source = if own.is_some() {
            Source::Shared
        } else {
            Source::Merged
        };
    }
    // The caller's own request went out unchanged, so its answer comes back unchanged.
    if let Some(answer) = own {
        return answer.clone().serve(cache_status);
    }
    let merged = cache_status.source == Source::Merged
        || parts.iter().any(|(_, outcome)| outcome.riders > 1);
    cache_status.detail = if !query.fits && parts.len() > 1 {
        Some("split")
    } else {
        merged.then_some("merged")
    };
    cache_status.age = query
        .ids
        .iter()
        .filter_map(|id| Some(cached.fresh(id)?.age))
        .max();
    let rows = query
        .ids
        .iter()
        .filter_map(|id| fetched.get(id).or_else(|| Some(&cached.fresh(id)?.value)));
    Answer::composed(order.list.answer.join(rows), answers).serve(cache_status)
}
