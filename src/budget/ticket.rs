//! A place in the queue, and what comes of it.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::Budget;
use super::hold::{Destination, Hold};
use super::pace::SHORT_PAUSE;
use super::queue::{Lane, Position};

/// After missing its turn, a caller may well be served at its next try.
const RETRY_SOON: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum QueueError {
    /// The wait would pass `max_wait`. It would not, this much later.
    TooLong(Duration),
    /// The queue is full. There should be room this much later.
    Full(Duration),
    Held(Hold),
    ShuttingDown,
}

/// The right to send one request, at once.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    /// When the request first began to wait, which is also its place for a resend.
    pub(crate) enqueued: Instant,
}

pub(super) struct Waiter {
    pub(super) reply: oneshot::Sender<Result<(), QueueError>>,
    /// `None` for a renewal or a control, which waits for as long as it takes and ignores holds.
    pub(super) terms: Option<Terms>,
}

#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub(super) to: Destination,
    pub(super) deadline: Instant,
}

/// Dropping it gives the place back.
pub(crate) struct Ticket {
    pub(crate) slot: Slot,
    /// `None` if it did not have to queue.
    place: Option<Box<Place>>,
}

struct Place {
    budget: Arc<Budget>,
    position: Position,
    lane: Lane,
    terms: Option<Terms>,
    reply: oneshot::Receiver<Result<(), QueueError>>,
}

impl Ticket {
    pub(super) fn granted(enqueued: Instant) -> Self {
        Self {
            slot: Slot { enqueued },
            place: None,
        }
    }

    pub(super) fn queued(
        budget: &Arc<Budget>,
        lane: Lane,
        enqueued: Instant,
        terms: Option<Terms>,
    ) -> Self {
        let position = budget.queue.lock().position(enqueued);
        let mut place = Box::new(Place {
            budget: Arc::clone(budget),
            position,
            lane,
            terms,
            reply: oneshot::channel().1,
        });
        place.join();
        Self {
            slot: Slot { enqueued },
            place: Some(place),
        }
    }

    pub(crate) fn position(&self) -> Option<Position> {
        self.place.as_ref().map(|place| place.position)
    }

    /// Resolves when the request may leave, which it must then do at once.
    pub(crate) async fn wait(self) -> Result<Slot, QueueError> {
        let Some(mut place) = self.place else {
            return Ok(self.slot);
        };
        let Some(Terms { deadline, .. }) = place.terms else {
            return Box::pin(place.turn()).await.map(|()| self.slot);
        };
        let Ok(turn) = Box::pin(timeout_at(deadline, place.turn())).await else {
            // Callers who came later took their turns in front of it.
            place.budget.queue.lock().remove(place.position);
            return Err(QueueError::TooLong(RETRY_SOON));
        };
        turn.map(|()| self.slot)
    }
}

impl Place {
    fn join(&mut self) {
        let (reply, receiver) = oneshot::channel();
        self.reply = receiver;
        let Self { budget, terms, .. } = &*self;
        if let Some(error) = budget.obstacle(terms.map(|terms| terms.to), Instant::now()) {
            let _ = reply.send(Err(error));
            return;
        }
        let waiter = Waiter {
            reply,
            terms: *terms,
        };
        budget
            .queue
            .lock()
            .insert(self.position, self.lane.clone(), waiter);
        budget.arrived.notify_one();
    }

    /// A short wait that Nadeo asks for is sat out, away from the queue so that others pass.
    async fn turn(&mut self) -> Result<(), QueueError> {
        let mut patience = None;
        loop {
            let reply = (&mut self.reply).await;
            let patience = *patience.get_or_insert(Instant::now() + SHORT_PAUSE);
            match reply.unwrap_or(Err(QueueError::ShuttingDown)) {
                Err(QueueError::Held(hold)) if hold.is_asked && hold.until <= patience => {
                    let closing = &self.budget.closing;
                    closing.run_until_cancelled(sleep_until(hold.until)).await;
                    self.join();
                }
                reply => return reply,
            }
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.budget
            .queue
            .lock()
            .abandon(self.position, Instant::now());
    }
}
