//! Who waits now, and who has asked and cost what in the last minutes.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::report::{Caller, LastMinutes};
use crate::budget::{self, Budget};
use crate::telemetry::History;

/// The heaviest come first.
pub(super) fn rows(budget: &Budget, history: &History) -> Vec<Caller> {
    let mut by_name = HashMap::<budget::Caller, Caller>::new();
    for (caller, waiting) in budget.waiting_by_caller() {
        by_name.entry(caller).or_default().waiting = waiting;
    }
    for (caller, usage) in history.minutes.iter().flatten() {
        let row = by_name.entry(caller.clone()).or_default();
        row.asked += usage.asked;
        row.forwarded += usage.forwarded;
        row.hung_up += usage.hung_up;
    }
    for (caller, spending) in budget.spending().by_caller() {
        let sent = spending.sent.lately();
        if sent > 0 {
            by_name.entry(caller.clone()).or_default().sent = sent;
        }
    }
    let mut rows: Vec<_> = by_name
        .into_iter()
        .map(|(name, row)| Caller { name, ..row })
        .collect();
    rows.sort_by_key(|row| {
        (
            Reverse((row.waiting, row.sent, row.asked)),
            row.name.clone(),
        )
    });
    rows
}

pub(super) fn totals(budget: &Budget, all: &[Caller]) -> LastMinutes {
    let spending = budget.spending();
    LastMinutes {
        asked: all.iter().map(|row| row.asked).sum(),
        hung_up: all.iter().map(|row| row.hung_up).sum(),
        sent: spending.total.lately(),
        logins: spending.logins.lately(),
        probes: spending.probes.lately(),
    }
}
