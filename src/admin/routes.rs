//! Where the budget has gone since the start.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::state::Admin;
use crate::nadeo::{Api, Route};
use crate::telemetry::Outcome;

#[derive(Clone, Serialize)]
pub(crate) struct RouteCost {
    /// The metrics' label.
    pub(crate) route: Arc<str>,
    pub(crate) asked: u64,
    pub(crate) sent: u64,
}

impl RouteCost {
    pub(crate) fn new(label: &Arc<str>) -> Self {
        Self {
            route: Arc::clone(label),
            asked: 0,
            sent: 0,
        }
    }
}

impl Admin {
    /// The heaviest come first. A route may have been sent and never asked, as when one map goes out as a list.
    pub(crate) fn route_costs(&self) -> Vec<RouteCost> {
        let mut by_label = BTreeMap::new();
        let mut add = |route: &Route, asked: u64, sent: u64| {
            if is_for_players(route) {
                return;
            }
            let cost = by_label.entry(Arc::clone(&route.template));
            let cost = cost.or_insert_with_key(RouteCost::new);
            cost.asked += asked;
            cost.sent += sent;
        };
        for route in self.routes.all() {
            add(route, 0, self.upstream.sent_on(route));
        }
        for (series, counted) in &self.activity.history.lock().by_route {
            // A login that is answered here is for none of Nadeo's routes.
            if let Some(route) = &counted.route
                && series.outcome != Outcome::StandIn
            {
                add(route, counted.count, 0);
            }
        }
        let mut costs: Vec<_> = by_label.into_values().collect();
        costs.retain(|cost| cost.asked + cost.sent > 0);
        costs.sort_by_key(|cost| Reverse((cost.sent, cost.asked)));
        costs
    }
}

/// A player's own traffic is counted in the totals, and leaves no other trace in the status.
fn is_for_players(route: &Route) -> bool {
    route.api == Api::OAuth
        && (route.template.starts_with("/api/user") || &*route.template == "/api/access_token")
}
