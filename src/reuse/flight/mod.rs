//! The requests that are waiting or under way. Each is a batch of IDs, with a task of its own, so
//! it survives whoever hangs up. A whole answer is a batch of one.
//!
//! A batch takes its place in the queue as soon as it has one ID, and takes on more only while it
//! waits anyway. When its slot comes, it asks for the IDs of whoever still waits.
//!
//! Sharing costs a caller two seconds at most: it waits no longer for a request that had already
//! left, which may have been lost. It costs one turn at most: IDs that lie in more waiting requests
//! than that are asked for anew.
//!
//! A merged request that brings no items is halved if it is large. If it is small, or both halves
//! fail, each caller sends its own. So a failed merge costs one request more than going direct, or
//! three if it is large.

mod delivery;
mod finish;
mod request;
mod table;

use std::iter::repeat_n;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::task::TaskTracker;

use delivery::Subscriber;
pub(super) use delivery::{BatchItems, BatchResult, Subscriptions};
use finish::FinishedBatch;
use request::BatchRequest;
use table::{Batch, Batches, Group};

use super::answer::Fetched;
use super::cache::{Cache, CacheKeys};
use super::mentions::Mentions;
use super::plan::LookUp;
use super::quirks::Quirks;
use crate::budget::{Budget, Payer, Position, Priority, Requeue, Stage, Ticket};
use crate::clock::Clock;
use crate::nadeo::Room;
use crate::upstream::{BodyMode, Callers, Payload, Upstream, UpstreamError, unless_gone};

/// The most callers that a small merge has. Halving so few would save next to nothing.
const SMALL: usize = 8;
/// How long after a request has left a caller who comes later may still wait for it.
const SHARED_FOR: Duration = Duration::from_secs(2);

/// Bounded by the queue, and by the connections, each of which has one request at a time.
pub(super) struct Flights {
    pub(super) upstream: Arc<Upstream>,
    pub(super) budget: Arc<Budget>,
    /// Shutdown waits for these.
    pub(super) tasks: TaskTracker,
    pub(super) clock: Clock,
    pub(super) keys: CacheKeys,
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
pub(super) enum Sharing {
    /// Anyone of its client who asks the same list for any IDs.
    MergeIds,
    /// Only those who wrote the same request. With a list over Nadeo's limit, nobody.
    IdenticalOnly,
}

impl Sharing {
    /// Those that a look-up tries, until one brings its answer.
    pub(super) fn in_turn(look_up: &LookUp) -> impl Iterator<Item = Self> + use<> {
        let merged = look_up.merges().then_some(Self::MergeIds);
        // An equal request for a whole answer may have left before the data changed.
        let identical_tries = if look_up.listing.is_none() { 2 } else { 1 };
        merged
            .into_iter()
            .chain(repeat_n(Self::IdenticalOnly, identical_tries))
    }
}

impl Flights {
    /// Whether the look-up might join a request that began before it.
    pub(super) fn could_take(&self, look_up: &LookUp) -> bool {
        let equals = Group::Equal(look_up.key.clone());
        look_up.merges() || self.table.lock().groups.contains_key(&equals)
    }

    /// Finds each ID a batch, and queues the batches that are new. A look-up that has `waited`
    /// in vain for another's request joins none that has left, and has that much less of `max_wait`.
    pub(super) fn join<'a>(
        self: &'a Arc<Self>,
        look_up: &'a Arc<LookUp>,
        sharing: Sharing,
        ids: impl Iterator<Item = &'a str> + Clone,
        waited: Option<Duration>,
    ) -> Result<Subscriptions<'a>, UpstreamError> {
        let (group, room) = self.group(look_up, sharing);
        let table = &mut *self.table.lock();
        let batches = table.groups.entry(group.clone()).or_default();
        // A refresh is in no hurry, and joins a request of any age.
        let deadline = |batch: &Batch| match batch.sent_at.get() {
            Some(sent_at) if !look_up.call.payer.is_refresh => Some(*sent_at + SHARED_FOR),
            _ => None,
        };
        let is_in_time = |batch: &Batch| {
            deadline(batch).is_none_or(|deadline| waited.is_none() && Instant::now() < deadline)
        };
        let sends_own =
            !batches.is_empty() && batches.are_too_spread(ids.clone(), room, is_in_time);
        let may_join =
            |batch: &Batch| is_in_time(batch) && (!sends_own || batch.sent_at.get().is_some());
        let mut subscriptions = Subscriptions::new(&self.budget, look_up);
        let mut placed: Vec<(Arc<Batch>, Vec<Arc<str>>)> = Vec::new();
        for id in ids {
            // If a later batch finds the queue full, this one finds nobody waiting, and ends.
            let start = || {
                let batch = self.start(look_up, group.clone(), waited.unwrap_or_default())?;
                subscriptions.started_one = true;
                table.batches += 1;
                Ok(batch)
            };
            let (id, batch) = match batches.place(id, room, may_join, start) {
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
            subscriptions.add(&batch.subscribers, ids, deadline(&batch));
        }
        Ok(subscriptions)
    }

    fn group(&self, look_up: &Arc<LookUp>, sharing: Sharing) -> (Group, Room) {
        let call = &look_up.call;
        let Some(listing) = &look_up.listing else {
            return (Group::Equal(look_up.key.clone()), Room::UNLIMITED);
        };
        let room = listing.room(call);
        match sharing {
            Sharing::MergeIds => (
                Group::List(look_up.key.clone(), call.payer.named_client()),
                room,
            ),
            Sharing::IdenticalOnly if look_up.fits() => {
                let key = self.keys.of(call);
                (Group::Equal(key), Room::UNLIMITED)
            }
            Sharing::IdenticalOnly => (Group::Private(Arc::as_ptr(look_up).addr()), room),
        }
    }

    fn start(
        self: &Arc<Self>,
        first: &Arc<LookUp>,
        group: Group,
        waited: Duration,
    ) -> Result<Arc<Batch>, UpstreamError> {
        let ticket = self.upstream.enqueue(&first.call, waited)?;
        let batch = Batch::new(group, ticket.position());
        // Boxed, because a task is moved several times on its way to the runtime.
        let run = Box::pin(Arc::clone(self).run(Arc::clone(&batch), ticket, Arc::clone(first)));
        self.tasks.spawn(run);
        Ok(batch)
    }

    /// `first` is the look-up that started the batch. Halves for as long as only one half fails.
    async fn run(self: Arc<Self>, batch: Arc<Batch>, ticket: Ticket, first: Arc<LookUp>) {
        let since = Instant::now();
        // Even after a panic, so that nobody joins a batch that will never answer.
        let in_table = scopeguard::guard((), |()| {
            let mut table = self.table.lock();
            table.close(&batch, |_| false);
            table.batches -= 1;
        });
        let mut unserved = self.send(&batch, Ok(ticket), &first).await;
        drop(in_table);
        while unserved.len() > SMALL {
            let second = unserved.split_off(unserved.len() / 2);
            unserved = Box::pin(self.resend(unserved, since, &first)).await;
            let second = Box::pin(self.resend(second, since, &first)).await;
            let both_failed = !unserved.is_empty() && !second.is_empty();
            unserved.extend(second);
            if both_failed {
                break;
            }
        }
        for caller in unserved {
            caller.deliver(Ok(BatchResult::Nothing));
        }
    }

    /// A batch of these callers alone, from the first one's place in the queue.
    async fn resend(
        &self,
        callers: Vec<Subscriber>,
        since: Instant,
        first: &LookUp,
    ) -> Vec<Subscriber> {
        // The first may have low priority, which must hold up no other.
        let mut payers = callers.iter().map(|caller| &caller.look_up.call.payer);
        let payer = payers.find(|payer| payer.priority == Priority::Normal);
        let payers = vec![payer.unwrap_or(&first.call.payer).clone()];
        let requeue = Requeue { since, payers };
        let ticket = self
            .upstream
            .enqueue_at(&first.call, Stage::Half, requeue, Duration::ZERO);
        let batch = Batch::new(Group::Half, None);
        batch.subscribers.lock().all = callers;
        self.send(&batch, ticket, first).await
    }

    /// Gives back the callers whom its one request did not serve.
    async fn send(
        &self,
        batch: &Arc<Batch>,
        ticket: Result<Ticket, UpstreamError>,
        first: &LookUp,
    ) -> Vec<Subscriber> {
        let waiting = Waiting {
            table: &self.table,
            batch,
        };
        let sent = async {
            let slot = self.upstream.wait_for_slot(ticket?, &first.call);
            let slot = unless_gone(&waiting, slot).await?;
            let request = self.close(batch, first)?;
            let (call, payload) = (&request.call, Payload::empty());
            let reply = self
                .upstream
                .send(slot, call, payload, BodyMode::Whole, &waiting)
                .await;
            let outcome = reply.map(|reply| Fetched::new(reply, call, &self.clock));
            Ok((request, outcome))
        };
        let sent = sent.await;
        let callers = std::mem::take(batch.subscribers.lock().present());
        let Self {
            clock,
            keys,
            cache,
            mentions,
            quirks,
            ..
        } = self;
        let finished = FinishedBatch {
            first,
            clock,
            keys,
            cache,
            mentions,
            quirks,
        };
        finished.distribute(sent, callers)
    }

    /// The batch takes on no more IDs, and becomes a request.
    fn close(&self, batch: &Arc<Batch>, first: &LookUp) -> Result<BatchRequest, UpstreamError> {
        let mut table = self.table.lock();
        let batches = table.groups.get_mut(&batch.group);
        let ahead = batches.and_then(|batches| self.read_ahead(batches, batch, first));
        let request = BatchRequest::new(
            first,
            batch.subscribers.lock().present(),
            ahead.unwrap_or_default(),
        )?;
        table.close(batch, |id| request.ids.contains_key(id));
        batch.sent_at.get_or_init(Instant::now);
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
        let is_worth_it = matches!(batch.group, Group::List(..))
            && first.policy.reads_ahead()
            && listing.scope.is_empty()
            && self.cache.is_on()
            && self.quirks.stores(&listing.route);
        if !is_worth_it {
            return None;
        }
        let kind = first.kind()?;
        let wanted = Arc::clone(batch.subscribers.lock().present().first()?.ids.first()?);
        let now = self.clock.now();
        let is_missing = |id: &&str| {
            let entry = self.cache.get(&first.key.item(id));
            listing.list.admits(id)
                && !entry.is_some_and(|entry| first.policy.is_fresh(&entry, now))
        };
        let client = first.call.payer.client();
        self.mentions
            .with_neighbours(kind, &wanted, client, |neighbours| {
                batches.fill(batch, neighbours.into_iter().filter(is_missing))
            })
    }

    pub(super) fn len(&self) -> usize {
        self.table.lock().batches
    }
}

/// A batch's callers, as its request sees them.
struct Waiting<'a> {
    table: &'a Mutex<Table>,
    batch: &'a Batch,
}

impl Callers for Waiting<'_> {
    fn poll_gone(&self, cx: &mut Context<'_>) -> Poll<()> {
        // Whoever is joining has the table, and is seen once it has subscribed.
        let _table = self.table.lock();
        self.batch.subscribers.lock().poll_abandoned(cx)
    }

    fn includes(&self, payer: &Payer) -> bool {
        self.batch
            .subscribers
            .lock()
            .payers()
            .any(|its| its == payer)
    }

    fn note_position(&self, position: Option<Position>) {
        self.batch.subscribers.lock().position = position;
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
