//! The requests that are waiting or under way. Each is a batch of IDs, with a task of its own, so
//! it survives whoever hangs up. A whole answer is a batch of one.
//!
//! A batch takes its place in the queue as soon as it has one ID, and takes on more only while it
//! waits anyway. When its slot comes, it asks for the IDs of whoever still waits.
//!
//! A merged request that brings no items is halved if it is large. If it is small, or both halves
//! fail, each caller sends its own. So a failed merge costs one request more than going direct, or
//! three if it is large.

mod delivery;
mod finish;
mod request;
mod table;

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use delivery::Caller;
pub(super) use delivery::{Brought, Part, Seats};
use finish::Settling;
use request::Request;
use table::{Batch, Batches, Group};

use super::cache::{Cache, CacheKey};
use super::mentions::Mentions;
use super::plan::LookUp;
use super::quirks::Quirks;
use crate::budget::{Slot, Ticket};
use crate::nadeo::Room;
use crate::upstream::{Abandoned, Upstream, UpstreamError};

/// The most callers that a small merge has. Halving so few would save next to nothing.
const SMALL: usize = 8;

/// Bounded by the queue, and by the connections, each of which has one request at a time.
pub(super) struct Flights {
    pub(super) upstream: Arc<Upstream>,
    pub(super) cache: Arc<Cache>,
    pub(super) mentions: Arc<Mentions>,
    pub(super) quirks: Arc<Quirks>,
    pub(super) table: Mutex<Table>,
}

#[derive(Default)]
pub(super) struct Table {
    groups: HashMap<Group, Batches>,
    batches: usize,
}

/// Whom a look-up may share a request with.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Company {
    /// Anyone who asks the same list for any IDs.
    Others,
    /// Only those who wrote the same request. With a list over Nadeo's limit, nobody.
    Equals,
}

impl Company {
    /// Those that a look-up tries, until one brings its answer.
    pub(super) fn in_turn(look_up: &LookUp) -> &'static [Self] {
        match &look_up.listing {
            // The first equal request may have left before the data changed.
            None => &[Self::Equals, Self::Equals],
            Some(_) if look_up.merges() => &[Self::Others, Self::Equals],
            Some(_) => &[Self::Equals],
        }
    }
}

impl Flights {
    /// Whether the look-up might join a request that began before it.
    pub(super) fn could_take(&self, look_up: &LookUp) -> bool {
        let equals = Group::Equal(look_up.key.clone());
        look_up.merges() || self.table.lock().groups.contains_key(&equals)
    }

    /// Finds each ID a batch, and queues the batches that are new.
    pub(super) fn join<'a>(
        self: &Arc<Self>,
        look_up: &Arc<LookUp>,
        company: Company,
        ids: impl Iterator<Item = &'a str>,
    ) -> Result<Seats, UpstreamError> {
        let (group, room) = self.group(look_up, company);
        let table = &mut *self.table.lock();
        let batches = table.groups.entry(group.clone()).or_default();
        let mut seats = Seats::default();
        let mut placed: Vec<(Arc<Batch>, Vec<Arc<str>>)> = Vec::new();
        for id in ids {
            // If a later batch finds the queue full, this one finds nobody waiting, and ends.
            let start = || {
                let batch = self.start(look_up, group.clone())?;
                seats.started_one = true;
                table.batches += 1;
                Ok(batch)
            };
            let (id, batch) = match batches.place(id, room, start) {
                Ok(place) => place,
                Err(error) if batches.is_empty() => {
                    table.groups.remove(&group);
                    return Err(error);
                }
                Err(error) => return Err(error),
            };
            match placed
                .iter_mut()
                .rfind(|(other, _)| Arc::ptr_eq(other, &batch))
            {
                Some((_, ids)) => ids.push(id),
                None => placed.push((batch, vec![id])),
            }
        }
        for (batch, ids) in placed {
            let mut waiters = batch.waiters.lock();
            if !waiters.0.is_empty() {
                self.upstream.promote(batch.position, &look_up.call);
            }
            seats.take(&mut waiters, look_up, ids);
        }
        Ok(seats)
    }

    fn group(&self, look_up: &Arc<LookUp>, company: Company) -> (Group, Room) {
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
            Company::Equals => (Group::Private(Arc::as_ptr(look_up).addr()), room),
        }
    }

    fn start(
        self: &Arc<Self>,
        first: &Arc<LookUp>,
        group: Group,
    ) -> Result<Arc<Batch>, UpstreamError> {
        let ticket = self.upstream.enqueue(&first.call, None)?;
        let batch = Batch::new(group, ticket.position());
        // Boxed, because a task is moved several times on its way to the runtime.
        let run = Box::pin(Arc::clone(self).run(Arc::clone(&batch), ticket, Arc::clone(first)));
        self.upstream.tasks.spawn(run);
        Ok(batch)
    }

    /// `first` is the look-up that started the batch. Halves for as long as only one half fails.
    async fn run(self: Arc<Self>, batch: Arc<Batch>, ticket: Ticket, first: Arc<LookUp>) {
        let slot = ticket.slot;
        let mut unserved = self.send(&batch, Ok(ticket), &first).await;
        self.table.lock().batches -= 1;
        while unserved.len() > SMALL {
            let second = unserved.split_off(unserved.len() / 2);
            unserved = Box::pin(self.resend(unserved, slot, &first)).await;
            let second = Box::pin(self.resend(second, slot, &first)).await;
            let both_failed = !unserved.is_empty() && !second.is_empty();
            unserved.extend(second);
            if both_failed {
                break;
            }
        }
        for caller in unserved {
            caller.give(Ok(Brought::Nothing));
        }
    }

    /// A batch of these callers alone, from the first one's place in the queue.
    async fn resend(&self, callers: Vec<Caller>, slot: Slot, first: &LookUp) -> Vec<Caller> {
        // The first may be a refresh, whose lane comes behind every caller.
        let mut calls = callers.iter().map(|caller| &caller.look_up.call);
        let call = calls.find(|call| !call.is_spare).unwrap_or(&first.call);
        let ticket = self.upstream.enqueue(call, Some(slot));
        let batch = Batch::new(Group::Half, None);
        batch.waiters.lock().0 = callers;
        self.send(&batch, ticket, first).await
    }

    /// Gives back the callers whom its one request did not serve.
    async fn send(
        &self,
        batch: &Arc<Batch>,
        ticket: Result<Ticket, UpstreamError>,
        first: &LookUp,
    ) -> Vec<Caller> {
        let abandoned = Abandoned(&|cx| {
            // Whoever is joining has the table, and is seen once it has its seat.
            let _table = self.table.lock();
            batch.waiters.lock().poll_abandoned(cx)
        });
        let sent = async {
            let slot = abandoned.unless(ticket?.wait()).await?;
            let request = self.close(batch, first)?;
            let outcome = request.send(&self.upstream, slot, abandoned).await;
            Ok((request, outcome))
        };
        let sent = sent.await;
        self.table.lock().close(batch, |_| false);
        let callers = std::mem::take(batch.waiters.lock().present());
        let flights = self;
        Settling { flights, first }.settle(sent, callers)
    }

    /// The batch takes on no more IDs, and becomes a request.
    fn close(&self, batch: &Arc<Batch>, first: &LookUp) -> Result<Request, UpstreamError> {
        let mut table = self.table.lock();
        let batches = table.groups.get_mut(&batch.group);
        let ahead = batches.and_then(|batches| self.read_ahead(batches, batch, first));
        let request = Request::new(
            first,
            batch.waiters.lock().present(),
            ahead.unwrap_or_default(),
        )?;
        table.close(batch, |id| request.ids.contains_key(id));
        Ok(request)
    }

    /// Fills the room that is left in a merging batch with the neighbours of an ID in it.
    fn read_ahead(
        &self,
        batches: &mut Batches,
        batch: &Arc<Batch>,
        first: &LookUp,
    ) -> Option<Vec<Arc<str>>> {
        let listing = first.listing.as_ref()?;
        let is_worth_it = matches!(batch.group, Group::List(_))
            && first.policy.reads_ahead()
            && listing.scope.is_empty()
            && self.cache.is_on()
            && self.quirks.stores(&listing.route);
        let kind = first.kind().filter(|_| is_worth_it)?;
        let wanted = Arc::clone(batch.waiters.lock().present().first()?.ids.first()?);
        let now = self.upstream.clock.now();
        let is_missing = |id: &&str| {
            let entry = self.cache.get(&first.key.item(id));
            listing.list.admits(id)
                && !entry.is_some_and(|entry| first.policy.is_fresh(&entry, now))
        };
        self.mentions.with_neighbours(kind, &wanted, |neighbours| {
            batches.fill(batch, neighbours.into_iter().filter(is_missing))
        })
    }

    pub(super) fn len(&self) -> usize {
        self.table.lock().batches
    }
}

impl Table {
    fn close(&mut self, batch: &Arc<Batch>, brings: impl Fn(&str) -> bool) {
        if let Some(batches) = self.groups.get_mut(&batch.group) {
            batches.close(batch, brings);
            if batches.is_empty() {
                self.groups.remove(&batch.group);
            }
        }
    }
}
