//! `pace.json`, which holds the [`Ledger`]. This is a released format: see docs/architecture.md.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::hold::Hold;
use super::ledger::Ledger;
use super::pace::MAX_PAUSE;
use crate::clock::Clock;
use crate::state::shared_file::{Contents, Locked, SharedFile};

const NAME: &str = "pace.json";
const VERSION: u64 = 1;

/// Longer than any gap or debt that counts.
const MAX_SPAN: Duration = Duration::from_hours(24);

pub(super) struct PaceFile {
    file: SharedFile,
    clock: Clock,
}

/// The file, locked until this is dropped.
pub(super) struct Open {
    locked: Locked,
    now: Instant,
    stamp: Stamp,
}

/// Spans are in microseconds from when it was written.
#[derive(Serialize, Deserialize)]
struct Stored {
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
pub(super) struct StoredHold {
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

impl PaceFile {
    pub(super) fn new(folder: PathBuf, clock: Clock) -> Self {
        Self {
            file: SharedFile::new(folder, NAME),
            clock,
        }
    }

    pub(super) fn folder(&self) -> &Path {
        &self.file.folder
    }

    pub(super) fn open(&mut self) -> io::Result<(Open, Contents<Ledger>)> {
        let locked = self.file.lock()?;
        let now = Instant::now();
        let stamp = Stamp::now(&self.clock);
        let contents = match locked.parse::<Stored>(VERSION)? {
            Contents::Valid(stored) => Contents::Valid(stored.open(now, stamp)),
            Contents::Empty => Contents::Empty,
            Contents::Damaged => Contents::Damaged,
        };
        Ok((Open { locked, now, stamp }, contents))
    }
}

impl Open {
    pub(super) fn write(self, ledger: &Ledger) -> io::Result<()> {
        let left = |until: Instant| micros(until - self.now);
        let stored = Stored {
            version: VERSION,
            written: self.stamp,
            idle_us: micros(self.now - ledger.last),
            next_us: left(ledger.next),
            debt_us: left(ledger.debt_ends),
            pause_us: left(ledger.pause_ends),
            holds: StoredHold::save(&ledger.holds, self.now),
            line: ledger.line.clone(),
        };
        self.locked.write(&stored).map(drop)
    }
}

impl Stored {
    fn open(self, now: Instant, stamp: Stamp) -> Ledger {
        let age = stamp.since(self.written).unwrap_or_default().min(MAX_SPAN);
        let at = |offset_us: u64, most: Duration| {
            let offset = Duration::from_micros(offset_us).min(most);
            (now + offset).checked_sub(age).unwrap_or(now)
        };
        let idle = Duration::from_micros(self.idle_us).min(MAX_SPAN) + age;
        Ledger {
            last: now.checked_sub(idle).unwrap_or(now),
            next: at(self.next_us, MAX_SPAN),
            debt_ends: at(self.debt_us, MAX_SPAN),
            pause_ends: at(self.pause_us, MAX_PAUSE),
            holds: StoredHold::open(&self.holds, now, age),
            line: self.line,
        }
    }
}

impl StoredHold {
    pub(super) fn save(holds: &[(u64, Hold)], now: Instant) -> Vec<Self> {
        let save = |&(way, hold): &(u64, Hold)| Self {
            way,
            hold,
            left_us: micros(hold.until - now),
        };
        holds.iter().map(save).collect()
    }

    pub(super) fn open(stored: &[Self], now: Instant, age: Duration) -> Vec<(u64, Hold)> {
        let open = |&Self { way, hold, left_us }: &Self| {
            let left = Duration::from_micros(left_us).min(MAX_PAUSE);
            let until = now + left.checked_sub(age)?;
            Some((way, Hold { until, ..hold }))
        };
        stored.iter().filter_map(open).collect()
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
    pub(super) fn since(self, earlier: Self) -> Option<Duration> {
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
