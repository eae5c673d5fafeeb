//! Notes each second's counts for the page's graph, and ends each minute.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior};

use super::activity::{Activity, Second};
use super::clients::{ClientTotals, UNKNOWN_CLIENT};
use super::record::LOG_TARGET;
use crate::budget::{Budget, OWNER};

/// Timers run late, so a pace that has eased can show a little less than all of the burst used.
const EASED: f64 = 0.99;

/// Runs for ever.
pub(crate) async fn sample(activity: Arc<Activity>, budget: Arc<Budget>) {
    let mut ticks = tokio::time::interval(Duration::from_secs(1));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let mut before = Second::default();
    let mut logged = BTreeMap::new();
    for second in (1..=60).cycle() {
        ticks.tick().await;
        let limit = limit_now(&budget);
        let mut history = activity.history.lock();
        let mut spending = budget.spending();
        let now = Second {
            asked: history.totals.asked,
            sent: spending.total.ever,
            limit,
        };
        history.add_second(Second {
            asked: now.asked - before.asked,
            sent: now.sent - before.sent,
            // If it changed within the second, the higher one held for a part of it.
            limit: limit.map(|limit| limit.max(before.limit.unwrap_or(0.0))),
        });
        before = now;
        if second == 60 {
            history.begin_minute();
            spending.begin_minute();
            let totals = history.clients.totals(&spending);
            log_clients(&totals, &logged);
            logged = totals;
        }
    }
}

fn limit_now(budget: &Budget) -> Option<f64> {
    let pace = budget.forecast();
    let now = Instant::now();
    let rate = pace.rate?;
    Some(if now < pace.pause_ends {
        0.0
    } else if pace.burst_used(now) > EASED {
        rate.sustained
    } else {
        rate.peak
    })
}

/// A request's own line cannot say what it cost, since requests are shared and sent again.
fn log_clients(now: &BTreeMap<String, ClientTotals>, before: &BTreeMap<String, ClientTotals>) {
    for (client, now) in now {
        let before = before.get(client).copied().unwrap_or_default();
        if *now != before && client != OWNER && client != UNKNOWN_CLIENT {
            tracing::info!(
                target: LOG_TARGET,
                client,
                asked = now.asked - before.asked,
                sent = now.sent - before.sent,
                refused = now.refused - before.refused,
                "a client's last minute"
            );
        }
    }
}
