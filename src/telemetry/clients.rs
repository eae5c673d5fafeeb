//! What each client has asked and been refused. What it cost is in the budget's count.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use http::{Method, StatusCode};
use tokio::time::Instant;

use crate::budget::{MAX_CLIENTS, OTHERS, Spending};

/// Stands for whoever showed no known key, or was refused before a key was looked for.
pub(crate) const UNKNOWN_CLIENT: &str = "(unknown)";

/// Since the start. A request counts when it ends, as a login shows its key only in its body.
#[derive(Default)]
pub(crate) struct ClientHistory(HashMap<String, ClientActivity>);

#[derive(Default)]
struct ClientActivity {
    asked: u64,
    refused: u64,
    last_refusal: Option<Refusal>,
}

pub(crate) struct Refusal {
    pub(crate) at: Instant,
    pub(crate) method: Method,
    pub(crate) path: String,
    pub(crate) status: Option<StatusCode>,
    /// What the client was told.
    pub(crate) problem: Arc<str>,
    /// `exec` and `get` ask for the status at each start, which must not hide a refusal that matters.
    pub(super) is_own_route: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct ClientTotals {
    pub(crate) asked: u64,
    pub(crate) sent: u64,
    pub(crate) refused: u64,
}

impl ClientHistory {
    pub(super) fn count(&mut self, client: Option<&str>, refusal: Option<Refusal>) {
        let name = client.unwrap_or(UNKNOWN_CLIENT);
        if let Some(activity) = self.0.get_mut(name) {
            return activity.count(refusal);
        }
        let name = if self.0.len() < MAX_CLIENTS {
            name
        } else {
            OTHERS
        };
        self.0.entry(name.to_owned()).or_default().count(refusal);
    }

    /// Of every client that has asked or cost anything.
    pub(crate) fn totals(&self, spending: &Spending) -> BTreeMap<String, ClientTotals> {
        let mut totals = BTreeMap::<String, ClientTotals>::new();
        for (name, activity) in &self.0 {
            let total = totals.entry(name.clone()).or_default();
            total.asked = activity.asked;
            total.refused = activity.refused;
        }
        for (name, sent) in &spending.by_client {
            totals.entry(name.clone()).or_default().sent = *sent;
        }
        totals
    }

    pub(crate) fn last_refusal(&self, client: &str) -> Option<&Refusal> {
        self.0.get(client)?.last_refusal.as_ref()
    }
}

impl ClientActivity {
    fn count(&mut self, refusal: Option<Refusal>) {
        self.asked += 1;
        let Some(refusal) = refusal else { return };
        self.refused += 1;
        let last = self.last_refusal.as_ref();
        if !refusal.is_own_route || last.is_none_or(|last| last.is_own_route) {
            self.last_refusal = Some(refusal);
        }
    }
}
