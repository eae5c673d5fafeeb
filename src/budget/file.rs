//! `pace.json`, which holds the [`Ledger`]. This is a released format: see docs/architecture.md.
//!
//! It is read and written in place under a lock, and never synced, so that takes microseconds and
//! needs no thread of its own. A killed process leaves no lock behind.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::hold::{Cause, Hold};
use super::ledger::Ledger;
use super::pace::MAX_PAUSE;
use crate::clock::Clock;
use crate::nadeo::Api;
use crate::private_file;

const NAME: &str = "pace.json";
const VERSION: u64 = 1;
const MAX_LEN: u64 = 16 * 1024;
/// Longer than any gap or debt that counts.
const MAX_SPAN: Duration = Duration::from_hours(24);
/// A process that holds the lock for this many milliseconds is frozen.
const LOCK_ATTEMPTS: u32 = 250;

pub(super) struct PaceFile {
    pub(super) folder: PathBuf,
    clock: Clock,
    /// The lock was last found with a frozen process, so it is not waited for again.
    is_stuck: bool,
}

/// The file, locked until this is dropped.
pub(super) struct Open {
    file: File,
    len: usize,
    now: Instant,
    stamp: Stamp,
}

pub(super) enum Contents {
    Empty,
    Damaged,
    Ledger(Ledger),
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
struct StoredHold {
    api: Api,
    cause: Cause,
    left_us: u64,
}

#[derive(Deserialize)]
struct Versioned {
    version: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Stamp {
    unix_us: u64,
    uptime_us: Option<u64>,
}

impl PaceFile {
    pub(super) fn new(folder: PathBuf, clock: Clock) -> Self {
        Self {
            folder,
            clock,
            is_stuck: false,
        }
    }

    pub(super) fn open(&mut self) -> io::Result<(Open, Contents)> {
        let mut file = private_file::open(&self.folder, NAME)?;
        self.lock(&file)?;
        let mut bytes = Vec::with_capacity(512);
        (&mut file).take(MAX_LEN).read_to_end(&mut bytes)?;
        let open = Open {
            file,
            len: bytes.len(),
            now: Instant::now(),
            stamp: Stamp {
                unix_us: self
                    .clock
                    .wall()
                    .duration_since(UNIX_EPOCH)
                    .map_or(0, micros),
                uptime_us: self.clock.uptime().map(micros),
            },
        };
        let contents = match serde_json::from_slice::<Stored>(&bytes) {
            Ok(stored) if stored.version == VERSION => {
                Contents::Ledger(stored.open(open.now, open.stamp))
            }
            _ if bytes.is_empty() => Contents::Empty,
            _ if is_from_a_later_release(&bytes) => {
                return Err(io::Error::other(format!(
                    "its {NAME} is from a later release"
                )));
            }
            _ => Contents::Damaged,
        };
        Ok((open, contents))
    }

    fn lock(&mut self, file: &File) -> io::Result<()> {
        for _ in 0..LOCK_ATTEMPTS {
            match file.try_lock() {
                Ok(()) => {
                    self.is_stuck = false;
                    return Ok(());
                }
                Err(TryLockError::Error(error)) => return Err(error),
                Err(TryLockError::WouldBlock) if self.is_stuck => break,
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(1)),
            }
        }
        self.is_stuck = true;
        Ok(())
    }
}

impl Open {
    pub(super) fn write(mut self, ledger: &Ledger) -> io::Result<()> {
        let left = |until: Instant| micros(until - self.now);
        let stored_hold = |hold: &Hold| StoredHold {
            api: hold.api,
            cause: hold.cause,
            left_us: left(hold.until),
        };
        let mut bytes = serde_json::to_vec(&Stored {
            version: VERSION,
            written: self.stamp,
            idle_us: micros(self.now - ledger.last),
            next_us: left(ledger.next),
            debt_us: left(ledger.debt_ends),
            pause_us: left(ledger.pause_ends),
            holds: ledger.holds.iter().map(stored_hold).collect(),
            line: ledger.line.clone(),
        })?;
        // One write that covers the old text, so that a kill cannot leave a part of either.
        bytes.resize(bytes.len().max(self.len), b' ');
        self.file.rewind()?;
        self.file.write_all(&bytes)
    }
}

impl Stored {
    fn open(self, now: Instant, stamp: Stamp) -> Ledger {
        let age = stamp.since(self.written).min(MAX_SPAN);
        let at = |offset_us: u64, most: Duration| {
            let offset = Duration::from_micros(offset_us).min(most);
            (now + offset).checked_sub(age).unwrap_or(now)
        };
        let idle = Duration::from_micros(self.idle_us).min(MAX_SPAN) + age;
        let hold = |stored: &StoredHold| Hold {
            api: stored.api,
            cause: stored.cause,
            until: at(stored.left_us, MAX_PAUSE),
        };
        Ledger {
            last: now.checked_sub(idle).unwrap_or(now),
            next: at(self.next_us, MAX_SPAN),
            debt_ends: at(self.debt_us, MAX_SPAN),
            pause_ends: at(self.pause_us, MAX_PAUSE),
            holds: self
                .holds
                .iter()
                .map(hold)
                .filter(|hold| hold.until > now)
                .collect(),
            line: self.line,
        }
    }
}

impl Stamp {
    /// The lesser of what the two clocks say, since the wall clock can be set and the uptime
    /// starts again. One that has gone back says nothing.
    fn since(self, earlier: Self) -> Duration {
        let by_wall = self.unix_us.checked_sub(earlier.unix_us);
        let uptimes = self.uptime_us.zip(earlier.uptime_us);
        let by_uptime = uptimes.and_then(|(now, then)| now.checked_sub(then));
        Duration::from_micros(by_wall.into_iter().chain(by_uptime).min().unwrap_or(0))
    }
}

fn is_from_a_later_release(bytes: &[u8]) -> bool {
    serde_json::from_slice::<Versioned>(bytes).is_ok_and(|file| file.version > VERSION)
}

fn micros(span: Duration) -> u64 {
    span.as_micros() as u64
}
