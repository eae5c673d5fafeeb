//! Who waits for a slot, and is charged for it.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// The most requests that a named client may have in the queue, of each priority.
const MAX_WAITING: usize = 64;
/// The client that may do everything.
pub(crate) const OWNER: &str = "owner";

/// The name under which a caller takes turns.
pub(crate) type Caller = Arc<str>;

/// Equal payers share a lane.
#[derive(Clone)]
pub(crate) struct Payer {
    pub(crate) caller: Caller,
    /// `None` for the owner's callers.
    pub(crate) quota: Option<Arc<Quota>>,
    pub(crate) priority: Priority,
    /// The request only refreshes the cache, and nobody waits for its answer.
    pub(crate) is_refresh: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Priority {
    Normal,
    /// One slot in ten, and those that nobody else wants within the first half of the burst.
    Low,
}

/// A named client's own limits, in this process.
pub(crate) struct Quota {
    client: Arc<str>,
    state: Mutex<QuotaState>,
}

struct QuotaState {
    gap: Duration,
    next: Instant,
    /// By priority.
    waiting: [usize; 2],
}

impl Payer {
    pub(crate) fn client(&self) -> &str {
        self.quota.as_ref().map_or(OWNER, |quota| &quota.client)
    }

    /// Its client's name, unless it is the owner.
    pub(crate) fn named_client(&self) -> Option<Arc<str>> {
        Some(self.quota.as_ref()?.client())
    }

    /// Whether it is a client from `clients_file`, and not the owner.
    pub(crate) fn is_named(&self) -> bool {
        self.quota.is_some()
    }

    /// Only the pace holds it back, and no client's rate or low priority.
    pub(super) fn is_unlimited(&self) -> bool {
        !self.is_named() && self.priority == Priority::Normal
    }

    /// The same caller's, for a refresh in the background.
    pub(crate) fn for_refresh(&self) -> Self {
        Self {
            priority: Priority::Low,
            is_refresh: true,
            ..self.clone()
        }
    }

    fn identity(&self) -> (&str, &str, Priority, bool) {
        (&self.caller, self.client(), self.priority, self.is_refresh)
    }
}

impl PartialEq for Payer {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Payer {}

impl Hash for Payer {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl Quota {
    /// It has no limit on the rate at first.
    pub(crate) fn new(client: Arc<str>) -> Self {
        let state = QuotaState {
            gap: Duration::ZERO,
            next: Instant::now(),
            waiting: [0, 0],
        };
        Self {
            client,
            state: state.into(),
        }
    }

    pub(super) fn client(&self) -> Arc<str> {
        Arc::clone(&self.client)
    }

    /// Requests a second. A higher rate takes effect at once.
    pub(crate) fn set_rate(&self, rate: Option<f64>) {
        let mut state = self.state.lock();
        let gap = Duration::from_secs_f64(rate.map_or(0.0, f64::recip));
        if gap < state.gap {
            state.next = state.next.min(Instant::now() + gap);
        }
        state.gap = gap;
    }

    /// When the client's next request may leave.
    pub(super) fn next(&self) -> Instant {
        self.state.lock().next
    }

    /// How long a new request waits for the client's own rate.
    pub(super) fn wait(&self, priority: Priority, now: Instant) -> Duration {
        let QuotaState { gap, next, waiting } = *self.state.lock();
        let ahead: usize = waiting[..=priority as usize].iter().sum();
        next - now + gap * ahead as u32
    }

    pub(super) fn is_full(&self, priority: Priority) -> bool {
        self.state.lock().waiting[priority as usize] >= MAX_WAITING
    }

    /// How long the client's own rate holds back the last of its waiting requests.
    pub(super) fn time_to_clear(&self, now: Instant) -> Duration {
        let QuotaState { gap, next, waiting } = *self.state.lock();
        let ahead_of_last = waiting.iter().sum::<usize>().checked_sub(1);
        ahead_of_last.map_or(Duration::ZERO, |ahead| next - now + gap * ahead as u32)
    }

    /// A probe does not wait for `next`, and pushes it further out all the same.
    pub(super) fn spend(&self, now: Instant) {
        let mut state = self.state.lock();
        state.next = state.next.max(now) + state.gap;
    }

    pub(super) fn count_queued(&self, priority: Priority) {
        self.state.lock().waiting[priority as usize] += 1;
    }

    pub(super) fn count_dequeued(&self, priority: Priority) {
        self.state.lock().waiting[priority as usize] -= 1;
    }
}
