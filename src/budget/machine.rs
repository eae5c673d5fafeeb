//! The pace of this machine: this process's own, and the [`Ledger`] in the state folder.
//!
//! Its own is kept apart too, so that whatever becomes of the file, this process keeps to it.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use tokio::time::Instant;

use super::file::{NAME, StoredPace, VERSION};
use super::ledger::{Ledger, OldHold, Urgency};
use super::pace::{Pace, Rate};
use crate::clock::Clock;
use crate::problem::Problem;
use crate::state::shared_file::{Contents, LOCK_RETRY, Locked, SharedFile};
use crate::state::stamp::Stamp;

/// How old the view of the file may be, for anything but taking a slot.
const REFRESH: Duration = Duration::from_millis(100);

pub(crate) struct MachinePace {
    own: Pace,
    /// As last seen.
    ledger: Ledger,
    seen: Instant,
    /// Names this process in the ledger's line.
    id: u32,
    file: Option<SharedFile>,
    /// What this process last wrote. While the file is the same, it need not be parsed.
    written: Vec<u8>,
    clock: Clock,
    pub(super) problem: Problem,
}

/// Another process has the file for a moment.
struct Busy;

impl MachinePace {
    pub(crate) fn new(rate: Option<Rate>, folder: Option<PathBuf>, clock: Clock) -> Self {
        let now = Instant::now();
        let mut pace = Self {
            own: Pace::new(rate, now),
            ledger: Ledger::new(rate, now),
            seen: now,
            id: u32::from_ne_bytes(crate::crypto::random()),
            file: folder.map(|folder| SharedFile::new(folder, NAME)),
            written: Vec::new(),
            clock,
            problem: Problem::default(),
        };
        pace.sync(now);
        pace
    }

    /// Takes a slot, or says how long to wait before asking again.
    pub(super) fn take(&mut self, urgency: Urgency, now: Instant) -> Result<(), Duration> {
        let id = self.id;
        let taken = self.update(now, |ledger, own| ledger.take(own, id, urgency, now));
        taken.unwrap_or(Err(LOCK_RETRY))
    }

    pub(super) fn pause(&mut self, until: Instant) {
        self.own.pause(until);
        self.sync(Instant::now());
    }

    /// The request of the last slot is leaving only now.
    pub(super) fn restart_gap(&mut self, now: Instant) {
        let Some(rate) = self.own.rate else { return };
        self.own.next = self.own.next.max(now + rate.gap());
        let _ = self.update(now, |ledger, own| {
            ledger.last = now;
            ledger.next = ledger.next.max(own.next);
        });
    }

    pub(super) fn forecast(&mut self, now: Instant) -> Pace {
        self.refresh(now);
        self.own.and(self.ledger.pace(self.own.rate))
    }

    pub(super) fn old_holds(&mut self, now: Instant) -> &[OldHold] {
        self.refresh(now);
        &self.ledger.old_holds
    }

    fn refresh(&mut self, now: Instant) {
        if now > self.seen + REFRESH {
            self.sync(now);
        }
    }

    /// If the file is busy, the next update catches up.
    fn sync(&mut self, now: Instant) {
        let _ = self.update(now, |_, _| {});
    }

    /// Reads the file, makes the change, and writes it back. Without the file, the change holds
    /// for this process alone.
    fn update<T>(
        &mut self,
        now: Instant,
        change: impl FnOnce(&mut Ledger, &mut Pace) -> T,
    ) -> Result<T, Busy> {
        let locked = match &mut self.file {
            Some(file) => Some(file.try_lock().transpose().ok_or(Busy)?),
            None => None,
        };
        let stamp = Stamp::now(&self.clock);
        self.seen = now;
        let locked = locked.map(|locked| self.read(locked?, now, stamp));
        self.ledger.pause_ends = self.ledger.pause_ends.max(self.own.pause_ends);
        self.ledger.old_holds.retain(|hold| now < hold.until);
        let result = change(&mut self.ledger, &mut self.own);
        if let Some(locked) = locked {
            let stored = StoredPace::new(&self.ledger, now, stamp);
            let written = locked.and_then(|locked| locked.write(&stored));
            self.report(written);
        }
        Ok(result)
    }

    fn read(&mut self, locked: Locked, now: Instant, stamp: Stamp) -> io::Result<Locked> {
        if locked.bytes == self.written {
            return Ok(locked);
        }
        match locked.parse::<StoredPace>(VERSION)? {
            Contents::Valid(stored) => self.ledger = stored.open(now, stamp),
            // On a full disk it stays damaged, and the pace goes on from memory.
            Contents::Damaged if self.problem.is_set() => {}
            Contents::Damaged => self.ledger.assume_the_worst(self.own.rate, now),
            Contents::Empty => {}
        }
        Ok(locked)
    }

    fn report(&mut self, written: io::Result<Vec<u8>>) {
        let error = written.map(|bytes| self.written = bytes).err();
        let problem = error.zip(self.file.as_ref()).map(|(error, file)| {
            format!(
                "cannot keep the pace in {} ({error}), so other processes and restarts do not share it; set `state_dir` to a folder that this user can write",
                file.folder.display()
            )
        });
        if let Some(new) = self.problem.set(problem) {
            tracing::warn!("{new}");
        }
    }
}
