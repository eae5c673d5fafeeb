//! One request, from its arrival to its line in the log.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::request::Parts;
use http::{Method, StatusCode};
use tokio::time::Instant;

use super::activity::{Activity, Timing};
use super::clients::Refusal;
use super::failures::Asked;
use super::finished::{Content, Finished, printable};
use super::outcome::Outcome;
use crate::budget::{Caller, OWNER};
use crate::nadeo::Route;
use crate::reuse::{Served, Source, takes_routes_lifetime};
use crate::upstream::Call;

const MAX_METHOD: usize = 16;
/// Log filters name this.
pub(super) const LOG_TARGET: &str = "nadeo_proxy::admin::visit";

pub(crate) struct RequestRecord<'a> {
    activity: &'a Activity,
    pub(crate) caller: Caller,
    /// `None` if it showed no known key.
    pub(crate) client: Option<Arc<str>>,
    pub(crate) outcome: Outcome,
    pub(crate) status: Option<StatusCode>,
    /// A player's own traffic is counted, but leaves no other trace.
    unlogged: bool,
    /// One of the proxy's own routes has turned it down.
    failed_on_own_route: bool,
    route: Option<&'a Arc<Route>>,
    /// `None` for a player's own traffic too.
    asked: Option<Asked>,
    /// A rule could cache the answer, and none does.
    is_live: bool,
    content: Content,
    /// It failed for a cause that any route of its API shares, and that the status names by itself.
    pub(crate) has_wider_cause: bool,
    method: Method,
    /// Without the query, which is where callers put what should not be logged.
    path: String,
    began: Instant,
    timing: Option<Timing>,
    problem: Option<Arc<str>>,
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
            client: None,
            outcome: Outcome::HungUp,
            status: None,
            unlogged: false,
            failed_on_own_route: false,
            route: None,
            asked: None,
            is_live: false,
            content: Content::Plain,
            has_wider_cause: false,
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
        self.unlogged = call.uses_callers_auth;
        if self.unlogged {
            return;
        }
        let is_uncached = call.method == Method::GET && call.route.terms.cache.is_zero();
        self.is_live = is_uncached && takes_routes_lifetime(call);
        self.asked = Some(Asked {
            route_hash: call.route_hash(),
            api: call.api(),
            target: call.target.clone(),
        });
    }

    /// Returns the time spent waiting: all that was not spent at Nadeo.
    pub(crate) fn served(&mut self, served: &Served) -> Duration {
        let at_nadeo = served.at_nadeo;
        self.content = Content::of(served);
        self.outcome = match served.cache_status.source {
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
        self.failed_on_own_route = self.outcome == Outcome::Own;
        self.outcome = outcome;
        self.problem = Some(why.to_string().into());
    }

    fn refusal(&self, at: Instant) -> Option<Refusal> {
        if !matches!(self.outcome, Outcome::Refused | Outcome::Throttled) {
            return None;
        }
        Some(Refusal {
            at,
            method: self.method.clone(),
            path: if self.unlogged {
                String::new()
            } else {
                self.path.clone()
            },
            status: self.status,
            problem: self.problem.clone().unwrap_or_default(),
            is_own_route: self.failed_on_own_route,
        })
    }
}

fn printable_path(head: &Parts) -> String {
    let path = if head.method == Method::CONNECT {
        head.uri.host().unwrap_or_default()
    } else {
        head.uri.path()
    };
    printable(path)
}

impl Drop for RequestRecord<'_> {
    fn drop(&mut self) {
        let path = self.path.as_str();
        let status = self.status.map(|status| status.as_u16());
        if self.outcome == Outcome::Own {
            // Health checks and the status page would fill the log.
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
                client = self.client.as_deref().filter(|client| *client != OWNER),
                problem = self.problem.as_deref(),
                "request"
            );
        }
        let refusal = self.refusal(ended);
        let finished = Finished {
            ended,
            took,
            method: self.method.clone(),
            path: std::mem::take(&mut self.path),
            caller: Arc::clone(&self.caller),
            status: self.status,
            outcome: self.outcome,
            content: self.content,
        };
        self.activity.observe(self.outcome, self.timing);
        let mut history = self.activity.history.lock();
        history.count(self.route, &finished, self.problem.take());
        history.clients.count(self.client.as_deref(), refusal);
        match &self.asked {
            Some(asked) if self.has_wider_cause => {
                history.failing_routes.end(asked);
            }
            Some(asked) => history.failing_routes.count(asked, &finished),
            None => {}
        }
        if let (Some(route), Some(asked)) = (self.route, &self.asked)
            && self.is_live
            && self.outcome == Outcome::Forwarded
            && self.status == Some(StatusCode::OK)
        {
            let generation = self.activity.writes.generation(route);
            history
                .repeats
                .count(route, generation, &asked.target, ended);
        }
        if !self.unlogged {
            history.remember(finished);
        }
    }
}
