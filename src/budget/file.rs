//! `pace.json`, which holds the [`Ledger`]. This is a released format: see docs/internals/formats.md.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tokio::time::Instant;

use super::ledger::{Ledger, OldHold};
use super::pace::{MAX_PAUSE, Rate};
use crate::clock::Clock;
use crate::state::shared_file::{Contents, Format};
use crate::state::stamp::{Stamp, micros};

/// Longer than any gap or debt that counts.
const MAX_SPAN: Duration = Duration::from_hours(24);

pub(super) struct PaceFormat {
    pub(super) clock: Clock,
    pub(super) rate: Option<Rate>,
}

/// Spans are in microseconds from when it was written.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredPace {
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
    #[serde(flatten)]
    fields: Map<String, Value>,
    left_us: u64,
}

impl Format for PaceFormat {
    const NAME: &str = "pace.json";
    const VERSION: u64 = 1;
    type View = Ledger;
    type Stored = StoredPace;

    fn load(&self, contents: Contents<StoredPace>, ledger: &mut Ledger) {
        let now = Instant::now();
        match contents {
            Contents::Valid(stored) => *ledger = stored.open(now, Stamp::now(&self.clock)),
            Contents::Damaged => ledger.assume_the_worst(self.rate, now),
            Contents::Empty => {}
        }
    }

    fn store(&self, ledger: &Ledger) -> StoredPace {
        StoredPace::new(ledger, Instant::now(), Stamp::now(&self.clock))
    }

    fn has_known_age(&self, stored: &StoredPace) -> bool {
        Stamp::now(&self.clock).since(stored.written).is_some()
    }
}

impl StoredPace {
    fn new(ledger: &Ledger, now: Instant, written: Stamp) -> Self {
        let stored_hold = |hold: &OldHold| StoredHold {
            fields: hold.fields.clone(),
            left_us: micros(hold.until - now),
        };
        Self {
            version: PaceFormat::VERSION,
            written,
            idle_us: micros(now - ledger.last),
            next_us: micros(ledger.next - now),
            debt_us: micros(ledger.debt_ends - now),
            pause_us: micros(ledger.pause_ends - now),
            holds: ledger.old_holds.iter().map(stored_hold).collect(),
            line: ledger.line.clone(),
        }
    }

    fn open(self, now: Instant, stamp: Stamp) -> Ledger {
        let age = stamp.since(self.written).unwrap_or_default().min(MAX_SPAN);
        let at = |offset_us: u64, most: Duration| {
            let offset = Duration::from_micros(offset_us).min(most);
            (now + offset).checked_sub(age).unwrap_or(now)
        };
        let hold = |StoredHold { fields, left_us }| {
            let until = at(left_us, MAX_PAUSE);
            (now < until).then_some(OldHold { fields, until })
        };
        let idle = Duration::from_micros(self.idle_us).min(MAX_SPAN) + age;
        Ledger {
            last: now.checked_sub(idle).unwrap_or(now),
            next: at(self.next_us, MAX_SPAN),
            debt_ends: at(self.debt_us, MAX_SPAN),
            pause_ends: at(self.pause_us, MAX_PAUSE),
            old_holds: self.holds.into_iter().filter_map(hold).collect(),
            line: self.line,
        }
    }
}
