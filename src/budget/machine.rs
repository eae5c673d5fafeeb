//! The pace and holds of this machine: this process's own, and the [`Ledger`] in the state folder.
//!
//! Its own are kept apart too, so that whatever becomes of the file, this process keeps to them.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use tokio::time::Instant;

use super::file::{NAME, Stamp, Stored, VERSION};
use super::hold::{Cause, Hold, Holder};
use super::ledger::Ledger;
use super::pace::{Pace, Rate};
use crate::clock::Clock;
use crate::problem::Problem;
use crate::state::shared_file::{Contents, SharedFile};

/// How old the view of the file may be, for anything but taking a slot.
const REFRESH: Duration = Duration::from_millis(100);
const MAX_HOLDS: usize = 512;

pub(crate) struct MachinePace {
    own: Pace,
    own_holds: Vec<Hold>,
    /// As last seen.
    ledger: Ledger,
    seen: Instant,
    /// Names this process in the ledger's line.
    id: u32,
    holder: Holder,
    file: Option<SharedFile>,
    clock: Clock,
    pub(super) problem: Problem,
}

impl MachinePace {
    pub(crate) fn new(
        rate: Option<Rate>,
        holder: Holder,
        folder: Option<PathBuf>,
        clock: Clock,
    ) -> Self {
        let now = Instant::now();
        let mut pace = Self {
            own: Pace::new(rate, now),
            own_holds: Vec::new(),
            ledger: Ledger::new(rate, now),
            seen: now,
            id: u32::from_ne_bytes(crate::crypto::random()),
            holder,
            file: folder.map(|folder| SharedFile::new(folder, NAME)),
            clock,
            problem: Problem::default(),
        };
        pace.update(|_, _| {});
        pace
    }

    pub(super) fn take(&mut self, urgent: bool) -> Result<(), Duration> {
        let id = self.id;
        self.update(|ledger, own| ledger.take(own, id, urgent, Instant::now()))
    }

    pub(super) fn pause(&mut self, until: Instant) {
        self.own.pause(until);
        self.update(|_, _| {});
    }

    /// The request of the last slot is leaving only now.
    pub(super) fn restart_gap(&mut self) {
        let Some(rate) = self.own.rate else { return };
        self.update(|ledger, own| {
            ledger.last = Instant::now();
            own.next = own.next.max(ledger.last + rate.gap());
            ledger.next = ledger.next.max(own.next);
        });
    }

    /// Puts `new` in the place of those of this account's holds that `ended` picks.
    pub(super) fn replace_holds(&mut self, ended: impl Fn(&Hold) -> bool, new: &[Hold]) {
        let now = Instant::now();
        self.own_holds
            .retain(|hold| now < hold.until && !ended(hold));
        self.own_holds.splice(..0, new.iter().copied());
        self.own_holds.truncate(MAX_HOLDS);
        let holder = self.holder;
        // Connections may break because of this process's own sandbox or roots.
        let shared = new.iter().filter(|hold| hold.cause != Cause::NoConnection);
        self.update(|Ledger { holds, .. }, _| {
            holds.retain(|(way, hold)| *way != holder.way(hold) || !ended(hold));
            holds.splice(..0, shared.map(|hold| (holder.way(hold), *hold)));
            holds.truncate(MAX_HOLDS);
        });
    }

    /// Those that bind this process. Its own may come twice.
    pub(super) fn holds(&mut self, now: Instant) -> impl Iterator<Item = Hold> {
        self.refresh(now);
        let all = self.ledger.holds.iter();
        let shared = all.filter_map(|(way, hold)| self.holder.is_bound(*way, hold).then_some(hold));
        let holds = self.own_holds.iter().chain(shared).copied();
        holds.filter(move |hold| now < hold.until)
    }

    pub(super) fn forecast(&mut self, now: Instant) -> Pace {
        self.refresh(now);
        self.own.and(self.ledger.pace(self.own.rate))
    }

    fn refresh(&mut self, now: Instant) {
        if now > self.seen + REFRESH {
            self.update(|_, _| {});
        }
    }

    /// Reads the file, makes the change, and writes it back. Without the file, the change holds
    /// for this process alone.
    fn update<T>(&mut self, change: impl FnOnce(&mut Ledger, &mut Pace) -> T) -> T {
        let locked = self.file.as_mut().map(SharedFile::lock);
        let now = Instant::now();
        let stamp = Stamp::now(&self.clock);
        self.seen = now;
        let locked = locked.map(|locked| {
            let locked = locked?;
            match locked.parse::<Stored>(VERSION)? {
                Contents::Valid(stored) => self.ledger = stored.open(now, stamp),
                Contents::Damaged => self.ledger.assume_the_worst(self.own.rate, now),
                Contents::Empty => {}
            }
            Ok(locked)
        });
        self.ledger.pause_ends = self.ledger.pause_ends.max(self.own.pause_ends);
        let result = change(&mut self.ledger, &mut self.own);
        if let Some(locked) = locked {
            let stored = Stored::new(&self.ledger, now, stamp);
            self.report(locked.and_then(|locked| locked.write(&stored).map(drop)));
        }
        result
    }

    fn report(&mut self, outcome: io::Result<()>) {
        let problem = outcome.err().zip(self.file.as_ref()).map(|(error, file)| {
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
