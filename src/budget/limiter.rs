//! Lets requests into the queue, and hands out the slots.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

use super::lane::{Position, Stage};
use super::ledger::{OldHold, Urgency};
use super::machine::MachinePace;
use super::pace::{Pace, Pacer, Replicas};
use super::payer::{Caller, Payer, Priority, Quota};
use super::spending::{Purpose, Spending};
use super::ticket::{QueueError, Requeue, Slot, Ticket, Tickets};
use crate::state::shared_file::when_free;

/// A timer fires up to this late, and an honest forecast counts it for every slot.
const TIMER_LAG: Duration = Duration::from_millis(2);
/// A request that was let in is not turned away for missing its deadline by this little.
const GRACE: Duration = Duration::from_millis(250);
/// Log filters name this.
const LOG_TARGET: &str = "nadeo_proxy::budget";

pub(crate) struct Budget {
    machine: Mutex<MachinePace>,
    replicas: Option<Arc<dyn Pacer>>,
    tickets: Arc<Tickets>,
    spending: Mutex<Spending>,
    paused: Notify,
    closing: CancellationToken,
    pub(crate) max_wait: Duration,
    pub(crate) pauses: AtomicU64,
}

/// How a request is to wait.
pub(crate) struct TicketTerms {
    pub(crate) stage: Stage,
    pub(crate) requeue: Requeue,
    pub(crate) max_wait: Duration,
    /// It gets no slot before [`Ticket::resume`].
    pub(crate) is_suspended: bool,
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
            tickets: Arc::default(),
            paused: Notify::new(),
            closing,
            max_wait,
            spending: Mutex::default(),
            pauses: AtomicU64::new(0),
        })
    }

    /// Waits ahead of every caller, for as long as it takes or until `deadline`.
    pub(crate) async fn urgent_slot(&self, deadline: Option<Instant>) -> Result<Slot, QueueError> {
        self.check_open()?;
        let requeue = Requeue {
            since: Instant::now(),
            payers: Vec::new(),
        };
        let mut ticket = self.tickets.issue(Stage::New, requeue, deadline);
        ticket.resume();
        ticket.slot().await
    }

    /// Queues a request, if it can leave within its `max_wait`.
    pub(crate) fn enqueue(&self, terms: TicketTerms) -> Result<Ticket, QueueError> {
        self.check_open()?;
        let TicketTerms {
            stage,
            requeue,
            max_wait,
            is_suspended,
        } = terms;
        let now = Instant::now();
        let pace = self.forecast_at(now);
        let mut wait = pace.pause_ends - now;
        if let Some(payer) = requeue.payers.first() {
            if !is_suspended && self.take_free_slot(payer, pace, now) {
                return Ok(Ticket::Granted(Some(Slot(requeue))));
            }
            if stage == Stage::New {
                wait = self.expected_wait(payer, pace, now)?;
                if let Some(quota) = &payer.quota {
                    self.check_quota(quota, payer.priority, wait, max_wait)?;
                }
            }
        }
        if wait > max_wait {
            return Err(QueueError::TooLong(wait.saturating_sub(self.max_wait)));
        }
        let mut ticket = self
            .tickets
            .issue(stage, requeue, Some(now + max_wait + GRACE));
        if !is_suspended {
            ticket.resume();
        }
        Ok(ticket)
    }

    fn check_open(&self) -> Result<(), QueueError> {
        if self.closing.is_cancelled() {
            return Err(QueueError::ShuttingDown);
        }
        Ok(())
    }

    /// A slot that is due, and that nobody waits for, needs no trip through the queue.
    fn take_free_slot(&self, payer: &Payer, pace: Pace, now: Instant) -> bool {
        if payer.is_named() {
            return false;
        }
        if pace.rate.is_none() {
            return pace.pause_ends <= now;
        }
        self.replicas.is_none()
            && payer.priority == Priority::Normal
            && pace.wait(now, 0).is_zero()
            && self.waiting() == 0
            && self.machine.lock().take(Urgency::Normal, now).is_ok()
    }

    /// Exact only where it matters, past `max_wait`. The queue's length is a cheap upper bound.
    fn expected_wait(
        &self,
        payer: &Payer,
        pace: Pace,
        now: Instant,
    ) -> Result<Duration, QueueError> {
        let behind = |ahead: usize| {
            let ahead = u32::try_from(ahead).unwrap_or(u32::MAX);
            pace.wait(now, ahead) + TIMER_LAG * ahead
        };
        let queue = self.tickets.queue.lock();
        let for_others = match behind(queue.with_low_share(queue.len())) {
            // What others leave over cannot be forecast, so only its deadline ends its wait.
            _ if payer.priority == Priority::Low => pace.pause_ends - now,
            bound if bound <= self.max_wait => bound,
            _ => behind(queue.with_low_share(queue.ahead_of(payer))),
        };
        if for_others <= self.max_wait && !queue.has_room(payer) {
            return Err(QueueError::Full(pace.wait(now, 1)));
        }
        Ok(for_others)
    }

    /// The client's rate is named as the cause if it holds the request back longer than others do.
    fn check_quota(
        &self,
        quota: &Quota,
        priority: Priority,
        for_others: Duration,
        max_wait: Duration,
    ) -> Result<(), QueueError> {
        let now = Instant::now();
        let wait = quota.wait(priority, now);
        let is_full = quota.is_full(priority);
        let retry_after = if is_full {
            quota.next() - now
        } else {
            wait.saturating_sub(self.max_wait)
        };
        if wait > for_others && (is_full || wait > max_wait) {
            Err(QueueError::OverRate {
                client: quota.client(),
                is_full,
                retry_after,
            })
        } else if is_full {
            Err(QueueError::Full(retry_after))
        } else {
            Ok(())
        }
    }

    /// Another caller waits for this request too. It leaves on the first turn of either.
    pub(crate) fn share(&self, position: Position, payer: &Payer) {
        self.tickets.queue.lock().share(position, payer);
        self.tickets.arrived.notify_one();
    }

    /// Nobody of `payer` waits for this request any more.
    pub(crate) fn unshare(&self, position: Position, payer: &Payer) {
        self.tickets.queue.lock().unshare(position, payer);
    }

    /// The request of `slot` is leaving.
    pub(crate) fn charge(&self, slot: &Slot, purpose: Purpose) {
        self.spending
            .lock()
            .charge(purpose, slot.requeue().payers.first());
    }

    pub(crate) fn spending(&self) -> MutexGuard<'_, Spending> {
        self.spending.lock()
    }

    /// Hands out slots until shutdown, then turns away whoever still waits.
    pub(crate) async fn run(self: Arc<Self>) {
        self.closing.run_until_cancelled(self.dispatch()).await;
        self.tickets.reject(|_| true, QueueError::ShuttingDown);
    }

    async fn dispatch(&self) {
        loop {
            let urgency = self.wait_for_demand().await;
            let taken = self.take_slot(urgency).await;
            // Another process may have heard of a pause.
            self.reject_expired();
            match (taken, urgency) {
                (Ok(()), _) => self.tickets.grant_next(),
                // It has no place in the line, which a new request may need.
                (Err(wait), Urgency::SpareUntil(due)) => {
                    self.wait_for_arrival(due.min(Instant::now() + wait)).await
                }
                (Err(wait), _) => sleep(wait).await,
            }
        }
    }

    async fn wait_for_demand(&self) -> Urgency {
        loop {
            let now = Instant::now();
            let demand = self
                .tickets
                .queue
                .lock()
                .demand(now, || self.forecast_at(now));
            match demand {
                Some((at, urgency)) if at <= now => return urgency,
                Some((at, _)) => self.wait_for_arrival(at).await,
                None => self.tickets.arrived.notified().await,
            }
        }
    }

    async fn wait_for_arrival(&self, until: Instant) {
        let _ = timeout_at(until, self.tickets.arrived.notified()).await;
    }

    async fn take_slot(&self, urgency: Urgency) -> Result<(), Duration> {
        if let Some(replicas) = &self.replicas {
            // Looked at first, so that a slot from Redis is seldom taken in vain.
            let now = Instant::now();
            let wait = self.machine.lock().forecast(now).wait(now, 0);
            if !wait.is_zero() {
                return Err(wait);
            }
            replicas.take(urgency == Urgency::Urgent).await?;
        }
        self.machine.lock().take(urgency, Instant::now())
    }

    /// For a request that had its slot at `slot` and has been waiting for a connection. Resolves
    /// when it may leave without arriving too close to another, and gives its slot's new time.
    pub(crate) async fn leave_late(
        &self,
        slot: Instant,
        max_wait: Option<Duration>,
    ) -> Result<Instant, QueueError> {
        let now = Instant::now();
        let pace = self.machine.lock().forecast(now);
        let is_paused = now < pace.pause_ends;
        match pace.rate {
            _ if now - slot <= TIMER_LAG => return Ok(slot),
            None if !is_paused => return Ok(slot),
            // Nobody has had a slot since, so this one can be moved, unless the file is busy.
            Some(rate)
                if !is_paused
                    && now - slot < rate.gap().mul_f64(0.9)
                    && self.machine.lock().restart_gap(rate.gap(), now).is_ok() =>
            {
                if let Some(replicas) = &self.replicas {
                    replicas.postpone(now + rate.gap());
                }
            }
            _ => {
                self.urgent_slot(max_wait.map(|wait| now + wait)).await?;
            }
        }
        Ok(Instant::now())
    }

    /// Nadeo answered 429, so nothing is sent for this long, by any process or replica.
    pub(crate) fn pause(&self, span: Duration) {
        if self.paused_for().is_zero() {
            self.pauses.fetch_add(1, Relaxed);
            let seconds = span.as_secs();
            tracing::warn!(
                target: LOG_TARGET,
                "Nadeo answered 429; nothing is sent for {seconds} s. Lower `rate` if this recurs"
            );
        }
        let until = Instant::now() + span;
        self.machine.lock().pause(until);
        if let Some(replicas) = &self.replicas {
            replicas.pause(until);
        }
        self.reject_expired();
    }

    /// A pause that met a busy file is saved by the time that this returns.
    pub(crate) async fn save(&self) {
        when_free(|| self.machine.lock().try_sync(Instant::now())).await;
    }

    /// Only the demo's reset does this. The gap and the debt stay.
    pub(crate) fn end_pause(self: &Arc<Self>) {
        let ends = self.forecast().pause_ends;
        self.machine.lock().end_pause(Instant::now());
        // The task that hands out slots may sleep until `ends`, so a second one runs until then.
        tokio::spawn(timeout_at(ends, Arc::clone(self).run()));
    }

    /// Tells at once those whose deadline comes before the end of a pause.
    fn reject_expired(&self) {
        let pause = self.paused_for();
        if !pause.is_zero() {
            self.paused.notify_waiters();
            let ends = Instant::now() + pause;
            let expires = |deadline: Option<Instant>| deadline.is_some_and(|at| at < ends);
            self.tickets.reject(expires, QueueError::TooLong(pause));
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

    pub(crate) fn old_holds(&self) -> Vec<OldHold> {
        self.machine.lock().old_holds(Instant::now()).to_vec()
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
        self.tickets.queue.lock().wanted()
    }

    /// How long it takes until they have all left, at the pace or at a client's own rate.
    pub(crate) fn time_to_clear(&self) -> Duration {
        let now = Instant::now();
        let pace = self.forecast_at(now);
        let queue = self.tickets.queue.lock();
        let at_pace = pace.wait(now, u32::try_from(queue.wanted()).unwrap_or(u32::MAX));
        let at_own_rates = queue.quotas().map(|quota| quota.time_to_clear(now));
        at_own_rates.fold(at_pace, Duration::max)
    }

    pub(crate) fn waiting_by_caller(&self) -> Vec<(Caller, usize)> {
        self.tickets.queue.lock().by_caller()
    }
}
