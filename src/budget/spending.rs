//! The one count of what has left for Nadeo. Each request is charged once, as it leaves.
//!
//! Logins and probes are the proxy's own. Any other request has a caller, a client and a route.

use std::cmp::Reverse;
use std::sync::Arc;

use foldhash::HashMap;

use super::payer::{Caller, Payer};

/// "Lately" is this minute and those before it, so many in all.
pub(crate) const RECENT_MINUTES: usize = 5;
/// Clients come and go with their file. Past this many names, the rest count as [`OTHERS`].
pub(crate) const MAX_CLIENTS: usize = 256;
pub(crate) const OTHERS: &str = "(others)";
/// More than the default pace can bring lately, beside the idle ones. The rest are only in the totals.
const MAX_CALLERS: usize = 1024;
/// Kept so that a tool which rests can still be told what its whole run cost.
const MAX_IDLE_CALLERS: usize = 256;

/// Why a request is sent. A route is named by its ID.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    /// Or a refresh of a token.
    Login,
    Probe {
        route: usize,
    },
    Request {
        route: usize,
    },
}

/// Since the start, unless it says otherwise.
#[derive(Default)]
pub(crate) struct Spending {
    pub(crate) total: RollingCount,
    pub(crate) logins: RollingCount,
    pub(crate) probes: RollingCount,
    /// Callers' requests that only refreshed the cache.
    pub(crate) refreshes: u64,
    pub(crate) by_client: HashMap<String, u64>,
    pub(crate) by_route: ByRoute,
    pub(crate) probes_by_route: ByRoute,
    by_caller: HashMap<Caller, CallerSpending>,
}

#[derive(Default)]
pub(crate) struct CallerSpending {
    pub(crate) sent: RollingCount,
    pub(crate) by_route: ByRoute,
    idle_minutes: usize,
}

/// A count that also knows its last minutes.
#[derive(Default)]
pub(crate) struct RollingCount {
    pub(crate) ever: u64,
    /// What it was when each of the minutes began, newest first.
    marks: [u64; RECENT_MINUTES],
}

/// A count for each route's ID.
#[derive(Clone, Default)]
pub(crate) struct ByRoute(Vec<u64>);

impl Spending {
    pub(super) fn charge(&mut self, purpose: Purpose, payer: Option<&Payer>) {
        self.total.ever += 1;
        match purpose {
            Purpose::Login => self.logins.ever += 1,
            Purpose::Probe { route } => {
                self.probes.ever += 1;
                self.probes_by_route.add(route);
            }
            Purpose::Request { route } => {
                self.by_route.add(route);
                if let Some(payer) = payer {
                    self.refreshes += u64::from(payer.is_refresh);
                    self.charge_client(payer.client());
                    self.charge_caller(&payer.caller, route);
                }
            }
        }
    }

    pub(crate) fn by_caller(&self) -> &HashMap<Caller, CallerSpending> {
        &self.by_caller
    }

    /// Whether a caller that is not listed has cost nothing.
    pub(crate) fn has_room_for_callers(&self) -> bool {
        self.by_caller.len() < MAX_CALLERS
    }

    pub(crate) fn begin_minute(&mut self) {
        for count in [&mut self.total, &mut self.logins, &mut self.probes] {
            count.begin_minute();
        }
        let mut idle = Vec::new();
        for (name, caller) in &mut self.by_caller {
            caller.sent.begin_minute();
            caller.idle_minutes += 1;
            if caller.sent.lately() == 0 {
                idle.push((Reverse(caller.idle_minutes), Arc::clone(name)));
            }
        }
        idle.sort_unstable();
        idle.truncate(idle.len().saturating_sub(MAX_IDLE_CALLERS));
        for (_, name) in idle {
            self.by_caller.remove(&name);
        }
    }

    fn charge_client(&mut self, client: &str) {
        if let Some(count) = self.by_client.get_mut(client) {
            *count += 1;
            return;
        }
        let name = if self.by_client.len() < MAX_CLIENTS {
            client
        } else {
            OTHERS
        };
        *self.by_client.entry(name.to_owned()).or_default() += 1;
    }

    fn charge_caller(&mut self, name: &Caller, route: usize) {
        if let Some(caller) = self.by_caller.get_mut(name) {
            caller.charge(route);
        } else if self.has_room_for_callers() {
            let caller = self.by_caller.entry(Arc::clone(name)).or_default();
            caller.charge(route);
        }
    }
}

impl CallerSpending {
    fn charge(&mut self, route: usize) {
        self.sent.ever += 1;
        self.by_route.add(route);
        self.idle_minutes = 0;
    }
}

impl RollingCount {
    pub(crate) fn lately(&self) -> u64 {
        self.ever - self.marks[RECENT_MINUTES - 1]
    }

    fn begin_minute(&mut self) {
        self.marks.rotate_right(1);
        self.marks[0] = self.ever;
    }
}

impl ByRoute {
    pub(crate) fn get(&self, route: usize) -> u64 {
        self.0.get(route).copied().unwrap_or(0)
    }

    pub(crate) fn add(&mut self, route: usize) {
        if self.0.len() <= route {
            self.0.resize(route + 1, 0);
        }
        self.0[route] += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::budget::Priority;

    fn charge(spending: &mut Spending, caller: &str) {
        let payer = Payer {
            caller: caller.into(),
            quota: None,
            priority: Priority::Normal,
            is_refresh: false,
        };
        spending.charge(Purpose::Request { route: 0 }, Some(&payer));
    }

    #[test]
    fn callers_have_a_bound_and_those_idle_for_longest_make_room() {
        let mut spending = Spending::default();
        for n in 0..2 * MAX_CALLERS {
            charge(&mut spending, &n.to_string());
        }
        assert_eq!(spending.by_caller.len(), MAX_CALLERS);
        assert_eq!(spending.total.lately(), 2 * MAX_CALLERS as u64);

        spending.begin_minute();
        charge(&mut spending, "7");
        for _ in 0..RECENT_MINUTES {
            spending.begin_minute();
        }
        assert_eq!(spending.by_caller.len(), MAX_IDLE_CALLERS);
        let kept = &spending.by_caller["7"].sent;
        assert_eq!((kept.ever, kept.lately()), (2, 0));
    }
}
