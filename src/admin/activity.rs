//! What has been asked lately, and by whom. Everything here has a fixed size.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use foldhash::HashMap;
use http::{Method, StatusCode};
use parking_lot::Mutex;
use serde::Serialize;
use tokio::time::{Instant, MissedTickBehavior};

use super::metrics::Requests;
use super::{Outcome, RequestRecord};
use crate::budget::{Budget, Caller};

const RECENT: usize = 30;
const MINUTES: usize = 5;
const CALLERS_A_MINUTE: usize = 100;

#[derive(Default)]
pub(crate) struct Activity {
    pub(super) requests: Requests,
    pub(super) log: Mutex<Log>,
}

#[derive(Default)]
pub(super) struct Log {
    pub(super) totals: Totals,
    /// Asked and sent in each second, oldest first.
    pub(super) history: VecDeque<[u64; 2]>,
    /// Newest first.
    pub(super) minutes: VecDeque<HashMap<Caller, Usage>>,
    /// Newest first.
    pub(super) recent: VecDeque<Recent>,
    /// The last request that the queue or Nadeo let down.
    pub(super) last_failure: Option<(Instant, Outcome, String)>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Totals {
    pub(super) asked: u64,
    pub(super) saved_by_cache: u64,
    pub(super) saved_by_sharing: u64,
    pub(super) saved_by_merging: u64,
    pub(super) refused: u64,
    pub(super) failed: u64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub(super) asked: u64,
    pub(super) forwarded: u64,
}

pub(super) struct Recent {
    pub(super) ended: Instant,
    pub(super) took: Duration,
    pub(super) method: Method,
    pub(super) path: String,
    pub(super) caller: Caller,
    pub(super) status: Option<StatusCode>,
    pub(super) outcome: Outcome,
}

impl Activity {
    pub(super) fn record(&self, record: &mut RequestRecord<'_>, took: Duration) {
        self.requests.count(record);
        let (log, ended) = (&mut *self.log.lock(), record.began + took);
        log.totals.count(record.outcome);
        match (record.outcome, record.problem.take()) {
            (outcome @ (Outcome::Throttled | Outcome::Failed), Some(problem)) => {
                log.last_failure = Some((ended, outcome, problem))
            }
            (Outcome::Forwarded, _) => drop(
                log.last_failure
                    .take_if(|(_, outcome, _)| *outcome == Outcome::Failed),
            ),
            _ => {}
        }

        // One with a route was counted when it arrived.
        if record.route.is_none() {
            log.count_asked(&record.caller);
        }
        if record.outcome == Outcome::Forwarded {
            log.usage(&record.caller).forwarded += 1;
        }

        if !record.unlogged {
            let (method, path, caller) = (
                record.method.clone(),
                std::mem::take(&mut record.path),
                Arc::clone(&record.caller),
            );
            log.recent.truncate(RECENT - 1);
            log.recent.push_front(Recent {
                ended,
                took,
                method,
                path,
                caller,
                status: record.status,
                outcome: record.outcome,
            });
        }
    }

    /// Notes each second's counts, for ever.
    pub(crate) async fn sample(self: Arc<Self>, budget: Arc<Budget>) {
        let mut seconds = tokio::time::interval(Duration::from_secs(1));
        seconds.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut before = [0, 0];
        for second in (1..=60).cycle() {
            seconds.tick().await;
            let mut log = self.log.lock();
            let now = [log.totals.asked, budget.slots_used.load(Relaxed)];
            if log.history.len() == MINUTES * 60 {
                log.history.pop_front();
            }
            log.history
                .push_back([now[0] - before[0], now[1] - before[1]]);
            before = now;
            if second == 60 {
                log.minutes.truncate(MINUTES - 1);
                log.minutes.push_front(HashMap::default());
            }
        }
    }
}

impl Log {
    pub(super) fn count_asked(&mut self, caller: &Caller) {
        self.totals.asked += 1;
        self.usage(caller).asked += 1;
    }

    fn usage(&mut self, caller: &Caller) -> &mut Usage {
        if self.minutes.is_empty() {
            self.minutes.push_front(HashMap::default());
        }
        let minute = &mut self.minutes[0];
        let has_room = minute.len() < CALLERS_A_MINUTE || minute.contains_key(caller);
        minute
            .entry(if has_room {
                Arc::clone(caller)
            } else {
                "(others)".into()
            })
            .or_default()
    }
}

impl Totals {
    fn count(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Cached => self.saved_by_cache += 1,
            Outcome::Shared => self.saved_by_sharing += 1,
            Outcome::Merged => self.saved_by_merging += 1,
            Outcome::Refused | Outcome::Throttled => self.refused += 1,
            Outcome::Unavailable | Outcome::Failed => self.failed += 1,
            _ => {}
        }
    }
}
