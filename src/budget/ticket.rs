//! A place in the queue, and what comes of it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, timeout_at};

use super::lane::{Position, Stage};
use super::payer::Payer;
use super::queue::Queue;

/// After missing its turn, a caller may well be served at its next try.
const RETRY_SOON: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum QueueError {
    /// The wait would pass `max_wait`. It would not, this much later.
    TooLong(Duration),
    /// The queue is full. There should be room this much later.
    Full(Duration),
    /// One of those two, which a client's own `rate` has caused.
    OverRate {
        client: Arc<str>,
        is_full: bool,
        retry_after: Duration,
    },
    ShuttingDown,
}

/// The right to send one request, at once. Sending uses it up.
pub(crate) struct Slot(pub(super) Requeue);

/// What a request takes back into the queue, if it needs another slot.
#[derive(Clone)]
pub(crate) struct Requeue {
    /// When it first began to wait, which is its place in a lane.
    pub(crate) since: Instant,
    /// Its callers. The first pays.
    pub(crate) payers: Vec<Payer>,
}

/// The tickets that wait.
#[derive(Default)]
pub(super) struct Tickets {
    pub(super) queue: Mutex<Queue<Waiter>>,
    pub(super) arrived: Notify,
}

pub(super) struct Waiter {
    reply: oneshot::Sender<Result<Vec<Payer>, QueueError>>,
    deadline: Option<Instant>,
}

/// Dropping it counts as the caller giving up.
pub(crate) enum Ticket {
    /// A slot was free. `None` once it is taken.
    Granted(Option<Slot>),
    Queued(Box<Place>),
}

pub(crate) struct Place {
    tickets: Arc<Tickets>,
    position: Position,
    deadline: Option<Instant>,
    reply: oneshot::Receiver<Result<Vec<Payer>, QueueError>>,
}

impl Slot {
    pub(crate) fn requeue(&self) -> &Requeue {
        &self.0
    }
}

impl Tickets {
    /// It is suspended at first.
    pub(super) fn issue(
        self: &Arc<Self>,
        stage: Stage,
        Requeue { since, payers }: Requeue,
        deadline: Option<Instant>,
    ) -> Ticket {
        let (reply, receiver) = oneshot::channel();
        let position = self
            .queue
            .lock()
            .add(stage, payers, since, Waiter { reply, deadline });
        Ticket::Queued(Box::new(Place {
            tickets: Arc::clone(self),
            position,
            deadline,
            reply: receiver,
        }))
    }

    pub(super) fn grant_next(&self) {
        if let Some((waiter, payers)) = self.queue.lock().pop(Instant::now()) {
            let _ = waiter.reply.send(Ok(payers));
        }
    }

    /// Turns away those that `by_deadline` picks.
    pub(super) fn reject(&self, by_deadline: impl Fn(Option<Instant>) -> bool, why: QueueError) {
        let mut queue = self.queue.lock();
        for waiter in queue.remove_where(|waiter| by_deadline(waiter.deadline)) {
            let _ = waiter.reply.send(Err(why.clone()));
        }
    }
}

impl Ticket {
    /// `None` if it did not have to queue.
    pub(crate) fn position(&self) -> Option<Position> {
        match self {
            Self::Granted(_) => None,
            Self::Queued(place) => Some(place.position),
        }
    }

    /// Keeps its place and its deadline, and lets others pass.
    pub(crate) fn suspend(&mut self) {
        if let Self::Queued(place) = self {
            place.tickets.queue.lock().suspend(place.position);
        }
    }

    pub(crate) fn resume(&mut self) {
        if let Self::Queued(place) = self {
            place.tickets.queue.lock().resume(place.position);
            place.tickets.arrived.notify_one();
        }
    }

    /// Leaves the queue, though the caller has not given up.
    pub(crate) fn withdraw(&mut self) {
        if let Self::Queued(place) = self {
            place.tickets.queue.lock().remove(place.position);
        }
    }

    /// Resolves when the request may leave, which it must then do at once. Cancel safe.
    pub(crate) async fn slot(&mut self) -> Result<Slot, QueueError> {
        let place = match self {
            Self::Granted(slot) => return slot.take().ok_or(QueueError::ShuttingDown),
            Self::Queued(place) => place,
        };
        let since = place.position.since;
        let reply = match place.deadline {
            Some(deadline) => timeout_at(deadline, &mut place.reply).await,
            None => Ok((&mut place.reply).await),
        };
        let Ok(reply) = reply else {
            // Callers who came later took their turns in front of it.
            self.withdraw();
            return Err(QueueError::TooLong(RETRY_SOON));
        };
        let payers = reply.unwrap_or(Err(QueueError::ShuttingDown))?;
        Ok(Slot(Requeue { since, payers }))
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut queue = self.tickets.queue.lock();
        queue.abandon(self.position, Instant::now());
    }
}
