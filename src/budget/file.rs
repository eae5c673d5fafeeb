//! `pace.json`, which holds the [`Ledger`]. This is a released format: see docs/internals/formats.md.

use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::hold::Hold;
use super::ledger::Ledger;
use super::pace::MAX_PAUSE;
use crate::clock::Clock;

pub(super) const NAME: &str = "pace.json";
pub(super) const VERSION: u64 = 1;

/// Longer than any gap or debt that counts.
const MAX_SPAN: Duration = Duration::from_hours(24);

/// Spans are in microseconds from when it was written.
#[derive(Serialize, Deserialize)]
pub(super) struct Stored {
    version: u64,
    written: Stamp,
    /// Since the last slot.
    idle_us: u64,
    next_us: u64,
    debt_us: u64,
    pause_us: u64,
    holds: Vec<StoredHold>,
    line: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
struct StoredHold {
    /// A digest of whom it binds.
    way: u64,
    #[serde(flatten)]
    hold: Hold,
    left_us: u64,
}

/// When a file was written.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Stamp {
    unix_us: u64,
    uptime_us: Option<u64>,
}

impl Stored {
    pub(super) fn new(ledger: &Ledger, now: Instant, written: Stamp) -> Self {
        let stored_hold = |&(way, hold): &(u64, Hold)| StoredHold {
            way,
            hold,
            left_us: micros(hold.until - now),
        };
        Self {
            version: VERSION,
            written,
            idle_us: micros(now - ledger.last),
            next_us: micros(ledger.next - now),
            debt_us: micros(ledger.debt_ends - now),
            pause_us: micros(ledger.pause_ends - now),
            holds: ledger.holds.iter().map(stored_hold).collect(),
            line: ledger.line.clone(),
        }
    }

    pub(super) fn open(self, now: Instant, stamp: Stamp) -> Ledger {
        let age = stamp.since(self.written).unwrap_or_default().min(MAX_SPAN);
        let at = |offset_us: u64, most: Duration| {
            let offset = Duration::from_micros(offset_us).min(most);
            (now + offset).checked_sub(age).unwrap_or(now)
        };
        let hold = |StoredHold { way, hold, left_us }| {
            let until = at(left_us, MAX_PAUSE);
            (now < until).then_some((way, Hold { until, ..hold }))
        };
        let idle = Duration::from_micros(self.idle_us).min(MAX_SPAN) + age;
        Ledger {
            last: now.checked_sub(idle).unwrap_or(now),
            next: at(self.next_us, MAX_SPAN),
            debt_ends: at(self.debt_us, MAX_SPAN),
            pause_ends: at(self.pause_us, MAX_PAUSE),
            holds: self.holds.into_iter().filter_map(hold).collect(),
            line: self.line,
        }
    }
}

impl Stamp {
    pub(super) fn now(clock: &Clock) -> Self {
        Self {
            unix_us: clock.wall().duration_since(UNIX_EPOCH).map_or(0, micros),
            uptime_us: clock.uptime().map(micros),
        }
    }

    /// The lesser of what the two clocks say, since the wall clock can be set and the uptime
    /// starts again. One that has gone back says nothing.
    fn since(self, earlier: Self) -> Option<Duration> {
        let by_wall = self.unix_us.checked_sub(earlier.unix_us);
        let uptimes = self.uptime_us.zip(earlier.uptime_us);
        let by_uptime = uptimes.and_then(|(now, then)| now.checked_sub(then));
        let least = by_wall.into_iter().chain(by_uptime).min();
        least.map(Duration::from_micros)
    }
}

fn micros(span: Duration) -> u64 {
    span.as_micros() as u64
}
