//! What has been asked lately, and by whom. Everything here has a bound.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use foldhash::HashMap;
use http::StatusCode;
use parking_lot::Mutex;
use prometheus_client::metrics::histogram::Histogram;
use tokio::time::Instant;

use super::clients::ClientHistory;
use super::failures::FailingRoutes;
use super::finished::Finished;
use super::outcome::{Outcome, is_failure};
use super::repeats::Repeats;
use crate::budget::{ByRoute, Caller, OTHERS, RECENT_MINUTES};
use crate::nadeo::Route;
use crate::reuse::Hit;
use crate::writes::Writes;

const RECENT: usize = 30;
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
    pub(super) writes: Arc<Writes>,
}

#[derive(Default)]
pub(crate) struct History {
    pub(crate) totals: Totals,
    /// Bounded by the route table.
    pub(crate) by_route: HashMap<Series, RouteCount>,
    /// Counted on arrival.
    pub(crate) asked_by_route: ByRoute,
    pub(crate) clients: ClientHistory,
    pub(crate) repeats: Repeats,
    pub(crate) failing_routes: FailingRoutes,
    /// Oldest first.
    pub(crate) seconds: VecDeque<Second>,
    /// Newest first.
    pub(crate) minutes: VecDeque<HashMap<Caller, CallerCounts>>,
    /// Newest first.
    pub(crate) recent: VecDeque<Finished>,
    /// The last request that the queue refused, or that failed at Nadeo.
    pub(crate) last_failure: Option<LastFailure>,
    pub(crate) last_hang_up: Option<Instant>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Second {
    pub(crate) asked: u64,
    pub(crate) sent: u64,
    /// Requests a second. `None` with no `rate`.
    pub(crate) limit: Option<f64>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) asked: u64,
    pub(crate) saved_by_cache: u64,
    pub(crate) saved_by_sharing: u64,
    pub(crate) saved_by_merging: u64,
    pub(crate) refused: u64,
    pub(crate) failed: u64,
    pub(crate) hung_up: u64,
    /// Answers with a status of 500 or more that came from Nadeo.
    pub(crate) nadeo_errors: u64,
    /// Its other failures.
    pub(crate) nadeo_refusals: u64,
    pub(crate) old_copies: u64,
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
pub(crate) struct CallerCounts {
    pub(crate) asked: u64,
    pub(crate) forwarded: u64,
    pub(crate) hung_up: u64,
}

pub(crate) struct LastFailure {
    pub(crate) at: Instant,
    pub(crate) problem: Arc<str>,
    outcome: Outcome,
}

#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub(super) waited: Duration,
    pub(super) at_nadeo: Duration,
}

impl Activity {
    pub(crate) fn new(writes: Arc<Writes>) -> Self {
        Self {
            in_queue: Histogram::new(BUCKET_SECONDS),
            at_nadeo: Histogram::new(BUCKET_SECONDS),
            history: Mutex::default(),
            hits: Default::default(),
            oauth_warning: OnceLock::new(),
            writes,
        }
    }

    /// Cache hits, by what made each possible.
    pub(crate) fn hits(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Hit::ALL
            .into_iter()
            .map(|hit| (hit.name(), self.hits[hit as usize].load(Relaxed)))
    }

    /// For the demo's reset. The counts stay.
    pub(crate) fn forget_failures(&self) {
        let mut history = self.history.lock();
        history.failing_routes = FailingRoutes::default();
        history.last_failure = None;
    }

    pub(super) fn observe(&self, outcome: Outcome, timing: Option<Timing>) {
        let Some(timing) = timing else { return };
        self.in_queue.observe(timing.waited.as_secs_f64());
        if outcome == Outcome::Forwarded {
            self.at_nadeo.observe(timing.at_nadeo.as_secs_f64());
        }
    }
}

impl History {
    pub(super) fn add_second(&mut self, second: Second) {
        if self.seconds.len() == RECENT_MINUTES * 60 {
            self.seconds.pop_front();
        }
        self.seconds.push_back(second);
    }

    pub(super) fn begin_minute(&mut self) {
        self.minutes.truncate(RECENT_MINUTES - 1);
        self.minutes.push_front(HashMap::default());
    }

    pub(super) fn count_arrival(&mut self, route: &Route, caller: &Caller) {
        self.asked_by_route.add(route.id);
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
        problem: Option<Arc<str>>,
    ) {
        let outcome = request.outcome;
        self.totals.count(outcome, request.status);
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
                self.last_failure = Some(LastFailure {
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
            (Outcome::HungUp, _) => {
                self.usage(&request.caller).hung_up += 1;
                self.last_hang_up = Some(request.ended);
            }
            _ => {}
        }
    }

    pub(super) fn remember(&mut self, request: Finished) {
        self.recent.truncate(RECENT - 1);
        self.recent.push_front(request);
    }

    fn usage(&mut self, caller: &Caller) -> &mut CallerCounts {
        if self.minutes.is_empty() {
            self.minutes.push_front(HashMap::default());
        }
        let minute = &mut self.minutes[0];
        let has_room = minute.len() < CALLERS_A_MINUTE || minute.contains_key(caller);
        let name = if has_room {
            Arc::clone(caller)
        } else {
            OTHERS.into()
        };
        minute.entry(name).or_default()
    }
}

impl Totals {
    fn count(&mut self, outcome: Outcome, status: Option<StatusCode>) {
        match outcome {
            Outcome::Cached => self.saved_by_cache += 1,
            Outcome::Shared => self.saved_by_sharing += 1,
            Outcome::Merged => self.saved_by_merging += 1,
            Outcome::Refused | Outcome::Throttled => self.refused += 1,
            Outcome::Unavailable | Outcome::Failed => self.failed += 1,
            Outcome::HungUp => self.hung_up += 1,
            Outcome::Stale => self.old_copies += 1,
            _ => {}
        }
        let is_from_nadeo = matches!(
            outcome,
            Outcome::Forwarded | Outcome::Shared | Outcome::Merged
        );
        match status.filter(|status| is_from_nadeo && is_failure(*status)) {
            Some(status) if status.is_server_error() => self.nadeo_errors += 1,
            Some(_) => self.nadeo_refusals += 1,
            None => {}
        }
    }
}
