//! The requests that are waiting or under way. Each is a batch of IDs, with a task of its own, so
//! it survives whoever hangs up. A whole answer is a batch of one.
//!
//! A batch takes its place in the queue as soon as it has one ID, and takes on more only while it
//! waits anyway. When its slot comes, it asks for the IDs of whoever still waits.

mod delivery;
mod request;
mod settle;
mod table;
mod waiters;

use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;

use delivery::Delivery;
pub(super) use delivery::{Arrived, Brought, Part, Seats};
use request::{Demand, Request};
use settle::Settling;
use table::{BatchId, BatchTable, Group};
use waiters::Waiters;

use super::cache::{Cache, CacheKey};
use super::freshness::Keep;
use super::mentions::Mentions;
use super::plan::LookUp;
use super::quirks::Quirks;
use crate::budget::{Position, Ticket};
use crate::nadeo::Room;
use crate::upstream::{Abandoned, Call, Upstream, UpstreamError};

/// Bounded by the queue, and by the connections, each of which has one request at a time.
pub(super) struct Flights {
    pub(super) upstream: Arc<Upstream>,
    pub(super) cache: Arc<Cache>,
    pub(super) mentions: Arc<Mentions>,
    pub(super) quirks: Arc<Quirks>,
    pub(super) table: Mutex<BatchTable<State>>,
}

/// Whom a look-up may share a request with.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Company {
    /// Anyone who asks the same list for any IDs.
    Others,
    /// Only those who wrote the same request. With a list over Nadeo's limit, nobody.
    Equals,
}

#[derive(Default)]
pub(super) struct State {
    is_queued: bool,
    position: Option<Position>,
    /// For each ID, the most that any of its callers allows.
    keeps: Vec<Keep>,
    waiters: Waiters<Demand, Delivery>,
}

impl Flights {
    /// Whether the look-up might join a request that began before it.
    pub(super) fn could_take(&self, look_up: &LookUp) -> bool {
        look_up.merges() || self.table.lock().has(&Group::Equal(look_up.key.clone()))
    }

    /// Finds each ID a batch, and queues the batches that are new.
    pub(super) fn join(
        self: &Arc<Self>,
        look_up: &Arc<LookUp>,
        company: Company,
        ids: &[&str],
    ) -> Result<Seats, UpstreamError> {
        let mut table = self.table.lock();
        let (group, room) = self.group(&mut table, look_up, company);
        let placed = table.place(&group, ids, room);
        let tickets = self.enqueue_new(&mut table, &look_up.call, &placed)?;
        let is_whole = look_up.fits() && placed.len() == 1 && ids.len() == look_up.ids().len();
        let mut seats = Seats::default();
        for ((id, positions), ticket) in placed.into_iter().zip(tickets) {
            let Some(batch) = table.get_mut(id) else {
                continue;
            };
            let state = &mut batch.state;
            state.keeps.resize(batch.ids.len(), Keep::Never);
            for position in &positions {
                let keep = &mut state.keeps[*position as usize];
                *keep = look_up.policy.keep.max(*keep);
            }
            seats.receivers.push(state.waiters.add(Demand {
                look_up: Arc::clone(look_up),
                positions,
                is_whole,
            }));
            if let Some(ticket) = ticket {
                seats.started_one = true;
                state.is_queued = true;
                state.position = ticket.position();
                // Boxed, because a task is moved several times on its way to the runtime.
                let run = Box::pin(Arc::clone(self).run(id, ticket, Arc::clone(look_up)));
                self.upstream.tasks.spawn(run);
            } else {
                self.upstream.promote(state.position, &look_up.call);
            }
        }
        Ok(seats)
    }

    fn group(
        &self,
        table: &mut BatchTable<State>,
        look_up: &LookUp,
        company: Company,
    ) -> (Group, Room) {
        let call = &look_up.call;
        let Some(listing) = &look_up.listing else {
            return (Group::Equal(look_up.key.clone()), Room::UNLIMITED);
        };
        let room = listing.list.room(listing.path(call), &listing.scope);
        match company {
            Company::Others => (Group::List(look_up.key.clone()), room),
            Company::Equals if look_up.fits() => {
                let key = CacheKey::of(&self.upstream, call);
                (Group::Equal(key), Room::UNLIMITED)
            }
            Company::Equals => (table.private_group(), room),
        }
    }

    /// Gives a ticket for each batch that is new. If one gets none, they are all taken out.
    fn enqueue_new(
        &self,
        table: &mut BatchTable<State>,
        call: &Call,
        placed: &[(BatchId, Vec<u32>)],
    ) -> Result<Vec<Option<Ticket>>, UpstreamError> {
        let is_new = |table: &mut BatchTable<State>, id| {
            table
                .get_mut(id)
                .is_some_and(|batch| !batch.state.is_queued)
        };
        let tickets: Result<_, _> = placed
            .iter()
            .map(|(id, _)| {
                is_new(table, *id)
                    .then(|| self.upstream.enqueue(call))
                    .transpose()
            })
            .collect();
        if tickets.is_err() {
            for (id, _) in placed {
                if is_new(table, *id) {
                    table.remove(*id);
                }
            }
        }
        tickets
    }

    /// `first` is the look-up that started the batch.
    async fn run(self: Arc<Self>, id: BatchId, ticket: Ticket, first: Arc<LookUp>) {
        let abandoned = Abandoned(&|cx| self.poll_abandoned(id, cx));
        let sent = async {
            let slot = abandoned.unless(ticket.wait()).await?;
            let request = self.close(id, &first)?;
            let outcome = request.send(&self.upstream, slot, abandoned).await;
            Ok((slot, request, outcome))
        };
        let sent: Result<_, UpstreamError> = sent.await;
        let Some(mut batch) = self.table.lock().remove(id) else {
            return;
        };
        let callers = batch.state.waiters.take();
        let (slot, request, outcome) = match sent {
            Ok(sent) => sent,
            Err(error) => return delivery::fail(callers, &error),
        };
        let settling = Settling {
            flights: &self,
            first: &first,
            ids: &batch.ids,
            keeps: &batch.state.keeps,
            slot,
        };
        let unserved = settling.settle(&request, outcome, callers);
        if !unserved.is_empty() {
            Box::pin(settling.recover(unserved)).await;
        }
    }

    fn poll_abandoned(&self, id: BatchId, cx: &mut Context<'_>) -> Poll<()> {
        match self.table.lock().get_mut(id) {
            Some(batch) => batch.state.waiters.poll_abandoned(cx),
            None => Poll::Ready(()),
        }
    }

    /// The batch takes on no more IDs, and becomes a request.
    fn close(&self, id: BatchId, first: &LookUp) -> Result<Request, UpstreamError> {
        let mut table = self.table.lock();
        self.read_ahead(&mut table, id, first);
        let batch = table.get_mut(id).ok_or(UpstreamError::Abandoned)?;
        let state = &mut batch.state;
        let asked = state.keeps.len();
        state.keeps.resize(batch.ids.len(), first.policy.keep);
        let request = Request::new(first, &batch.ids, asked, state.waiters.demands())?;
        table.close(id, &request.wanted);
        Ok(request)
    }

    /// Fills the room that is left in a merging batch with the neighbours of an ID in it.
    fn read_ahead(&self, table: &mut BatchTable<State>, id: BatchId, first: &LookUp) -> Option<()> {
        let listing = first.listing.as_ref()?;
        let kind = listing.list.kind.as_deref()?;
        let batch = table.get_mut(id)?;
        let is_worth_it = matches!(batch.group, Group::List(_))
            && first.policy.reads_ahead()
            && listing.scope.is_empty()
            && self.cache.is_on()
            && self.quirks.stores(&listing.route);
        let demand = batch
            .state
            .waiters
            .demands()
            .next()
            .filter(|_| is_worth_it)?;
        let wanted = Arc::clone(&batch.ids[*demand.positions.first()? as usize]);
        let now = self.upstream.clock.now();
        let is_missing = |id: &&str| {
            let entry = self.cache.get(&first.key.item(id));
            listing.list.admits(id)
                && !entry.is_some_and(|entry| first.policy.is_fresh(&entry, now))
        };
        self.mentions.with_neighbours(kind, &wanted, |neighbours| {
            table.fill(id, neighbours.into_iter().filter(is_missing));
        });
        Some(())
    }

    pub(super) fn len(&self) -> usize {
        self.table.lock().len()
    }
}
