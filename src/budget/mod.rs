//! The one budget that everything sent to Nadeo shares.
//!
//! A request gets a [`Ticket`] in the queue, or is refused at once. One task, [`Budget::run`],
//! takes slots and hands each to whoever is next at that instant, so a caller who hangs up costs
//! no slot. A slot must be granted by this machine's pace, and with Redis by the replicas' too.

mod file;
mod hold;
mod ledger;
mod machine;
mod pace;
mod queue;
mod ticket;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

pub(crate) use hold::{Cause, Destination, Hold, Holder, Scope};
pub(crate) use machine::MachinePace;
pub(crate) use pace::{MAX_PAUSE, Pace, Pacer, Rate, Replicas, SHORT_PAUSE};
use queue::Queue;
pub(crate) use queue::{Caller, Lane, Position};
pub(crate) use ticket::{QueueError, Slot, Ticket};
use ticket::{Terms, Waiter};

/// A timer fires up to this late, and an honest forecast counts it for every slot.
const TIMER_LAG: Duration = Duration::from_millis(2);
/// A request that was let in is not turned away for missing its deadline by this little.
const GRACE: Duration = Duration::from_millis(250);
/// The longest wait for a second slot, since the request's `timeout` runs meanwhile.
const LATE_WAIT: Duration = Duration::from_secs(10);

pub(crate) struct Budget {
    machine: Mutex<MachinePace>,
    replicas: Option<Arc<dyn Pacer>>,
    queue: Mutex<Queue<Waiter>>,
    arrived: Notify,
    paused: Notify,
    closing: CancellationToken,
    pub(crate) max_wait: Duration,
    pub(crate) slots_used: AtomicU64,
    pub(crate) pauses: AtomicU64,
}

impl Budget {
    pub(crate) fn new(
        machine: MachinePace,
        replicas: Option<Arc<dyn Pacer>>,
        max_wait: Duration,
        closing: CancellationToken,
    ) -> Arc<Self> {
        Arc::new(Self {
            machine: Mutex::new(machine),
            replicas,
            queue: Mutex::new(Queue::new()),
            arrived: Notify::new(),
            paused: Notify::new(),
            closing,
            max_wait,
            slots_used: AtomicU64::new(0),
            pauses: AtomicU64::new(0),
        })
    }

    /// Queues a renewal or a control, ahead of every caller and for as long as it takes.
    pub(crate) fn enqueue_urgent(self: &Arc<Self>) -> Ticket {
        Ticket::queued(self, Lane::Urgent, Instant::now(), None)
    }

    /// Queues a request, if it can leave within `max_wait`. One that had an `earlier` slot keeps
    /// that place in its lane.
    pub(crate) fn enqueue(
        self: &Arc<Self>,
        lane: Lane,
        to: Destination,
        earlier: Option<Slot>,
        max_wait: Duration,
    ) -> Result<Ticket, QueueError> {
        let now = Instant::now();
        let since = earlier.map_or(now, |slot| slot.enqueued);
        let pace = self.forecast_at(now);
        match self.obstacle(Some(to), now) {
            // Its ticket sits this out.
            Some(QueueError::Held(hold)) if hold.is_asked && hold.until <= now + SHORT_PAUSE => {}
            Some(error) => return Err(error),
            None if pace.rate.is_none() && pace.pause_ends <= now => {
                self.slots_used.fetch_add(1, Relaxed);
                return Ok(Ticket::granted(since));
            }
            None => {}
        }
        let wait = match earlier {
            None if lane != Lane::Spare => self.expected_wait(&lane, pace, now),
            _ => pace.pause_ends - now,
        };
        if wait > max_wait {
            return Err(QueueError::TooLong(wait.saturating_sub(self.max_wait)));
        }
        if earlier.is_none() && !self.queue.lock().has_room(&lane) {
            return Err(QueueError::Full(pace.wait(now, 1)));
        }
        let deadline = now + max_wait + GRACE;
        let terms = Some(Terms { to, deadline });
        Ok(Ticket::queued(self, lane, since, terms))
    }

    /// Exact only where it matters, past `max_wait`. The whole queue is a bound that is free to count.
    fn expected_wait(&self, lane: &Lane, pace: Pace, now: Instant) -> Duration {
        let behind = |ahead: usize| {
            let ahead = u32::try_from(ahead).unwrap_or(u32::MAX);
            pace.wait(now, ahead) + TIMER_LAG * ahead
        };
        let queue = self.queue.lock();
        let bound = behind(queue.len());
        if bound <= self.max_wait {
            bound
        } else {
            behind(queue.ahead_of(lane))
        }
    }

    fn obstacle(&self, to: Option<Destination>, now: Instant) -> Option<QueueError> {
        if self.closing.is_cancelled() {
            return Some(QueueError::ShuttingDown);
        }
        self.hold_on(to?, now).map(QueueError::Held)
    }

    /// `caller` now waits for this request too, and need not sit behind its owner's other requests.
    pub(crate) fn promote(&self, position: Position, caller: &Caller) {
        self.queue.lock().promote(position, caller);
        self.arrived.notify_one();
    }

    /// Hands out slots until shutdown, then turns away whoever still waits.
    pub(crate) async fn run(self: Arc<Self>) {
        self.closing.run_until_cancelled(self.dispatch()).await;
        self.refuse(|_| true, QueueError::ShuttingDown);
    }

    async fn dispatch(&self) {
        loop {
            self.wait_for_demand().await;
            let taken = self.take_slot().await;
            // Another process may have heard of a pause or an outage.
            self.refuse_the_hopeless();
            if let Err(wait) = taken {
                sleep(wait).await;
            } else if let Some(waiter) = self.queue.lock().pop(Instant::now()) {
                self.slots_used.fetch_add(1, Relaxed);
                let _ = waiter.reply.send(Ok(()));
            }
        }
    }

    /// Spare requests leave half of the burst to whoever comes next.
    async fn wait_for_demand(&self) {
        while self.waiting() == 0 {
            if self.queue.lock().len() == 0 {
                self.arrived.notified().await;
                continue;
            }
            let wait = self.forecast().spare_wait(Instant::now());
            if wait.is_zero() {
                return;
            }
            let _ = tokio::time::timeout(wait, self.arrived.notified()).await;
        }
    }

    async fn take_slot(&self) -> Result<(), Duration> {
        let urgent = self.queue.lock().has_urgent();
        if let Some(replicas) = &self.replicas {
            // Looked at first, so that a slot from Redis is seldom taken in vain.
            let now = Instant::now();
            let wait = self.machine.lock().forecast(now).wait(now, 0);
            if !wait.is_zero() {
                return Err(wait);
            }
            replicas.take(urgent).await?;
        }
        self.machine.lock().take(urgent)
    }

    /// For a request that had its slot at `slot` and has been waiting for a connection. Resolves
    /// when it may leave without arriving too close to another, and gives its slot's new time.
    /// With its destination, it is refused sooner than wait long or break a hold.
    pub(crate) async fn leave_late(
        self: &Arc<Self>,
        slot: Instant,
        to: Option<Destination>,
    ) -> Result<Instant, QueueError> {
        let now = Instant::now();
        let pace = self.machine.lock().forecast(now);
        if let Some(hold) = to.and_then(|to| self.hold_on(to, now)) {
            return Err(QueueError::Held(hold));
        }
        let Some(rate) = pace.rate.filter(|_| now - slot > TIMER_LAG) else {
            return Ok(slot);
        };
        if now - slot < rate.gap().mul_f64(0.9) && pace.pause_ends <= now {
            // Nobody has had a slot since, so this one can be moved.
            self.machine.lock().restart_gap();
            if let Some(replicas) = &self.replicas {
                replicas.postpone(now + rate.gap());
            }
        } else {
            let deadline = now + LATE_WAIT;
            let terms = to.map(|to| Terms { to, deadline });
            let ticket = Ticket::queued(self, Lane::Urgent, now, terms);
            ticket.wait().await?;
        }
        Ok(Instant::now())
    }

    /// Nadeo answered 429, so nothing is sent for this long, by any process or replica.
    pub(crate) fn pause(&self, span: Duration) {
        if self.paused_for().is_zero() {
            self.pauses.fetch_add(1, Relaxed);
            let seconds = span.as_secs();
            tracing::warn!(
                "Nadeo answered 429; nothing is sent for {seconds} s. Lower `rate` if this recurs"
            );
        }
        let until = Instant::now() + span;
        self.machine.lock().pause(until);
        if let Some(replicas) = &self.replicas {
            replicas.pause(until);
        }
        self.refuse_the_hopeless();
    }

    /// Puts `new` in the place of the holds that `ended` picks, for every process of the account.
    pub(crate) fn replace_holds(&self, ended: impl Fn(&Hold) -> bool, new: &[Hold]) {
        self.machine.lock().replace_holds(ended, new);
        self.refuse_the_hopeless();
    }

    /// The longest that covers it, of those that Nadeo has asked for if there is one.
    pub(crate) fn hold_on(&self, to: Destination, now: Instant) -> Option<Hold> {
        let mut machine = self.machine.lock();
        let covering = machine.holds(now).filter(|hold| hold.covers(to));
        covering.max_by_key(|hold| (hold.is_asked, hold.until))
    }

    pub(crate) fn holds(&self) -> Vec<Hold> {
        self.machine.lock().holds(Instant::now()).collect()
    }

    /// Tells at once those who are held, and those whom a pause outlasts.
    fn refuse_the_hopeless(&self) {
        for hold in self.holds() {
            let is_held = |waiter: &Waiter| waiter.terms.is_some_and(|terms| hold.covers(terms.to));
            self.refuse(is_held, QueueError::Held(hold));
        }
        let pause = self.paused_for();
        if !pause.is_zero() {
            self.paused.notify_waiters();
            let ends = Instant::now() + pause;
            let is_outlasted =
                |waiter: &Waiter| waiter.terms.is_some_and(|terms| terms.deadline < ends);
            self.refuse(is_outlasted, QueueError::TooLong(pause));
        }
    }

    fn refuse(&self, which: impl Fn(&Waiter) -> bool, why: QueueError) {
        for waiter in self.queue.lock().remove_where(which) {
            let _ = waiter.reply.send(Err(why));
        }
    }

    /// Resolves when a pause begins, or at once during one.
    pub(crate) async fn paused(&self) {
        let paused = self.paused.notified();
        if self.paused_for().is_zero() {
            paused.await;
        }
    }

    pub(crate) fn paused_for(&self) -> Duration {
        self.forecast().pause_ends - Instant::now()
    }

    /// The pace that this process can expect.
    pub(crate) fn forecast(&self) -> Pace {
        self.forecast_at(Instant::now())
    }

    fn forecast_at(&self, now: Instant) -> Pace {
        let machine = self.machine.lock().forecast(now);
        match &self.replicas {
            Some(replicas) => replicas.forecast().and(machine),
            None => machine,
        }
    }

    pub(crate) fn replicas(&self) -> Option<Replicas> {
        self.replicas.as_ref()?.replicas()
    }

    /// Why the pace is not shared through the state folder, if it is not.
    pub(crate) fn problem(&self) -> Option<String> {
        self.machine.lock().problem.text()
    }

    /// Requests that somebody waits for.
    pub(crate) fn waiting(&self) -> usize {
        self.queue.lock().wanted()
    }

    pub(crate) fn waiting_by_caller(&self) -> Vec<(Caller, usize)> {
        self.queue.lock().by_caller()
    }
}
