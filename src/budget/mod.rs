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
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

pub(crate) use hold::{Cause, Hold, Way};
pub(crate) use machine::MachinePace;
pub(crate) use pace::{MAX_PAUSE, Pace, Pacer, Rate, Replicas, SHORT_PAUSE};
pub(crate) use queue::{Caller, Position};
use queue::{Lane, Queue};
pub(crate) use ticket::{QueueError, Slot, Ticket};
use ticket::{Terms, Waiter};

use crate::nadeo::Api;

/// A timer fires up to this late, and an honest forecast counts it for every slot.
const TIMER_LAG: Duration = Duration::from_millis(2);
/// A request that was let in is not turned away for missing its deadline by this little.
const GRACE: Duration = Duration::from_millis(250);
/// The longest wait for a second slot, since the request's `timeout` runs meanwhile.
const LATE_WAIT: Duration = Duration::from_secs(10);

pub(crate) struct Budget {
    machine: Mutex<MachinePace>,
    replicas: Option<Arc<dyn Pacer>>,
    queue: Arc<Mutex<Queue<Waiter>>>,
    arrived: Notify,
    paused: Notify,
    closing: CancellationToken,
    /// Since Nadeo last accepted a request.
    consecutive_pauses: AtomicU32,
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
            queue: Arc::new(Mutex::new(Queue::new())),
            arrived: Notify::new(),
            paused: Notify::new(),
            closing,
            consecutive_pauses: AtomicU32::new(0),
            max_wait,
            slots_used: AtomicU64::new(0),
            pauses: AtomicU64::new(0),
        })
    }

    /// Queues a new request, if it can leave within `max_wait`.
    pub(crate) fn enqueue(&self, caller: &Caller, api: Api) -> Result<Ticket, QueueError> {
        self.admit(Lane::Caller(Arc::clone(caller)), api, None, self.max_wait)
    }

    /// Queues a request for a slot that nobody else wants.
    pub(crate) fn enqueue_spare(&self, api: Api) -> Result<Ticket, QueueError> {
        self.admit(Lane::Spare, api, None, self.max_wait)
    }

    /// Queues a request that had a slot before, ahead of all that have not.
    pub(crate) fn resend(
        &self,
        earlier: Slot,
        api: Api,
        max_wait: Duration,
    ) -> Result<Ticket, QueueError> {
        self.admit(Lane::Resend, api, Some(earlier), max_wait)
    }

    /// Queues a part of a request that had a slot before, at that request's place in its lane.
    pub(crate) fn resend_part(
        &self,
        earlier: Slot,
        caller: &Caller,
        api: Api,
    ) -> Result<Ticket, QueueError> {
        self.admit(
            Lane::Caller(Arc::clone(caller)),
            api,
            Some(earlier),
            self.max_wait,
        )
    }

    /// Queues a renewal or a probe, ahead of every caller and for as long as it takes.
    pub(crate) fn enqueue_urgent(&self) -> Ticket {
        self.push(Lane::Urgent, Instant::now(), None)
    }

    fn admit(
        &self,
        lane: Lane,
        api: Api,
        earlier: Option<Slot>,
        max_wait: Duration,
    ) -> Result<Ticket, QueueError> {
        let now = Instant::now();
        let since = earlier.map_or(now, |slot| slot.enqueued);
        let pace = self.forecast_at(now);
        if self.closing.is_cancelled() {
            return Err(QueueError::ShuttingDown);
        }
        if let Some(hold) = self.machine.lock().hold(api, now) {
            return Err(QueueError::Held(hold));
        }
        if pace.rate.is_none() && pace.pause_ends <= now {
            self.slots_used.fetch_add(1, Relaxed);
            return Ok(Ticket::granted(since));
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
        Ok(self.push(
            lane,
            since,
            Some(Terms {
                api,
                deadline: now + max_wait + GRACE,
            }),
        ))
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

    fn push(&self, lane: Lane, since: Instant, terms: Option<Terms>) -> Ticket {
        let (reply, receiver) = oneshot::channel();
        let position = self.queue.lock().push(lane, Waiter { reply, terms }, since);
        self.arrived.notify_one();
        if self.closing.is_cancelled() {
            self.refuse(|_| true, QueueError::ShuttingDown);
        }
        Ticket::queued(
            Arc::clone(&self.queue),
            position,
            receiver,
            terms.map(|terms| terms.deadline),
        )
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
    /// With its `api`, it is refused sooner than wait long or break a hold.
    pub(crate) async fn leave_late(
        &self,
        slot: Instant,
        api: Option<Api>,
    ) -> Result<Instant, QueueError> {
        let now = Instant::now();
        let pace = self.machine.lock().forecast(now);
        if let Some(hold) = api.and_then(|api| self.machine.lock().hold(api, now)) {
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
            let terms = api.map(|api| Terms { api, deadline });
            self.push(Lane::Urgent, now, terms).wait().await?;
        }
        Ok(Instant::now())
    }

    /// Nadeo answered 429: stop everything, for as long as it asked or else for a growing while.
    pub(crate) fn throttled(&self, retry_after: Option<Duration>) {
        // Requests that were in flight together earn one step of the backoff between them.
        let is_new = self.paused_for().is_zero();
        if is_new {
            self.consecutive_pauses.fetch_add(1, Relaxed);
        }
        let steps = self.consecutive_pauses.load(Relaxed).clamp(1, 6);
        let pause = match retry_after {
            Some(asked) => asked.clamp(Duration::from_secs(1), MAX_PAUSE),
            None => Duration::from_secs(1 << steps),
        };
        self.pause(Instant::now() + pause);
        if is_new {
            self.pauses.fetch_add(1, Relaxed);
            tracing::warn!(
                "Nadeo answered 429; nothing is sent for {} s. Lower `rate` if this recurs",
                pause.as_secs()
            );
        }
    }

    /// Whether this process got a 429, and no other answer since its pause ended.
    pub(crate) fn is_throttled(&self) -> bool {
        self.consecutive_pauses.load(Relaxed) > 0
    }

    /// Nothing is sent until then, by any process or replica.
    pub(crate) fn pause(&self, until: Instant) {
        self.machine.lock().pause(until);
        if let Some(replicas) = &self.replicas {
            replicas.pause(until);
        }
        self.refuse_the_hopeless();
    }

    /// Nadeo answered something other than 429.
    pub(crate) fn accepted(&self) {
        if self.is_throttled() && self.paused_for().is_zero() {
            self.consecutive_pauses.store(0, Relaxed);
        }
    }

    /// Turns this API's requests away, in every process on the state folder that shares the fault.
    pub(crate) fn hold(&self, hold: Hold) {
        self.machine.lock().set_hold(hold.api, Some(hold));
        self.refuse_the_hopeless();
    }

    pub(crate) fn release(&self, api: Api) {
        self.machine.lock().set_hold(api, None);
    }

    pub(crate) fn holds(&self) -> Vec<Hold> {
        let now = Instant::now();
        let machine = self.machine.lock();
        Api::ALL
            .into_iter()
            .filter_map(|api| machine.hold(api, now))
            .collect()
    }

    /// Tells at once those whose API is held, and those whom a pause outlasts.
    fn refuse_the_hopeless(&self) {
        for hold in self.holds() {
            let is_held = |waiter: &Waiter| waiter.terms.is_some_and(|terms| terms.api == hold.api);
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
