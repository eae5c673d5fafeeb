//! What answers have shown of each token, and of each route's own 401s. No I/O.
//!
//! Routes are named by [`Call::route_hash`](crate::upstream::Call).

use foldhash::HashMap;
use tokio::time::Instant;

use super::outage::PROBE_INTERVAL;
use crate::nadeo::Audience;
use crate::tokens::Serial;

const MAX_ROUTES: usize = 2048;

/// Requests are numbered as they leave, so that an answer counts only against those before it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RequestNumber(pub(super) u64);

#[derive(Default)]
pub(super) struct TokenEvidence {
    /// By audience: the last request that worked, and when.
    worked: [Option<(RequestNumber, Instant)>; 3],
    /// By audience: the last request to leave before its token was judged bad.
    rejected: [RequestNumber; 3],
    routes: HashMap<u64, RouteEvidence>,
}

#[derive(Default)]
pub(super) struct RouteEvidence {
    pub(super) has_worked: bool,
    /// A good token, to which it answered 401.
    pub(super) own_401: Option<Serial>,
}

impl TokenEvidence {
    pub(super) fn route(&mut self, route: u64) -> &mut RouteEvidence {
        if self.routes.len() >= MAX_ROUTES {
            self.routes.clear();
        }
        self.routes.entry(route).or_default()
    }

    /// Returns whether the request left after the token was last judged bad.
    pub(super) fn on_success(
        &mut self,
        audience: Audience,
        route: u64,
        number: RequestNumber,
        now: Instant,
    ) -> bool {
        self.route(route).has_worked = true;
        let worked = &mut self.worked[audience as usize];
        *worked = (*worked).max(Some((number, now)));
        number > self.rejected[audience as usize]
    }

    pub(super) fn on_rejection(&mut self, audience: Audience, last_sent: RequestNumber) {
        self.rejected[audience as usize] = last_sent;
    }

    /// Whether request `number` got its 401 in spite of a good token. A route that has only ever
    /// answered 401 is believed for a while, so that a scan of it stays cheap.
    pub(super) fn clears(
        &mut self,
        audience: Audience,
        token: Serial,
        route: u64,
        number: RequestNumber,
        now: Instant,
    ) -> bool {
        let Some((worked, at)) = self.worked[audience as usize] else {
            return false;
        };
        let route = self.route(route);
        let is_closed = route.own_401 == Some(token) && !route.has_worked;
        worked > number || (is_closed && now - at < PROBE_INTERVAL)
    }
}
