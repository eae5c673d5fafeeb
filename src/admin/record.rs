//! One request, from its arrival to its line in the log.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;
use http::{Method, StatusCode};
use tokio::time::Instant;

use super::Activity;
use crate::budget::Caller;
use crate::nadeo::Route;
use crate::reuse::Source;

const MAX_PATH: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Outcome {
    Forwarded,
    Cached,
    Stale,
    Shared,
    Merged,
    StandIn,
    Tunnel,
    /// One of the proxy's own routes.
    Own,
    /// By the guard.
    Refused,
    /// By the queue.
    Throttled,
    /// For want of a token, or at shutdown.
    Unavailable,
    /// Nadeo could not be reached, broke off or stayed silent.
    Failed,
    HungUp,
}

impl Outcome {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Forwarded => "forwarded",
            Self::Cached => "cached",
            Self::Stale => "stale",
            Self::Shared => "shared",
            Self::Merged => "merged",
            Self::StandIn => "stand_in",
            Self::Tunnel => "tunnel",
            Self::Own => "own",
            Self::Refused => "refused",
            Self::Throttled => "throttled",
            Self::Unavailable => "unavailable",
            Self::Failed => "failed",
            Self::HungUp => "hung_up",
        }
    }
}

pub(crate) struct RequestRecord<'a> {
    activity: &'a Activity,
    pub(crate) caller: Caller,
    pub(super) route: Option<Arc<Route>>,
    pub(crate) outcome: Outcome,
    pub(crate) status: Option<StatusCode>,
    /// A player's own traffic is counted, but leaves no other trace.
    pub(crate) unlogged: bool,
    pub(super) method: Method,
    /// Without the query, which is where callers put what should not be logged.
    pub(super) path: String,
    pub(super) began: Instant,
    /// In the queue and at Nadeo, if it got that far.
    pub(super) timing: Option<(Duration, Duration)>,
    pub(super) problem: Option<String>,
}

impl Activity {
    pub(crate) fn begin(&self, head: &Parts, caller: Caller) -> RequestRecord<'_> {
        let path = if head.method == Method::CONNECT {
            head.uri.host().unwrap_or_default()
        } else {
            head.uri.path()
        };
        let is_usual = head.method.as_str().len() <= 16;
        RequestRecord {
            activity: self,
            caller,
            route: None,
            outcome: Outcome::HungUp,
            status: None,
            unlogged: false,
            method: if is_usual {
                head.method.clone()
            } else {
                Method::from_bytes(b"OTHER").unwrap_or_default()
            },
            path: path[..path.floor_char_boundary(MAX_PATH)].replace(char::is_control, "?"),
            began: Instant::now(),
            timing: None,
            problem: None,
        }
    }
}

impl RequestRecord<'_> {
    /// Counted now and not at the end, so that the status shows demand ahead of the queue.
    pub(crate) fn set_route(&mut self, route: &Arc<Route>) {
        self.route = Some(Arc::clone(route));
        self.activity.log.lock().count_asked(&self.caller);
    }

    /// Returns the time spent waiting: all that was not spent at Nadeo.
    pub(crate) fn served(&mut self, source: Source, at_nadeo: Duration) -> Duration {
        self.outcome = match source {
            Source::Nadeo => Outcome::Forwarded,
            Source::Cache => Outcome::Cached,
            Source::Stale => Outcome::Stale,
            Source::Shared => Outcome::Shared,
            Source::Merged => Outcome::Merged,
        };
        let waited = self.began.elapsed().saturating_sub(at_nadeo);
        self.timing = (source != Source::Cache).then_some((waited, at_nadeo));
        waited
    }

    pub(crate) fn failed(&mut self, outcome: Outcome, why: &impl Display) {
        self.outcome = outcome;
        self.problem = Some(why.to_string());
    }
}

impl Drop for RequestRecord<'_> {
    fn drop(&mut self) {
        let (path, status) = (
            self.path.as_str(),
            self.status.map(|status| status.as_u16()),
        );
        if self.outcome == Outcome::Own {
            // Probes and the status page would drown everything else.
            return tracing::debug!(path, status, "own route");
        }
        let took = self.began.elapsed();
        if !self.unlogged {
            tracing::info!(
                method = %self.method,
                path,
                status,
                outcome = %self.outcome.name(),
                ms = took.as_millis() as u64,
                queue_ms = self.timing.map(|(waited, _)| waited.as_millis() as u64),
                caller = &*self.caller,
                problem = self.problem.as_deref(),
                "request"
            );
        }
        self.activity.record(self, took);
    }
}
