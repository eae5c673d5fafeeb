//! A place in the queue, and what comes of it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::hold::Hold;
use super::queue::{Position, Queue};
use crate::nadeo::Api;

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
    /// `None` for a renewal or a probe, which waits for as long as it takes and ignores holds.
    pub(super) terms: Option<Terms>,
}

#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub(super) api: Api,
    pub(super) deadline: Instant,
}

/// Dropping it gives the place back.
pub(crate) struct Ticket {
    slot: Slot,
    /// `None` if it did not have to queue.
    place: Option<Place>,
}

struct Place {
    queue: Arc<Mutex<Queue<Waiter>>>,
    position: Position,
    reply: oneshot::Receiver<Result<(), QueueError>>,
    deadline: Option<Instant>,
}

impl Ticket {
    pub(super) fn granted(enqueued: Instant) -> Self {
        Self {
            slot: Slot { enqueued },
            place: None,
        }
    }

    pub(super) fn queued(
        queue: Arc<Mutex<Queue<Waiter>>>,
        position: Position,
        reply: oneshot::Receiver<Result<(), QueueError>>,
        deadline: Option<Instant>,
    ) -> Self {
        Self {
            slot: Slot {
                enqueued: position.since,
            },
            place: Some(Place {
                queue,
                position,
                reply,
                deadline,
            }),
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
        let reply = match place.deadline {
            Some(deadline) => Box::pin(timeout_at(deadline, &mut place.reply)).await,
            None => Ok((&mut place.reply).await),
        };
        let Ok(reply) = reply else {
            // Callers who came later took their turns in front of it.
            place.queue.lock().remove(place.position);
            return Err(QueueError::TooLong(RETRY_SOON));
        };
        reply.unwrap_or(Err(QueueError::ShuttingDown))?;
        Ok(self.slot)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.queue.lock().abandon(self.position, Instant::now());
    }
}
