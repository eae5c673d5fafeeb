//! What each client has asked, cost and been refused since the start.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::report::{self, Client, ClientKind};
use super::state::Admin;
use crate::budget::{OTHERS, OWNER};
use crate::clients::{Role, Roster};
use crate::telemetry::{ClientTotals, History, Refusal, UNKNOWN_CLIENT};

/// With those that have asked for nothing yet.
pub(super) fn totals(admin: &Admin, history: &History) -> BTreeMap<String, ClientTotals> {
    let mut totals = history.clients.totals(&admin.budget.spending());
    totals.entry(OWNER.into()).or_default();
    for client in admin.clients.current().named() {
        totals.entry(client.name().to_string()).or_default();
    }
    totals
}

/// The heaviest come first.
pub(super) fn rows(admin: &Admin, history: &History) -> Vec<Client> {
    let roster = admin.clients.current();
    let mut totals = Vec::from_iter(totals(admin, history));
    totals.sort_by_key(|(_, totals)| Reverse((totals.sent, totals.asked)));
    let row = |(name, totals): (String, ClientTotals)| Client {
        kind: kind(&roster, &name),
        asked: totals.asked,
        sent: totals.sent,
        refused: totals.refused,
        last_refusal: history.clients.last_refusal(&name).map(refusal),
        name,
    };
    totals.into_iter().map(row).collect()
}

fn kind(roster: &Roster, name: &str) -> ClientKind {
    let client = roster.named().find(|client| **client.name() == *name);
    match client.map(|client| client.settings.role) {
        Some(Role::Public) => ClientKind::Public,
        Some(_) => ClientKind::Key,
        None if name == OWNER => ClientKind::Owner,
        None if name == UNKNOWN_CLIENT || name == OTHERS => ClientKind::Other,
        None => ClientKind::Removed,
    }
}

fn refusal(refusal: &Refusal) -> report::Refusal {
    report::Refusal {
        seconds_ago: refusal.at.elapsed().as_secs(),
        method: refusal.method.to_string(),
        path: refusal.path.clone(),
        status: refusal.status.map(|status| status.as_u16()),
        problem: refusal.problem.clone(),
    }
}
