//! A batch's callers, and what each is given. Each holds a receiver, and hangs up by dropping it.

use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use crate::budget::{Budget, Payer, Position, QueueError};
use crate::nadeo::Items;
use crate::reuse::answer::{Answer, Fetched, Part};
use crate::reuse::plan::LookUp;
use crate::upstream::UpstreamError;

type Delivery = Result<BatchResult, UpstreamError>;

pub(super) struct Subscriber {
    pub(super) look_up: Arc<LookUp>,
    /// Those of its IDs that are in this batch.
    pub(super) ids: Vec<Arc<str>>,
    reply: oneshot::Sender<Delivery>,
}

pub(super) struct Subscribers {
    /// In the order in which they came.
    pub(super) all: Vec<Subscriber>,
    /// Their request's last place in the queue.
    pub(super) position: Option<Position>,
}

/// The items that one request brought.
pub(crate) struct BatchItems {
    pub(crate) items: Items,
    pub(crate) callers: usize,
    pub(crate) part: Part,
}

pub(crate) enum BatchResult {
    /// In the order of the look-up's IDs.
    Parts(Vec<Arc<BatchItems>>),
    /// Nadeo's answer to the very request that the caller wrote.
    Answer(Fetched),
    /// Nadeo's error for another request, which holds for the caller too.
    Error(Answer),
    /// Nothing that the caller can use.
    Nothing,
    /// Another caller's request took too long for this one, or failed for that caller's sake.
    SendOwn,
}

/// A look-up's place in each of its batches. Dropping it takes out the caller's IDs, and its turn.
pub(crate) struct Subscriptions<'a> {
    budget: &'a Budget,
    look_up: &'a Arc<LookUp>,
    each: Vec<Subscription>,
    /// The look-up started a batch, so a request counts as its own.
    pub(crate) started_one: bool,
}

struct Subscription {
    receiver: oneshot::Receiver<Delivery>,
    /// The end of the wait for it, if its request had already left.
    deadline: Option<Instant>,
    /// Weak, so that a batch that panics drops its senders.
    subscribers: Weak<Mutex<Subscribers>>,
}

impl Subscribers {
    pub(super) fn at(position: Option<Position>) -> Self {
        Self {
            all: Vec::new(),
            position,
        }
    }

    /// Of those who still wait, from the newest.
    pub(super) fn payers(&self) -> impl Iterator<Item = &Payer> {
        let present = self.all.iter().rev().filter(|it| !it.reply.is_closed());
        present.map(|caller| &caller.look_up.call.payer)
    }

    /// Ready once all have hung up. It is enough to watch the last.
    pub(super) fn poll_abandoned(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while let Some(last) = self.all.last_mut() {
            std::task::ready!(last.reply.poll_closed(cx));
            self.all.pop();
        }
        Poll::Ready(())
    }

    /// Those who still wait.
    pub(super) fn present(&mut self) -> &mut Vec<Subscriber> {
        self.all.retain(|caller| !caller.reply.is_closed());
        &mut self.all
    }
}

impl<'a> Subscriptions<'a> {
    pub(super) fn new(budget: &'a Budget, look_up: &'a Arc<LookUp>) -> Self {
        Self {
            budget,
            look_up,
            each: Vec::new(),
            started_one: false,
        }
    }

    pub(super) fn add(
        &mut self,
        shared: &Arc<Mutex<Subscribers>>,
        ids: Vec<Arc<str>>,
        deadline: Option<Instant>,
    ) {
        let mut subscribers = shared.lock();
        if let Some(position) = subscribers.position
            && deadline.is_none()
            && !subscribers.all.is_empty()
        {
            self.budget.share(position, &self.look_up.call.payer);
        }
        // Sweeping before the list grows keeps it in proportion to those who still wait.
        if subscribers.all.len() == subscribers.all.capacity() {
            subscribers.present();
        }
        let (reply, receiver) = oneshot::channel();
        let look_up = Arc::clone(self.look_up);
        subscribers.all.push(Subscriber {
            look_up,
            ids,
            reply,
        });
        self.each.push(Subscription {
            receiver,
            deadline,
            subscribers: Arc::downgrade(shared),
        });
    }

    /// Anything but a part ends the wait for the other parts.
    pub(crate) async fn wait(mut self) -> Delivery {
        let mut parts = Vec::new();
        for Subscription {
            receiver, deadline, ..
        } in &mut self.each
        {
            let received = match *deadline {
                Some(deadline) => Box::pin(timeout_at(deadline, receiver)).await,
                None => Ok(receiver.await),
            };
            let Ok(received) = received else {
                return Ok(BatchResult::SendOwn);
            };
            match received.map_err(|_| QueueError::ShuttingDown)?? {
                BatchResult::Parts(part) => parts.extend(part),
                other => return Ok(other),
            }
        }
        Ok(BatchResult::Parts(parts))
    }
}

impl Drop for Subscriptions<'_> {
    fn drop(&mut self) {
        let payer = &self.look_up.call.payer;
        for Subscription {
            receiver,
            subscribers,
            ..
        } in &mut self.each
        {
            receiver.close();
            let Some(subscribers) = subscribers.upgrade() else {
                continue;
            };
            let subscribers = subscribers.lock();
            if let Some(position) = subscribers.position
                && !subscribers.payers().any(|other| other == payer)
                && let Some(other) = subscribers.payers().next()
            {
                // The queue bounds a request's lanes, so this one may have had none yet.
                self.budget.share(position, other);
                self.budget.unshare(position, payer);
            }
        }
    }
}

impl Subscriber {
    pub(super) fn deliver(self, delivery: Delivery) {
        let _ = self.reply.send(delivery);
    }
}
