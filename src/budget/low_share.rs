//! The tenth of the slots that low priority gets while others want them all. No I/O.

use tokio::time::Instant;

use super::ledger::Urgency;
use super::pace::{Pace, Rate};

/// So many slots go to others between two of low priority.
const OTHERS: u32 = 9;

/// Since low priority began to wait, or last had a slot.
#[derive(Default)]
pub(super) struct LowShare {
    /// The slots that this process has given to others.
    passed_over: u32,
    /// Other processes' slots cannot be counted, so this is when they will have had nine.
    due: Option<Instant>,
}

impl LowShare {
    pub(super) fn is_owed(&self) -> bool {
        self.passed_over >= OTHERS
    }

    pub(super) fn pass_over(&mut self) {
        self.passed_over = OTHERS.min(self.passed_over + 1);
    }

    /// The slots that it takes while `others` leave.
    pub(super) fn slots_among(&self, others: usize) -> usize {
        (others + self.passed_over as usize) / OTHERS as usize
    }

    /// When and how a process that has only low priority asks for a slot.
    pub(super) fn demand(&mut self, pace: Pace, now: Instant) -> (Instant, Urgency) {
        let due = *self.due.get_or_insert_with(|| {
            let [gap, cost] =
                [Rate::gap, Rate::cost].map(|span| pace.rate.map(span).unwrap_or_default());
            // Just before the ninth, it finds its place behind whoever waits for that.
            let ninth = pace.wait(now, OTHERS - 1).saturating_sub(gap / 10);
            // By itself, it must not eat into the half of the burst that it leaves to others.
            now + ninth.max(cost)
        });
        if due <= now {
            return (now, Urgency::Normal);
        }
        (
            due.min(now + pace.spare_wait(now)),
            Urgency::SpareUntil(due),
        )
    }
}
