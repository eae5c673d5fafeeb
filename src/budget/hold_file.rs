//! `holds.json`, through which the processes of one account share their holds.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::file::{Stamp, StoredHold};
use super::hold::{Cause, Hold};
use super::machine::REFRESH;
use super::pace::MAX_PAUSE;
use crate::clock::Clock;
use crate::state::shared_file::{Contents, SharedFile};

const VERSION: u64 = 1;
const MAX_HOLDS: usize = 512;

/// Without a usable file, holds bind this process alone. The pace file reports such a folder.
pub(crate) struct HoldFile {
    file: Option<SharedFile>,
    clock: Clock,
    /// By API, a digest of the account and of how it reaches Nadeo.
    accounts: [u64; 4],
    process: u64,
    /// Everyone's, as last seen.
    holds: Vec<(u64, Hold)>,
    seen: Option<Instant>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u64,
    written: Stamp,
    holds: Vec<StoredHold>,
}

impl HoldFile {
    pub(crate) fn new(folder: Option<PathBuf>, accounts: [u64; 4], clock: Clock) -> Self {
        Self {
            file: folder.map(|folder| SharedFile::new(folder, "holds.json")),
            clock,
            accounts,
            process: u64::from_ne_bytes(crate::random()),
            holds: Vec::new(),
            seen: None,
        }
    }

    /// Those that bind this process.
    pub(super) fn current(&mut self, now: Instant) -> Vec<Hold> {
        if self.seen.is_none_or(|seen| now - seen > REFRESH) {
            self.replace(|_| false, &[]);
        }
        let binds = |(owner, hold): &(u64, Hold)| (*owner == self.owner(hold)).then_some(*hold);
        self.holds.iter().filter_map(binds).collect()
    }

    /// Ends those of this process's holds that `ended` picks, and adds `new`.
    pub(super) fn replace(&mut self, ended: impl Fn(&Hold) -> bool, new: &[Hold]) {
        let mut locked = self.file.as_mut().and_then(|file| file.lock().ok());
        let now = Instant::now();
        let written = Stamp::now(&self.clock);
        match locked.as_ref().map(|file| file.parse::<Stored>(VERSION)) {
            Some(Ok(Contents::Valid(stored))) => {
                let age = written.since(stored.written).unwrap_or(MAX_PAUSE);
                self.holds = StoredHold::open(&stored.holds, now, age);
            }
            Some(Err(_later_release)) => locked = None,
            _ => {}
        }
        let mut holds: Vec<_> = new.iter().map(|hold| (self.owner(hold), *hold)).collect();
        let is_over =
            |owner, hold: &Hold| hold.until <= now || (owner == self.owner(hold) && ended(hold));
        holds.extend(
            self.holds
                .iter()
                .filter(|(owner, hold)| !is_over(*owner, hold)),
        );
        holds.truncate(MAX_HOLDS);
        if let Some(locked) = locked.filter(|_| holds != self.holds) {
            let holds = StoredHold::save(&holds, now);
            let _ = locked.write(&Stored {
                version: VERSION,
                written,
                holds,
            });
        }
        self.holds = holds;
        self.seen = Some(now);
    }

    /// Connections may break because of this process's own sandbox or roots.
    fn owner(&self, hold: &Hold) -> u64 {
        match hold.cause {
            Cause::NoConnection => self.process,
            _ => self.accounts[hold.api as usize],
        }
    }
}
