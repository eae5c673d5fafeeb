//! What Nadeo's answers have shown of each API, route and token. No I/O.
//!
//! Requests are numbered as they leave, so that an answer counts only against those before it.

use std::time::Duration;

use foldhash::HashMap;
use http::{Response, StatusCode};
use tokio::time::Instant;

use super::call::{Call, UpstreamError};
use crate::budget::{Cause, Destination, Hold, MAX_PAUSE, Scope};
use crate::nadeo::{Api, Origin};
use crate::wire::{self, Body, WireError};

/// In a row. Fewer raise no question, since private clubs and unknown maps fail honestly.
const MANY_FAILURES: u32 = 5;
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(64);
const MAX_ROUTES: usize = 2048;
/// When this many routes have failed, the others get no try of their own.
const MANY_ROUTES: usize = 16;
/// While its API is down, a route gets a try this often, in case the controls are closed to us.
const ROUTE_RETRY: Duration = Duration::from_mins(5);

#[derive(Default)]
pub(super) struct Evidence {
    /// The number of the last request to leave, and the highest that was answered.
    pub(super) sent: u64,
    pub(super) answered: u64,
    /// Unless something was answered since.
    last_429: Option<Instant>,
    pub(super) apis: [ApiNotes; 4],
    /// By audience.
    pub(super) tokens: [TokenNotes; 3],
    routes: HashMap<u64, RouteNotes>,
}

#[derive(Default)]
pub(super) struct ApiNotes {
    /// Since the last good answer: how many requests failed, and when on each route.
    failures: u32,
    failed_routes: Vec<(u64, Instant)>,
    /// The last wait that a 503 asked for.
    pub(super) retry_at: Option<Instant>,
    /// While the API is down: how it fails, and when the next control is due.
    pub(super) outage: Option<(Cause, Instant)>,
    /// The target of the last GET that worked, and its number.
    pub(super) known_good: (String, u64),
}

#[derive(Default)]
pub(super) struct TokenNotes {
    /// The last request that worked, and when.
    pub(super) worked: Option<(u64, Instant)>,
    /// The last request to leave before the token was judged bad.
    pub(super) rejected: u64,
}

#[derive(Default)]
pub(super) struct RouteNotes {
    pub(super) has_worked: bool,
    /// The serial of a good token, to which it answered 401.
    pub(super) own_401: u64,
    /// The last request to leave before its run of 429s began, and when the latest came.
    throttled: Option<(u64, Instant)>,
}

/// `None` if the API did its job, or the request never reached it.
pub(super) fn failure(result: &Result<Response<Body>, UpstreamError>) -> Option<Cause> {
    let response = match result {
        Ok(response) => response,
        Err(UpstreamError::Wire(WireError::Silent)) => return Some(Cause::Silence),
        Err(UpstreamError::Wire(WireError::BrokeOff(_) | WireError::Unprocessed(_))) => {
            return Some(Cause::NoConnection);
        }
        Err(_) => return None,
    };
    match response.status() {
        status if status == StatusCode::FORBIDDEN || status.is_server_error() => {
            Some(Cause::Status(status.as_u16()))
        }
        StatusCode::OK if wire::is_web_page(response.headers()) => Some(Cause::WebPage),
        _ => None,
    }
}

impl Evidence {
    pub(super) fn number_request(&mut self) -> u64 {
        self.sent += 1;
        self.sent
    }

    pub(super) fn route(&mut self, to: Destination) -> &mut RouteNotes {
        if self.routes.len() >= MAX_ROUTES {
            self.routes.clear();
        }
        self.routes.entry(to.route).or_default()
    }

    /// Whether others were answered since the route's 429s began, and the wait if Nadeo names none.
    pub(super) fn on_429(&mut self, to: Destination, now: Instant) -> (bool, Duration) {
        let run = self.route(to).throttled;
        let run = run.filter(|(_, last)| now - *last < 2 * MAX_PAUSE);
        let (first, last) = run.unwrap_or((self.sent, now));
        self.route(to).throttled = Some((first, now));
        let is_own = self.answered > first;
        let last = if is_own {
            last
        } else {
            self.last_429.replace(now).unwrap_or(now)
        };
        (is_own, (2 * (now - last)).clamp(FIRST_PAUSE, LONGEST_PAUSE))
    }

    pub(super) fn on_answer(&mut self, to: Destination, number: u64) {
        self.answered = self.answered.max(number);
        self.last_429 = None;
        self.route(to).throttled = None;
        let api = &mut self.apis[to.api as usize];
        api.retry_at = None;
        api.failures = 0;
        api.failed_routes.clear();
        api.outage = None;
    }

    /// Returns whether the request left after the token was last judged bad.
    pub(super) fn on_success(
        &mut self,
        call: &Call,
        to: Destination,
        number: u64,
        now: Instant,
    ) -> bool {
        self.route(to).has_worked = true;
        let target = call.target.as_str();
        if to.is_get && call.origin != Origin::Files && target != to.api.probe_target() {
            let known_good = &mut self.apis[to.api as usize].known_good;
            target.clone_into(&mut known_good.0);
            known_good.1 = number;
        }
        let token = &mut self.tokens[to.api.audience() as usize];
        token.worked = token.worked.max(Some((number, now)));
        number > token.rejected
    }
}

impl ApiNotes {
    pub(super) fn on_failure(&mut self, route: u64, now: Instant) {
        self.failures = self.failures.saturating_add(1);
        self.failed_routes.retain(|(other, _)| *other != route);
        self.failed_routes.insert(0, (route, now));
        self.failed_routes.truncate(MANY_ROUTES);
    }

    pub(super) fn keeps_failing(&self) -> bool {
        self.failures >= MANY_FAILURES
    }

    /// What waits while the API is down: the routes that have failed, and all that may write.
    pub(super) fn holds(&mut self, api: Api, now: Instant) -> Vec<Hold> {
        let Some((cause, until)) = self.outage else {
            return Vec::new();
        };
        self.failed_routes
            .retain(|(_, failed)| now - *failed < ROUTE_RETRY);
        let rest = if self.failed_routes.len() < MANY_ROUTES {
            Scope::AllButGet
        } else {
            Scope::Api
        };
        let routes = self
            .failed_routes
            .iter()
            .map(|(route, _)| Scope::Route(*route));
        let hold = |scope| Hold {
            api,
            scope,
            cause,
            is_asked: false,
            until,
        };
        routes.chain([rest]).map(hold).collect()
    }
}
