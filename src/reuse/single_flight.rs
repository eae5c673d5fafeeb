//! Equal GETs that overlap in time make one request.
//!
//! A task of its own makes the request, so it survives whoever hangs up. It leaves the queue when
//! the last of its callers does.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::answer::{self, Fetched};
use super::answers;
use super::cache::{Cache, CacheKey};
use super::policy::CachePolicy;
use super::single_item::SingleItems;
use super::waiters::{Waiter, Waiters};
use crate::budget::{Position, QueueError, Ticket};
use crate::upstream::{Abandoned, Call, Payload, Reading, Upstream, UpstreamError};

/// `None` if the answer was too long to share.
type Delivery = Result<Option<Fetched>, UpstreamError>;

/// Bounded by the number of connections, each of which has one request at a time.
pub(super) struct SingleFlight {
    upstream: Arc<Upstream>,
    cache: Arc<Cache>,
    single_items: Arc<SingleItems>,
    flights: Mutex<HashMap<CacheKey, Flight>>,
}

struct Flight {
    position: Option<Position>,
    waiters: Arc<Mutex<Waiters<(), Delivery>>>,
    /// That of a caller who lets the answer be cached, if any does.
    policy: CachePolicy,
}

pub(super) struct Joined {
    pub(super) fetched: Fetched,
    /// The request was another caller's.
    pub(super) is_shared: bool,
}

impl SingleFlight {
    pub(super) fn new(
        upstream: Arc<Upstream>,
        cache: Arc<Cache>,
        single_items: Arc<SingleItems>,
    ) -> Self {
        Self {
            upstream,
            cache,
            single_items,
            flights: Mutex::default(),
        }
    }

    pub(super) async fn get(
        self: &Arc<Self>,
        call: &Arc<Call>,
        mut key: CacheKey,
        policy: CachePolicy,
    ) -> Result<Joined, UpstreamError> {
        self.upstream.ready(call.api()).await?;
        if self.flights.lock().contains_key(&key) {
            // Another process may have written since that request left.
            self.cache.refresh();
            key = CacheKey::of(&self.upstream, call);
        }
        let (receiver, is_shared) = match self.join(call, &key, policy) {
            Some(receiver) => (receiver, true),
            None => (self.start(call, key, policy)?, false),
        };
        let delivery = receiver.await.map_err(|_| QueueError::ShuttingDown)?;
        if let Some(fetched) = delivery?
            && (!is_shared || fetched.suits(call))
        {
            return Ok(Joined { fetched, is_shared });
        }
        // The shared answer is of no use to this caller, who now makes a request of its own.
        let reply = Box::pin(self.upstream.send(
            Arc::clone(call),
            Payload::empty(),
            Reading::Stream,
        ))
        .await?;
        Ok(Joined {
            fetched: Fetched::Streaming(reply),
            is_shared: false,
        })
    }

    fn join(
        &self,
        call: &Call,
        key: &CacheKey,
        policy: CachePolicy,
    ) -> Option<oneshot::Receiver<Delivery>> {
        let mut flights = self.flights.lock();
        let flight = flights.get_mut(key)?;
        if policy.stores || flight.policy.no_store {
            flight.policy = policy;
        }
        self.upstream.promote(flight.position, call);
        Some(flight.waiters.lock().add(()))
    }

    fn start(
        self: &Arc<Self>,
        call: &Arc<Call>,
        key: CacheKey,
        policy: CachePolicy,
    ) -> Result<oneshot::Receiver<Delivery>, UpstreamError> {
        let ticket = self.upstream.enqueue(call)?;
        let mut waiters = Waiters::default();
        let receiver = waiters.add(());
        let waiters = Arc::new(Mutex::new(waiters));
        let flight = Flight {
            position: ticket.position(),
            waiters: Arc::clone(&waiters),
            policy,
        };
        self.flights.lock().insert(key.clone(), flight);
        self.upstream
            .tasks
            .spawn(Arc::clone(self).run(ticket, Arc::clone(call), key, waiters));
        Ok(receiver)
    }

    async fn run(
        self: Arc<Self>,
        ticket: Ticket,
        call: Arc<Call>,
        key: CacheKey,
        waiters: Arc<Mutex<Waiters<(), Delivery>>>,
    ) {
        let abandoned = Abandoned(&|cx| waiters.lock().poll_abandoned(cx));
        let fetch = async {
            let slot = abandoned.unless(ticket.wait()).await?;
            answer::fetch(&self.upstream, slot, &call, abandoned).await
        };
        // Boxed, because a task is moved several times on its way to the runtime.
        let result = Box::pin(fetch).await;
        let flight = self.flights.lock().remove(&key);
        if let Ok(Fetched::Whole(answer)) = &result
            && let Some(Flight { policy, .. }) = flight
            && key.is_current(&self.upstream, &call)
        {
            answers::keep(
                &self.cache,
                &key,
                &call,
                policy,
                answer,
                &self.upstream.clock,
            );
            self.single_items.keep(&call, policy, answer);
        }
        deliver(result, waiters.lock().take());
    }

    pub(super) fn len(&self) -> usize {
        self.flights.lock().len()
    }
}

/// The first caller gets the answer itself, and the others a copy.
fn deliver(result: Result<Fetched, UpstreamError>, waiters: Vec<Waiter<(), Delivery>>) {
    let mut waiters = waiters.into_iter();
    let Some(first) = waiters.next() else { return };
    for other in waiters {
        let copy = match &result {
            Ok(Fetched::Whole(answer)) => Ok(Some(Fetched::Whole(answer.clone()))),
            Ok(Fetched::Streaming(_)) => Ok(None),
            Err(error) => Err(error.clone()),
        };
        let _ = other.reply.send(copy);
    }
    let _ = first.reply.send(result.map(Some));
}
