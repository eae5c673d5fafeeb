//! What has been asked lately, and by whom. Everything here has a bound.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use foldhash::HashMap;
use http::{Method, StatusCode};
use parking_lot::Mutex;
use prometheus_client::metrics::histogram::Histogram;
use serde::Serialize;
use tokio::time::{Instant, MissedTickBehavior};

use super::outcome::Outcome;
use super::repeats::Repeats;
use crate::budget::{Budget, Caller};
use crate::nadeo::Route;
use crate::reuse::Hit;

const RECENT: usize = 30;
const MINUTES: usize = 5;
const CALLERS_A_MINUTE: usize = 100;
const BUCKET_SECONDS: [f64; 11] = [0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 30.0, 60.0];

pub(crate) struct Activity {
    pub(crate) in_queue: Histogram,
    pub(crate) at_nadeo: Histogram,
    pub(crate) history: Mutex<History>,
    /// In the order of [`Hit::ALL`].
    pub(super) hits: [AtomicU64; Hit::ALL.len()],
    /// Set once a tool has logged in to an OAuth API that the proxy has no application for.
    pub(crate) oauth_warning: OnceLock<String>,
}

#[derive(Default)]
pub(crate) struct History {
    pub(crate) totals: Totals,
    /// Bounded by the route table.
    pub(crate) by_route: HashMap<Series, RouteCount>,
    /// By route ID, and counted on arrival.
    pub(crate) asked_by_route: Vec<u64>,
    pub(crate) repeats: Repeats,
    /// Asked and sent in each second, oldest first.
    pub(crate) seconds: VecDeque<[u64; 2]>,
    /// Newest first.
    pub(crate) minutes: VecDeque<HashMap<Caller, Usage>>,
    /// Newest first.
    pub(crate) recent: VecDeque<Finished>,
    /// The last request that the queue or Nadeo let down.
    pub(crate) last_failure: Option<Failure>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Totals {
    pub(crate) asked: u64,
    pub(crate) saved_by_cache: u64,
    pub(crate) saved_by_sharing: u64,
    pub(crate) saved_by_merging: u64,
    pub(crate) refused: u64,
    pub(crate) failed: u64,
}

#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Series {
    route: Option<usize>,
    pub(crate) outcome: Outcome,
    /// The first digit.
    pub(crate) status_class: Option<u16>,
}

pub(crate) struct RouteCount {
    pub(crate) route: Option<Arc<Route>>,
    pub(crate) count: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    pub(crate) asked: u64,
    pub(crate) forwarded: u64,
}

pub(crate) struct Finished {
    pub(crate) ended: Instant,
    pub(crate) took: Duration,
    pub(crate) method: Method,
    pub(crate) path: String,
    pub(crate) caller: Caller,
    pub(crate) status: Option<StatusCode>,
    pub(crate) outcome: Outcome,
}

pub(crate) struct Failure {
    pub(crate) at: Instant,
    pub(crate) problem: String,
    outcome: Outcome,
}

#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub(super) waited: Duration,
    pub(super) at_nadeo: Duration,
}

impl Activity {
    pub(crate) fn new() -> Self {
        Self {
            in_queue: Histogram::new(BUCKET_SECONDS),
            at_nadeo: Histogram::new(BUCKET_SECONDS),
            history: Mutex::default(),
            hits: Default::default(),
            oauth_warning: OnceLock::new(),
        }
    }

    /// Cache hits, by what made each possible.
    pub(crate) fn hits(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Hit::ALL
            .into_iter()
            .map(|hit| (hit.name(), self.hits[hit as usize].load(Relaxed)))
    }

    pub(super) fn observe(&self, outcome: Outcome, timing: Option<Timing>) {
        let Some(timing) = timing else { return };
        self.in_queue.observe(timing.waited.as_secs_f64());
        if outcome == Outcome::Forwarded {
            self.at_nadeo.observe(timing.at_nadeo.as_secs_f64());
        }
    }

    /// Notes each second's counts, for ever.
    pub(crate) async fn sample(self: Arc<Self>, budget: Arc<Budget>) {
        let mut ticks = tokio::time::interval(Duration::from_secs(1));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut asked_before = 0;
        let mut sent_before = 0;
        for second in (1..=60).cycle() {
            ticks.tick().await;
            let mut history = self.history.lock();
            let asked = history.totals.asked;
            let sent = budget.slots_used.load(Relaxed);
            if history.seconds.len() == MINUTES * 60 {
                history.seconds.pop_front();
            }
            history
                .seconds
                .push_back([asked - asked_before, sent - sent_before]);
            asked_before = asked;
            sent_before = sent;
            if second == 60 {
                history.minutes.truncate(MINUTES - 1);
                history.minutes.push_front(HashMap::default());
            }
        }
    }
}

impl History {
    pub(super) fn count_arrival(&mut self, route: &Route, caller: &Caller) {
        if self.asked_by_route.len() <= route.id {
            self.asked_by_route.resize(route.id + 1, 0);
        }
        self.asked_by_route[route.id] += 1;
        self.count_asked(caller);
    }

    fn count_asked(&mut self, caller: &Caller) {
        self.totals.asked += 1;
        self.usage(caller).asked += 1;
    }

    pub(super) fn count(
        &mut self,
        route: Option<&Arc<Route>>,
        request: &Finished,
        problem: Option<String>,
    ) {
        let outcome = request.outcome;
        self.totals.count(outcome);
        let series = Series {
            route: route.map(|route| route.id),
            outcome,
            status_class: request.status.map(|status| status.as_u16() / 100),
        };
        let first = || RouteCount {
            route: route.cloned(),
            count: 0,
        };
        self.by_route.entry(series).or_insert_with(first).count += 1;

        // One with a route was counted when it arrived.
        if route.is_none() {
            self.count_asked(&request.caller);
        }
        match (outcome, problem) {
            (Outcome::Throttled | Outcome::Failed, Some(problem)) => {
                self.last_failure = Some(Failure {
                    at: request.ended,
                    problem,
                    outcome,
                });
            }
            (Outcome::Forwarded, _) => {
                self.usage(&request.caller).forwarded += 1;
                self.last_failure
                    .take_if(|failure| failure.outcome == Outcome::Failed);
            }
            _ => {}
        }
    }

    pub(super) fn remember(&mut self, request: Finished) {
        self.recent.truncate(RECENT - 1);
        self.recent.push_front(request);
    }

    fn usage(&mut self, caller: &Caller) -> &mut Usage {
        if self.minutes.is_empty() {
            self.minutes.push_front(HashMap::default());
        }
        let minute = &mut self.minutes[0];
        let has_room = minute.len() < CALLERS_A_MINUTE || minute.contains_key(caller);
        let name = if has_room {
            Arc::clone(caller)
        } else {
            "(others)".into()
        };
        minute.entry(name).or_default()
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
