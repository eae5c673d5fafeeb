//! The routes on which every request has failed lately. Health knows only of whole APIs.

use http::uri::PathAndQuery;
use http::{Method, StatusCode};
use tokio::time::Instant;

use super::finished::{Content, Finished, printable};
use super::outcome::{Outcome, is_failure};
use crate::nadeo::Api;

/// In a row. Fewer happen in any scan, since private clubs and unknown maps fail honestly.
const MANY_FAILURES: u64 = 10;
const MAX_ROUTES: usize = 64;

/// The route that failed last comes last.
#[derive(Default)]
pub(crate) struct FailingRoutes(Vec<FailingRoute>);

/// Since its last good answer.
pub(crate) struct FailingRoute {
    route_hash: u64,
    pub(crate) count: u64,
    /// Of the first failure.
    since: Instant,
    pub(crate) api: Api,
    pub(crate) method: Method,
    /// This and the rest are of the last request.
    pub(crate) path: String,
    pub(crate) failure: Failure,
    pub(crate) at: Instant,
}

/// What a request asked of Nadeo.
pub(super) struct Asked {
    /// See [`Call::route_hash`](crate::upstream::Call::route_hash).
    pub(super) route_hash: u64,
    pub(super) api: Api,
    pub(super) target: PathAndQuery,
}

pub(crate) enum Failure {
    Status(StatusCode),
    OldCopy,
    WebPage,
}

impl FailingRoute {
    fn is_for(&self, asked: &Asked) -> bool {
        self.route_hash == asked.route_hash
    }
}

impl FailingRoutes {
    pub(super) fn count(&mut self, asked: &Asked, request: &Finished) {
        let failure = match (request.outcome, request.status, request.content) {
            // These say nothing of the route.
            (Outcome::Refused | Outcome::Throttled, ..) | (_, None, _) => return,
            (.., Content::OldCopy) => Failure::OldCopy,
            (.., Content::WebPage) => Failure::WebPage,
            // A copy shows only that the route worked when it was fetched.
            (.., Content::Copy(age)) => {
                let has_worked_since = |route: &FailingRoute| age < request.ended - route.since;
                self.0
                    .retain(|route| !(route.is_for(asked) && has_worked_since(route)));
                return;
            }
            (_, Some(status), _) if is_failure(status) => Failure::Status(status),
            _ => {
                self.end(asked);
                return;
            }
        };
        let before = self.end(asked);
        let (count, since) = before.map_or((1, request.ended), |it| (it.count + 1, it.since));
        if self.0.len() == MAX_ROUTES {
            // A scan of made-up paths must not push out a route that keeps failing.
            let least = (0..MAX_ROUTES).min_by_key(|at| self.0[*at].count.min(MANY_FAILURES));
            self.0.remove(least.unwrap_or_default());
        }
        self.0.push(FailingRoute {
            route_hash: asked.route_hash,
            count,
            since,
            api: asked.api,
            path: printable(asked.target.path()),
            method: request.method.clone(),
            failure,
            at: request.ended,
        });
    }

    /// Forgets the route, and gives what was known of it.
    pub(super) fn end(&mut self, asked: &Asked) -> Option<FailingRoute> {
        let at = self.0.iter().position(|route| route.is_for(asked))?;
        Some(self.0.remove(at))
    }

    /// Those that have failed many times, from the one that failed last.
    pub(crate) fn persistent(&self) -> impl Iterator<Item = &FailingRoute> {
        let routes = self.0.iter().rev();
        routes.filter(|route| route.count >= MANY_FAILURES)
    }
}
