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
        let asked = self.asked_of_nadeo();
        let mut by_label = BTreeMap::new();
        for route in self.routes.all() {
            if !is_for_players(route) {
                let cost = by_label.entry(Arc::clone(&route.template));
                let cost = cost.or_insert_with_key(RouteCost::new);
                cost.asked += asked.get(route.id).unwrap_or(&0);
                cost.sent += self.upstream.sent_on(route);
            }
        }
        let mut costs: Vec<_> = by_label.into_values().collect();
        costs.retain(|cost| cost.asked + cost.sent > 0);
        costs.sort_by_key(|cost| Reverse((cost.sent, cost.asked)));
        costs
    }

    /// By route ID, without the logins that were answered here.
    fn asked_of_nadeo(&self) -> Vec<u64> {
        let history = self.activity.history.lock();
        let mut asked = history.asked_by_route.clone();
        for (series, counted) in &history.by_route {
            if let Some(route) = &counted.route
                && series.outcome == Outcome::StandIn
            {
                asked[route.id] -= counted.count;
            }
        }
        asked
    }
}

/// A player's own traffic is counted in the totals, and leaves no other trace in the status.
fn is_for_players(route: &Route) -> bool {
    route.api == Api::OAuth
        && (route.template.starts_with("/api/user") || &*route.template == "/api/access_token")
}
