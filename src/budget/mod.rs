//! The one budget that everything sent to Nadeo shares.
//!
//! A request gets a [`Ticket`] in the queue, or is refused at once. One task, [`Budget::run`],
//! takes slots from the [`Pacer`] and hands each to whoever is next at that instant, so a caller
//! who hangs up costs no slot.

mod pace;
mod queue;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

pub(crate) use pace::{Pace, Pacer, Rate, Replicas};
pub(crate) use queue::Caller;
use queue::Queue;

/// The longest pause that Nadeo can ask for.
pub(crate) const MAX_PAUSE: Duration = Duration::from_mins(10);
/// A timer fires up to this late, and an honest forecast counts it for every slot.
const TIMER_LAG: Duration = Duration::from_millis(2);
/// A request that was let in is not turned away for missing its deadline by this little.
const GRACE: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum QueueError {
    /// The wait would pass `max_wait`. It would not, this much later.
    TooLong(Duration),
    /// The queue is full. There should be room this much later.
    Full(Duration),
    ShuttingDown,
}

pub(crate) struct Budget {
    pacer: Arc<dyn Pacer>,
    queue: Mutex<Queue<Waiter>>,
    arrived: Notify,
    closing: CancellationToken,
    /// Pauses since Nadeo last accepted a request.
    consecutive_pauses: AtomicU32,
    pub(crate) max_wait: Duration,
    pub(crate) slots_used: AtomicU64,
    pub(crate) pauses: AtomicU64,
}

struct Waiter {
    grant: oneshot::Sender<Result<(), QueueError>>,
    deadline: Option<Instant>,
}

/// A place in the queue. Dropping it gives the place back.
pub(crate) struct Ticket {
    /// `None` if it did not have to queue.
    place: Option<Place>,
    enqueued: Instant,
}

struct Place {
    budget: Arc<Budget>,
    id: TicketId,
    granted: oneshot::Receiver<Result<(), QueueError>>,
    deadline: Option<Instant>,
}

#[derive(Clone, Copy)]
pub(crate) struct TicketId(u64);

/// The right to send one request, at once.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    /// When the request began to wait.
    pub(crate) enqueued: Instant,
}

impl Budget {
    pub(crate) fn new(
        pacer: Arc<dyn Pacer>,
        max_wait: Duration,
        closing: CancellationToken,
    ) -> Arc<Self> {
        Arc::new(Self {
            pacer,
            queue: Mutex::new(Queue::new()),
            arrived: Notify::new(),
            closing,
            consecutive_pauses: AtomicU32::new(0),
            max_wait,
            slots_used: AtomicU64::new(0),
            pauses: AtomicU64::new(0),
        })
    }

    /// Queues a request that holds `bytes` of memory and may wait for `max_wait`.
    pub(crate) fn enqueue(
        self: &Arc<Self>,
        caller: &Caller,
        bytes: usize,
        max_wait: Duration,
    ) -> Result<Ticket, QueueError> {
        let pace = self.pacer.forecast();
        let now = Instant::now();
        let mut queue = self.queue.lock();
        if self.closing.is_cancelled() {
            return Err(QueueError::ShuttingDown);
        }
        if pace.rate.is_none() && pace.pause_ends <= now {
            self.slots_used.fetch_add(1, Relaxed);
            return Ok(Ticket {
                place: None,
                enqueued: now,
            });
        }
        let wait = |ahead: usize| {
            let ahead = u32::try_from(ahead).unwrap_or(u32::MAX);
            pace.wait(now, ahead) + TIMER_LAG * ahead
        };
        // The whole queue is an upper bound that is free to count.
        if wait(queue.len()) > max_wait {
            let wait = wait(queue.ahead_of(caller));
            if wait > max_wait {
                return Err(QueueError::TooLong(wait.saturating_sub(self.max_wait)));
            }
        }
        if !queue.has_room(caller, bytes) {
            return Err(QueueError::Full(wait(1)));
        }
        Ok(self.push(
            &mut queue,
            Some(Arc::clone(caller)),
            bytes,
            Some(now + max_wait + GRACE),
        ))
    }

    /// Queues a token renewal, ahead of every caller and for as long as it takes.
    pub(crate) fn enqueue_urgent(self: &Arc<Self>) -> Ticket {
        self.push(&mut self.queue.lock(), None, 0, None)
    }

    fn push(
        self: &Arc<Self>,
        queue: &mut Queue<Waiter>,
        caller: Option<Caller>,
        bytes: usize,
        deadline: Option<Instant>,
    ) -> Ticket {
        let (grant, granted) = oneshot::channel();
        let id = TicketId(queue.push(caller, Waiter { grant, deadline }, bytes));
        self.arrived.notify_one();
        let place = Place {
            budget: Arc::clone(self),
            id,
            granted,
            deadline,
        };
        Ticket {
            place: Some(place),
            enqueued: Instant::now(),
        }
    }

    /// `caller` now waits for this ticket too, and need not sit behind its owner's other requests.
    pub(crate) fn promote(&self, ticket: Option<TicketId>, caller: &Caller) {
        if let Some(TicketId(id)) = ticket {
            self.queue.lock().promote(id, caller);
        }
    }

    /// Hands out slots until shutdown, then turns away whoever still waits.
    pub(crate) async fn run(self: Arc<Self>) {
        self.closing.run_until_cancelled(self.dispatch()).await;
        self.refuse(|_| true, QueueError::ShuttingDown);
    }

    async fn dispatch(&self) {
        loop {
            while self.waiting() == 0 {
                self.arrived.notified().await;
            }
            let urgent = self.queue.lock().has_urgent();
            match self.pacer.take(urgent).await {
                Ok(()) => {
                    if let Some(waiter) = self.queue.lock().pop() {
                        self.slots_used.fetch_add(1, Relaxed);
                        let _ = waiter.grant.send(Ok(()));
                    }
                }
                Err(wait) => {
                    self.refuse_those_a_pause_outlasts();
                    sleep(wait).await;
                }
            }
        }
    }

    /// Nadeo answered 429: stop everything, for as long as it asked or else for a growing while.
    pub(crate) fn throttled(&self, retry_after: Option<Duration>) {
        // Requests that were in flight together earn one step of the backoff between them.
        let fresh = self.paused_for().is_zero();
        let consecutive_pauses = self
            .consecutive_pauses
            .fetch_add(fresh.into(), Relaxed)
            .saturating_sub((!fresh).into());
        let backoff = Duration::from_secs(2 << consecutive_pauses.min(5));
        let pause = retry_after.map_or(backoff, |asked| {
            asked.clamp(Duration::from_secs(1), MAX_PAUSE)
        });
        self.pacer.pause(Instant::now() + pause);
        if fresh {
            self.pauses.fetch_add(1, Relaxed);
            tracing::warn!(
                "Nadeo answered 429; nothing is sent for {} s. Lower `rate` if this recurs",
                pause.as_secs()
            );
        }
        self.refuse_those_a_pause_outlasts();
    }

    /// Nadeo answered something other than 429.
    pub(crate) fn accepted(&self) {
        if self.consecutive_pauses.load(Relaxed) > 0 && self.paused_for().is_zero() {
            self.consecutive_pauses.store(0, Relaxed);
        }
    }

    fn refuse_those_a_pause_outlasts(&self) {
        let pause = self.paused_for();
        if !pause.is_zero() {
            let ends = Instant::now() + pause;
            self.refuse(
                |waiter| waiter.deadline.is_some_and(|deadline| deadline < ends),
                QueueError::TooLong(pause),
            );
        }
    }

    fn refuse(&self, which: impl Fn(&Waiter) -> bool, why: QueueError) {
        for waiter in self.queue.lock().remove_where(which) {
            let _ = waiter.grant.send(Err(why));
        }
    }

    pub(crate) fn paused_for(&self) -> Duration {
        self.pacer.forecast().pause_ends - Instant::now()
    }

    pub(crate) fn forecast(&self) -> Pace {
        self.pacer.forecast()
    }

    pub(crate) fn replicas(&self) -> Option<Replicas> {
        self.pacer.replicas()
    }

    pub(crate) fn waiting(&self) -> usize {
        self.queue.lock().len()
    }

    pub(crate) fn waiting_by_caller(&self) -> Vec<(Caller, usize)> {
        self.queue.lock().by_caller()
    }
}

impl Ticket {
    /// `None` if it did not have to queue.
    pub(crate) fn id(&self) -> Option<TicketId> {
        self.place.as_ref().map(|place| place.id)
    }

    /// Resolves when the request may leave, which it must then do at once.
    pub(crate) async fn wait(self) -> Result<Slot, QueueError> {
        let slot = Slot {
            enqueued: self.enqueued,
        };
        let Some(mut place) = self.place else {
            return Ok(slot);
        };
        let granted = match place.deadline {
            Some(deadline) => timeout_at(deadline, &mut place.granted).await,
            None => Ok((&mut place.granted).await),
        };
        match granted {
            Ok(answer) => answer
                .unwrap_or(Err(QueueError::ShuttingDown))
                .map(|()| slot),
            // Callers who came later took their turns in front of it.
            Err(_) => Err(QueueError::TooLong(
                place.budget.forecast().wait(Instant::now(), 1),
            )),
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.budget.queue.lock().remove(self.id.0);
    }
}
