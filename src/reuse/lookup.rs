//! One caller's look-up on a list route: cached items, then batches for the rest.
//!
//! Merging rests on community documentation. At any doubt the caller's own request is sent.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use futures_util::stream::FuturesUnordered;
use http::StatusCode;

use super::batch::{self, Order, Outcome, Seat};
use super::{Answer, Kept, Reuse, Served, Source, Trace, Wish, is_outage, key};
use crate::nadeo::{List, ListQuery, Rows};
use crate::upstream::{Call, Failure};

/// How long an ID is remembered as unknown. A map that was just uploaded should soon be found.
const ABSENT_FOR: Duration = Duration::from_mins(1);

/// Why a look-up did not get its items from its batches.
enum Setback {
    Failed(Failure),
    /// This is what the caller's own request got, or would get.
    Answered(Box<Answer>),
    Doubt,
}

impl Reuse {
    pub(super) async fn look_up(
        &self,
        call: &Call,
        list: &List,
        query: &ListQuery<'_>,
        wish: Wish,
    ) -> Result<Served, Failure> {
        if !query.well_formed {
            return self.alone(call, list, query, wish).await;
        }
        let generation = self.upstream.generation();
        let group = key(call, &[batch::path(call), "?", &query.scope].concat());
        // No target holds a line break, so this cannot be a whole answer's key.
        let item_key = |id: &str| ["\n", &group, "\n", id].concat();
        let kept = query
            .ids
            .iter()
            .filter(|_| wish.reads_cache())
            .filter_map(|id| Some((*id, self.cache.rows(&item_key(id), generation)?)));
        let (fresh, stale): (HashMap<_, _>, HashMap<_, _>) =
            kept.partition(|(_, kept)| kept.age < lifetime(kept, wish));

        let missing: Vec<&str> = query.ids.iter().copied().filter(|id| !fresh.contains_key(id)).collect();
        let from_cache = || {
            let kept: Option<Vec<_>> = query
                .ids
                .iter()
                .map(|id| fresh.get(id).or(stale.get(id).filter(|kept| wish.takes_stale(kept.age))))
                .collect();
            let kept = kept?;
            let oldest = kept.iter().map(|kept| kept.age).max()?;
            let left = kept.iter().map(|kept| lifetime(kept, wish) + (oldest - kept.age)).min()?;
            let body = list.answer.join(kept.iter().map(|kept| &kept.value));
            Some(Answer::composed(body, []).serve(Trace::cached(oldest, left)))
        };
        if let Some(served) = missing.is_empty().then(from_cache).flatten() {
            return Ok(served);
        }

        let mut trace = Trace::forwarded(if fresh.is_empty() {
            wish.why_forwarded(!stale.is_empty())
        } else {
            "partial"
        });
        let is_whole = query.fits && fresh.is_empty();
        let order = Order {
            call,
            list,
            group: (generation, group.as_str().into()),
            scope: &query.scope,
            ids: &missing,
            is_whole,
        };
        let parts = match self.ride(&order).await {
            Ok(parts) => parts,
            Err(Setback::Doubt) => return self.alone(call, list, query, wish).await,
            Err(Setback::Failed(failure)) => {
                return is_outage(Err(&failure)).then(from_cache).flatten().ok_or(failure);
            }
            Err(Setback::Answered(answer)) => {
                return Ok(is_outage(Ok(answer.status))
                    .then(from_cache)
                    .flatten()
                    .unwrap_or_else(|| answer.serve(trace)));
            }
        };

        let mut fetched = HashMap::new();
        for (seat, outcome) in &parts {
            let (Some(answer), Some(items)) = (&outcome.answer, &outcome.items) else { continue };
            for id in &seat.ids {
                let rows = items.get(&**id).cloned().unwrap_or_default();
                if wish.stores {
                    self.cache.keep_rows(item_key(id), &rows, answer, generation);
                }
                fetched.insert(&**id, rows);
            }
        }

        let own = parts
            .iter()
            .find(|(_, outcome)| outcome.target == call.target)
            .and_then(|(_, outcome)| outcome.answer.clone());
        if parts.iter().all(|(seat, _)| !seat.is_first) {
            trace.source = if own.is_some() { Source::Shared } else { Source::Merged };
        }
        if let Some(answer) = own {
            return Ok(answer.serve(trace));
        }
        let merged = trace.source == Source::Merged || parts.iter().any(|(_, outcome)| outcome.riders > 1);
        trace.detail =
            if !query.fits && parts.len() > 1 { Some("split") } else { merged.then_some("merged") };
        trace.age = fresh.values().map(|kept| kept.age).max();
        let rows =
            query.ids.iter().filter_map(|id| fetched.get(id).or(fresh.get(id).map(|kept| &kept.value)));
        let answers = parts.iter().filter_map(|(_, outcome)| outcome.answer.as_ref());
        Ok(Answer::composed(list.answer.join(rows), answers).serve(trace))
    }

    /// Waits for every batch that holds one of the order's IDs. The first setback gives up the rest.
    async fn ride(&self, order: &Order<'_>) -> Result<Vec<(Seat, Arc<Outcome>)>, Setback> {
        self.upstream.ready(order.call.api()).await.map_err(Setback::Failed)?;
        let arrive = |mut seat: Seat| async move {
            let outcome = (&mut seat.request).await.map_err(Setback::Failed)?;
            let is_own = outcome.target == order.call.target;
            let for_everyone = |status| status == StatusCode::TOO_MANY_REQUESTS || is_outage(Ok(status));
            match &outcome.answer {
                _ if outcome.items.is_some() => Ok((seat, outcome)),
                Some(answer) if is_own || for_everyone(answer.status) => {
                    Err(Setback::Answered(Box::new(answer.clone())))
                }
                _ => Err(Setback::Doubt),
            }
        };
        let seats = self.batches.board(order).map_err(Setback::Failed)?;
        seats.into_iter().map(arrive).collect::<FuturesUnordered<_>>().try_collect().await
    }

    async fn alone(
        &self,
        call: &Call,
        list: &List,
        query: &ListQuery<'_>,
        wish: Wish,
    ) -> Result<Served, Failure> {
        if query.fits { self.get(call, wish).await } else { self.split(call, list, query).await }
    }
}

fn lifetime(kept: &Kept<Rows>, wish: Wish) -> Duration {
    if kept.value.json.is_empty() { wish.fresh_for.min(ABSENT_FOR) } else { wish.fresh_for }
}
