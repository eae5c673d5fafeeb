//! Who waits now, and who has asked and cost what in the last minutes.

use std::cmp::Reverse;
use std::collections::HashMap;

use serde::Serialize;

use crate::budget::{Budget, Caller};
use crate::telemetry::History;

#[derive(Default, Serialize)]
pub(super) struct CallerRow {
    name: Caller,
    waiting: usize,
    pub(super) asked: u64,
    forwarded: u64,
    sent: u64,
    pub(super) hung_up: u64,
}

/// The totals of the same minutes.
#[derive(Serialize)]
pub(super) struct LastMinutes {
    asked: u64,
    hung_up: u64,
    sent: u64,
    logins: u64,
    probes: u64,
}

/// The heaviest come first.
pub(super) fn rows(budget: &Budget, history: &History) -> Vec<CallerRow> {
    let mut by_name = HashMap::<Caller, CallerRow>::new();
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
        .map(|(name, row)| CallerRow { name, ..row })
        .collect();
    rows.sort_by_key(|row| {
        (
            Reverse((row.waiting, row.sent, row.asked)),
            row.name.clone(),
        )
    });
    rows
}

impl LastMinutes {
    pub(super) fn of(budget: &Budget, all: &[CallerRow]) -> Self {
        let spending = budget.spending();
        Self {
            asked: all.iter().map(|row| row.asked).sum(),
            hung_up: all.iter().map(|row| row.hung_up).sum(),
            sent: spending.total.lately(),
            logins: spending.logins.lately(),
            probes: spending.probes.lately(),
        }
    }
}
