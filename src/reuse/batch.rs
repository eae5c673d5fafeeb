//! Sends the batches of the [`BatchTable`], each from a task of its own.
//!
//! A batch takes its place in the queue as soon as it has one ID, and takes on more only while it
//! waits anyway. When its slot comes, it asks for the IDs of whoever still waits.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use foldhash::HashSet;
use http::header::{ACCEPT, ACCEPT_ENCODING, ACCEPT_LANGUAGE};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderValue, StatusCode};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::answer::{self, Answer, Fetched};
use super::batch_table::{BatchId, BatchTable, Group, Place};
use super::cache::Cache;
use super::key::CacheKey;
use super::suspended::Suspended;
use super::waiters::Waiters;
use crate::budget::{Ticket, TicketId};
use crate::nadeo::{Items, List, Rows};
use crate::upstream::{Call, Upstream, UpstreamError};

pub(super) type Delivery = Result<Arc<BatchResult>, UpstreamError>;

pub(super) struct Batcher {
    upstream: Arc<Upstream>,
    cache: Arc<Cache>,
    table: Mutex<BatchTable<State>>,
    pub(super) suspended: Suspended,
}

/// One caller's look-up on a list route.
pub(super) struct LookUp {
    pub(super) call: Arc<Call>,
    pub(super) list: Arc<List>,
    /// Names the route, its scope and the language.
    pub(super) key: CacheKey,
    /// The other parameters, each followed by `&`.
    pub(super) scope: String,
    /// Its IDs may go in one request with other callers'.
    pub(super) merges: bool,
    /// Its items may be cached.
    pub(super) stores: bool,
    /// Nothing came from the cache, and Nadeo would take the call as it is.
    pub(super) is_whole: bool,
}

/// A look-up's share of one batch. Dropping it takes the caller's IDs out again.
pub(super) struct Part {
    pub(super) batch: BatchId,
    pub(super) delivery: oneshot::Receiver<Delivery>,
    /// This look-up started the batch, so the request counts as its own.
    pub(super) is_first: bool,
}

pub(super) struct BatchResult {
    pub(super) target: PathAndQuery,
    pub(super) callers: usize,
    /// `None` if it was too long to hold.
    pub(super) answer: Option<Answer>,
    /// `None` unless the answer was a 200 in the route's shape.
    pub(super) items: Option<Items>,
}

#[derive(Default)]
struct State {
    is_queued: bool,
    ticket: Option<TicketId>,
    waiters: Waiters<Demand, Delivery>,
}

struct Demand {
    /// Of its IDs, in the batch.
    positions: Vec<u32>,
    stores: bool,
    /// The caller's own request, if all that it asks for is in this batch.
    own: Option<Arc<Call>>,
}

/// A batch as it leaves.
struct Departure {
    ids: Vec<Arc<str>>,
    callers: usize,
    /// Set if every caller made this very request, which then goes out unchanged.
    own: Option<Arc<Call>>,
}

impl Batcher {
    pub(super) fn new(upstream: Arc<Upstream>, cache: Arc<Cache>) -> Self {
        Self {
            upstream,
            cache,
            table: Mutex::default(),
            suspended: Suspended::default(),
        }
    }

    /// Gives each ID's place, and a part for each batch among those places.
    pub(super) fn submit(
        self: &Arc<Self>,
        look_up: &Arc<LookUp>,
        ids: &[&str],
    ) -> Result<(Vec<Place>, Vec<Part>), UpstreamError> {
        let mut table = self.table.lock();
        let group = if look_up.merges {
            Group::Shared(look_up.key.clone())
        } else {
            table.private_group()
        };
        let room = look_up.list.room(list_path(&look_up.call), &look_up.scope);
        let places = table.place(&group, ids, room);
        let mut positions = BTreeMap::<BatchId, Vec<u32>>::new();
        for place in &places {
            positions
                .entry(place.batch)
                .or_default()
                .push(place.position);
        }

        let mut tickets = self.enqueue_new(&mut table, &look_up.call, positions.keys())?;
        let own = (look_up.is_whole && positions.len() == 1).then_some(&look_up.call);
        let mut parts = Vec::new();
        for (batch, positions) in positions {
            let Some(state) = table.get_mut(batch).map(|batch| &mut batch.state) else {
                continue;
            };
            let delivery = state.waiters.add(Demand {
                positions,
                stores: look_up.stores,
                own: own.cloned(),
            });
            parts.push(Part {
                batch,
                delivery,
                is_first: !state.is_queued,
            });
            if let Some(ticket) = tickets.remove(&batch) {
                state.is_queued = true;
                state.ticket = ticket.id();
                tokio::spawn(Arc::clone(self).run(batch, ticket, Arc::clone(look_up)));
            } else {
                self.upstream
                    .budget
                    .promote(state.ticket, &look_up.call.caller);
            }
        }
        Ok((places, parts))
    }

    /// Queues every batch that is new, or else none of them.
    fn enqueue_new<'a>(
        &self,
        table: &mut BatchTable<State>,
        call: &Call,
        batches: impl Iterator<Item = &'a BatchId>,
    ) -> Result<BTreeMap<BatchId, Ticket>, UpstreamError> {
        let is_new = |id: &BatchId| {
            table
                .get_mut(*id)
                .is_some_and(|batch| !batch.state.is_queued)
        };
        let new: Vec<BatchId> = batches.copied().filter(is_new).collect();
        let tickets: Result<_, UpstreamError> = new
            .iter()
            .map(|id| Ok((*id, self.upstream.enqueue(call)?)))
            .collect();
        if tickets.is_err() {
            for id in new {
                table.remove(id);
            }
        }
        tickets
    }

    async fn run(self: Arc<Self>, id: BatchId, ticket: Ticket, first: Arc<LookUp>) {
        let result = tokio::select! {
            biased;
            () = self.abandoned(id) => None,
            result = self.fetch(id, ticket, &first) => Some(result),
        };
        let batch = self.table.lock().remove(id);
        let Some((mut batch, result)) = batch.zip(result) else {
            return;
        };
        let result = result.map(Arc::new);
        for waiter in batch.state.waiters.take() {
            if let Ok(result) = &result
                && waiter.demand.stores
            {
                let ids = waiter
                    .demand
                    .positions
                    .iter()
                    .map(|position| &*batch.ids[*position as usize]);
                self.store(&first.key, ids, result);
            }
            let _ = waiter.reply.send(result.clone());
        }
    }

    async fn abandoned(&self, id: BatchId) {
        poll_fn(|cx| match self.table.lock().get_mut(id) {
            Some(batch) => batch.state.waiters.poll_abandoned(cx),
            None => Poll::Ready(()),
        })
        .await;
    }

    async fn fetch(
        &self,
        id: BatchId,
        ticket: Ticket,
        first: &LookUp,
    ) -> Result<BatchResult, UpstreamError> {
        let slot = ticket.wait().await?;
        let departure = self.close(id);
        let call = match &departure.own {
            Some(own) => Arc::clone(own),
            None => Arc::new(merged_call(first, &departure.ids)?),
        };
        let answer = match answer::fetch(&self.upstream, slot, &call).await? {
            Fetched::Whole(answer) => Some(answer),
            Fetched::Streaming(_) => None,
        };
        let ok = answer
            .as_ref()
            .filter(|answer| answer.status == StatusCode::OK);
        let mut items = ok.and_then(|answer| first.list.answer.split(&answer.body));
        if first.merges {
            items = items.filter(|items| were_all_asked_for(items, &departure.ids));
            if ok.is_some() && items.is_none() && departure.own.is_none() {
                self.suspended.suspend(&call.route);
            }
        }
        Ok(BatchResult {
            target: call.target.clone(),
            callers: departure.callers,
            answer,
            items,
        })
    }

    fn close(&self, id: BatchId) -> Departure {
        let mut table = self.table.lock();
        let Some(batch) = table.get_mut(id) else {
            return Departure {
                ids: Vec::new(),
                callers: 0,
                own: None,
            };
        };
        let demands: Vec<&Demand> = batch.state.waiters.demands().collect();
        let mut wanted = vec![false; batch.ids.len()];
        for position in demands.iter().flat_map(|demand| &demand.positions) {
            wanted[*position as usize] = true;
        }
        let ids = batch.ids.iter().zip(&wanted).filter(|(_, wanted)| **wanted);
        let departure = Departure {
            ids: ids.map(|(id, _)| Arc::clone(id)).collect(),
            callers: demands.len(),
            own: common_call(&demands),
        };
        table.close(id, &wanted);
        departure
    }

    /// An ID that the answer leaves out is stored too, as unknown.
    fn store<'a>(&self, key: &CacheKey, ids: impl Iterator<Item = &'a str>, result: &BatchResult) {
        let (Some(answer), Some(items)) = (&result.answer, &result.items) else {
            return;
        };
        for id in ids {
            self.cache.keep_rows(
                &key.item(id),
                items.get(id).unwrap_or(&Rows::default()),
                answer,
            );
        }
    }

    pub(super) fn len(&self) -> usize {
        self.table.lock().len()
    }
}

fn common_call(demands: &[&Demand]) -> Option<Arc<Call>> {
    let first = demands.first()?.own.as_ref()?;
    let is_same = |demand: &&Demand| {
        demand
            .own
            .as_ref()
            .is_some_and(|own| own.target == first.target)
    };
    demands.iter().all(is_same).then(|| Arc::clone(first))
}

/// A request for several callers carries nobody's own headers.
fn merged_call(first: &LookUp, ids: &[Arc<str>]) -> Result<Call, UpstreamError> {
    let mut headers = HeaderMap::new();
    for (name, value) in &first.call.headers {
        if name == ACCEPT_LANGUAGE || name == ACCEPT_ENCODING {
            headers.append(name, value.clone());
        }
    }
    headers.insert(ACCEPT, HeaderValue::from_static("application/json"));
    let ids: Vec<&str> = ids.iter().map(|id| &**id).collect();
    let target = first
        .list
        .target(list_path(&first.call), &first.scope, &ids);
    let target = target
        .try_into()
        .map_err(|_| UpstreamError::TargetTooLong)?;
    Ok(Call {
        target,
        headers,
        ..Call::clone(&first.call)
    })
}

fn were_all_asked_for(items: &Items, ids: &[Arc<str>]) -> bool {
    let asked: HashSet<&str> = ids.iter().map(|id| &**id).collect();
    items.keys().all(|id| asked.contains(id.as_str()))
}

/// The documented spelling of a list route's path, so that callers with and without the last
/// slash can merge.
pub(super) fn list_path(call: &Call) -> &str {
    let template = &*call.route.template;
    if template.contains(['{', '*']) {
        call.target.path()
    } else {
        template
    }
}
