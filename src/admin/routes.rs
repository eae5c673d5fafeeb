//! Where the budget has gone since the start.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::report::{RouteCost, SentByLabel};
use super::state::Admin;
use crate::budget::ByRoute;
use crate::nadeo::{Api, Route};
use crate::telemetry::Outcome;

impl Admin {
    /// The heaviest come first. A route may have been sent and never asked, as when one map goes out as a list.
    pub(super) fn route_costs(&self) -> Vec<RouteCost> {
        let history = self.activity.history.lock();
        let spending = self.budget.spending();
        let mut by_label = BTreeMap::<Arc<str>, RouteCost>::new();
        for route in self.routes.all().iter().filter(|it| !is_for_players(it)) {
            let cost = by_label.entry(Arc::clone(&route.template)).or_default();
            let probes = spending.probes_by_route.get(route.id);
            cost.asked += history.asked_by_route.get(route.id);
            cost.sent += spending.by_route.get(route.id) + probes;
            cost.probes += probes;
        }
        // Logins that were answered here.
        for (series, counted) in &history.by_route {
            if series.outcome == Outcome::StandIn
                && let Some(route) = &counted.route
                && let Some(cost) = by_label.get_mut(&route.template)
            {
                cost.asked -= counted.count;
            }
        }
        let mut costs: Vec<_> = by_label
            .into_iter()
            .map(|(route, cost)| RouteCost { route, ..cost })
            .collect();
        costs.retain(|cost| cost.asked + cost.sent > 0);
        costs.sort_by_key(|cost| Reverse((cost.sent, cost.asked)));
        costs
    }

    pub(crate) fn sent_for_all(&self) -> SentByLabel {
        self.by_label(&self.budget.spending().by_route)
    }

    /// `None` if there are too many callers to know.
    pub(super) fn sent_for(&self, caller: &str) -> Option<SentByLabel> {
        let spending = self.budget.spending();
        match spending.by_caller().get(caller) {
            Some(caller) => Some(self.by_label(&caller.by_route)),
            None => spending.has_room_for_callers().then(SentByLabel::new),
        }
    }

    fn by_label(&self, counts: &ByRoute) -> SentByLabel {
        let mut sent = SentByLabel::new();
        for route in self.routes.all() {
            let label = if is_for_players(route) {
                "other".into()
            } else {
                Arc::clone(&route.template)
            };
            *sent.entry(label).or_default() += counts.get(route.id);
        }
        sent.retain(|_, sent| *sent > 0);
        sent
    }
}

/// A player's own traffic is counted in the totals, and leaves no other trace in the status.
fn is_for_players(route: &Route) -> bool {
    route.api == Api::OAuth
        && (route.template.starts_with("/api/user") || &*route.template == "/api/access_token")
}
