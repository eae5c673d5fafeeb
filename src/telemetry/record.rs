//! One request, from its arrival to its line in the log.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::request::Parts;
use http::{Method, StatusCode};
use tokio::time::Instant;

use super::activity::{Activity, Finished, Timing};
use super::outcome::Outcome;
use super::repeats::Url;
use crate::budget::Caller;
use crate::nadeo::Route;
use crate::reuse::Source;
use crate::upstream::Call;

const MAX_PATH: usize = 200;
const MAX_METHOD: usize = 16;
/// Log filters name this.
const LOG_TARGET: &str = "nadeo_proxy::admin::visit";

pub(crate) struct RequestRecord<'a> {
    activity: &'a Activity,
    pub(crate) caller: Caller,
    pub(crate) outcome: Outcome,
    pub(crate) status: Option<StatusCode>,
    /// A player's own traffic is counted, but leaves no other trace.
    unlogged: bool,
    route: Option<&'a Arc<Route>>,
    /// Set if a rule could cache the answer, and none does.
    live_url: Option<Url>,
    method: Method,
    /// Without the query, which is where callers put what should not be logged.
    path: String,
    began: Instant,
    timing: Option<Timing>,
    problem: Option<String>,
}

impl<'a> RequestRecord<'a> {
    pub(crate) fn begin(activity: &'a Activity, head: &Parts, caller: Caller) -> Self {
        let method = if head.method.as_str().len() <= MAX_METHOD {
            head.method.clone()
        } else {
            Method::from_bytes(b"OTHER").unwrap_or_default()
        };
        Self {
            activity,
            caller,
            outcome: Outcome::HungUp,
            status: None,
            unlogged: false,
            route: None,
            live_url: None,
            method,
            path: printable_path(head),
            began: Instant::now(),
            timing: None,
            problem: None,
        }
    }

    /// Counted now and not at the end, so that the status shows demand ahead of the queue.
    pub(crate) fn set_route(&mut self, route: &'a Arc<Route>) {
        self.route = Some(route);
        self.activity
            .history
            .lock()
            .count_arrival(route, &self.caller);
    }

    pub(crate) fn set_call(&mut self, call: &Call) {
        self.unlogged = call.personal;
        if call.method == Method::GET && !call.personal && call.route.terms.cache.is_zero() {
            self.live_url = Some(Url::of(call.target.as_str()));
        }
    }

    /// Returns the time spent waiting: all that was not spent at Nadeo.
    pub(crate) fn served(&mut self, source: Source, at_nadeo: Duration) -> Duration {
        self.outcome = match source {
            Source::Nadeo => Outcome::Forwarded,
            Source::Cache(hit) => {
                self.activity.hits[hit as usize].fetch_add(1, Relaxed);
                Outcome::Cached
            }
            Source::Stale => Outcome::Stale,
            Source::Shared => Outcome::Shared,
            Source::Merged => Outcome::Merged,
        };
        let waited = self.began.elapsed().saturating_sub(at_nadeo);
        if self.outcome != Outcome::Cached {
            self.timing = Some(Timing { waited, at_nadeo });
        }
        waited
    }

    pub(crate) fn failed(&mut self, outcome: Outcome, why: &impl Display) {
        self.outcome = outcome;
        self.problem = Some(why.to_string());
    }
}

fn printable_path(head: &Parts) -> String {
    let path = if head.method == Method::CONNECT {
        head.uri.host().unwrap_or_default()
    } else {
        head.uri.path()
    };
    let path = &path[..path.floor_char_boundary(MAX_PATH)];
    // A URI's ASCII holds no control character.
    if path.is_ascii() {
        path.to_owned()
    } else {
        path.replace(char::is_control, "?")
    }
}

impl Drop for RequestRecord<'_> {
    fn drop(&mut self) {
        let path = self.path.as_str();
        let status = self.status.map(|status| status.as_u16());
        if self.outcome == Outcome::Own {
            // Probes and the status page would drown everything else.
            return tracing::debug!(target: LOG_TARGET, path, status, "own route");
        }
        let ended = Instant::now();
        let took = ended - self.began;
        if !self.unlogged {
            tracing::info!(
                target: LOG_TARGET,
                method = %self.method,
                path,
                status,
                outcome = %self.outcome.name(),
                ms = took.as_millis() as u64,
                queue_ms = self.timing.map(|timing| timing.waited.as_millis() as u64),
                caller = &*self.caller,
                problem = self.problem.as_deref(),
                "request"
            );
        }
        let finished = Finished {
            ended,
            took,
            method: self.method.clone(),
            path: std::mem::take(&mut self.path),
            caller: Arc::clone(&self.caller),
            status: self.status,
            outcome: self.outcome,
        };
        self.activity.observe(self.outcome, self.timing);
        let mut history = self.activity.history.lock();
        history.count(self.route, &finished, self.problem.take());
        if let (Some(route), Some(url)) = (self.route, self.live_url)
            && self.outcome == Outcome::Forwarded
            && self.status == Some(StatusCode::OK)
        {
            history.repeats.count(route, url, &finished.path, ended);
        }
        if !self.unlogged {
            history.remember(finished);
        }
    }
}
