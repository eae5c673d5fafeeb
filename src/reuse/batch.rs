//! Queues the batches of the [`BatchTable`], each with a task of its own.
//!
//! A batch takes its place in the queue as soon as it has one ID, and takes on more only while it
//! waits anyway. When its slot comes, it asks for the IDs of whoever still waits.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::batch_request::{BatchRequest, Delivery, Demand, LookUp, Selection, list_path};
use super::batch_table::{BatchId, BatchTable, Group, Place};
use super::items::ItemCache;
use super::mentions::Mentions;
use super::suspended::Suspended;
use super::waiters::Waiters;
use crate::budget::{Position, Ticket};
use crate::upstream::{Abandoned, Call, Upstream, UpstreamError};

pub(super) struct Batcher {
    upstream: Arc<Upstream>,
    items: Arc<ItemCache>,
    pub(super) mentions: Mutex<Mentions>,
    table: Mutex<BatchTable<State>>,
    pub(super) suspended: Suspended,
}

/// A look-up's share of one batch. Dropping it takes the caller's IDs out again.
pub(super) struct Part {
    pub(super) batch: BatchId,
    pub(super) delivery: oneshot::Receiver<Delivery>,
    /// This look-up started the batch, so the request counts as its own.
    pub(super) is_first: bool,
}

#[derive(Default)]
struct State {
    is_queued: bool,
    position: Option<Position>,
    waiters: Waiters<Demand, Delivery>,
}

impl Batcher {
    pub(super) fn new(upstream: Arc<Upstream>, items: Arc<ItemCache>) -> Self {
        Self {
            upstream,
            items,
            mentions: Mutex::default(),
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
            Group::Shared(look_up.keys.own.clone())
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
                name: Arc::clone(&look_up.call.caller),
                positions,
                policy: look_up.policy,
                own: own.cloned(),
            });
            parts.push(Part {
                batch,
                delivery,
                is_first: !state.is_queued,
            });
            if let Some(ticket) = tickets.remove(&batch) {
                state.is_queued = true;
                state.position = ticket.position();
                self.upstream
                    .tasks
                    .spawn(Arc::clone(self).run(batch, ticket, Arc::clone(look_up)));
            } else {
                self.upstream.promote(state.position, &look_up.call);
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
        let abandoned = Abandoned(&|cx| self.poll_abandoned(id, cx));
        let slot = abandoned.unless(ticket.wait()).await;
        let Some((ids, selection)) = self.close(id, &first) else {
            return;
        };
        let slot = match slot {
            Ok(slot) => slot,
            Err(error) => {
                for waiter in self.remove(id).take() {
                    let _ = waiter.reply.send(Err(error.clone()));
                }
                return;
            }
        };
        let request = BatchRequest {
            upstream: &self.upstream,
            items: &self.items,
            suspended: &self.suspended,
            first: &first,
            ids,
            slot,
        };
        let delivery = request.fetch(&selection, abandoned).await;
        if selection.blames_neighbours(&delivery) {
            self.mentions
                .lock()
                .forget(first.list.kind.as_deref().unwrap_or_default());
        }
        request
            .settle(self.remove(id).take(), &selection, delivery)
            .await;
    }

    fn poll_abandoned(&self, id: BatchId, cx: &mut Context<'_>) -> Poll<()> {
        match self.table.lock().get_mut(id) {
            Some(batch) => batch.state.waiters.poll_abandoned(cx),
            None => Poll::Ready(()),
        }
    }

    /// Gives the batch's IDs, and what is to be asked for of them.
    fn close(&self, id: BatchId, first: &LookUp) -> Option<(Arc<[Arc<str>]>, Selection)> {
        let mut table = self.table.lock();
        let batch = table.get_mut(id)?;
        let mut selection = Selection::of(batch.ids.len(), batch.state.waiters.demands());
        if let Some(position) = selection.wanted.iter().position(|wanted| *wanted) {
            let wanted = Arc::clone(&batch.ids[position]);
            self.read_ahead(&mut table, id, first, &wanted);
        }
        let ids: Arc<[Arc<str>]> = table.get_mut(id)?.ids.as_slice().into();
        selection.read_ahead_to(ids.len());
        table.close(id, &selection.wanted);
        Some((ids, selection))
    }

    /// Fills the room that is left in a batch with the neighbours of an ID in it.
    fn read_ahead(&self, table: &mut BatchTable<State>, id: BatchId, first: &LookUp, wanted: &str) {
        let is_worth_it = first.merges
            && first.policy.reads_ahead()
            && first.scope.is_empty()
            && self.items.cache.is_on();
        let Some(kind) = first.list.kind.as_deref().filter(|_| is_worth_it) else {
            return;
        };
        let mentions = self.mentions.lock();
        let neighbours = mentions.neighbours(kind, wanted).into_iter();
        let is_missing = |id: &&str| {
            first.list.admits(id) && !self.items.is_fresh(&first.keys, id, first.policy)
        };
        table.fill(id, neighbours.filter(is_missing));
    }

    fn remove(&self, id: BatchId) -> Waiters<Demand, Delivery> {
        let batch = self.table.lock().remove(id);
        batch.map(|batch| batch.state.waiters).unwrap_or_default()
    }

    pub(super) fn len(&self) -> usize {
        self.table.lock().len()
    }
}
