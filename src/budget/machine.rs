//! The pace of this machine: this process's own, and the [`Ledger`] in the state folder.
//!
//! The own pace is kept too, so that whatever becomes of the file, this process keeps to its rate.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use tokio::time::Instant;

use super::file::{NAME, Stamp, Stored, VERSION};
use super::hold::Hold;
use super::ledger::Ledger;
use super::pace::{Pace, Rate};
use crate::clock::Clock;
use crate::problem::Problem;
use crate::state::shared_file::{Contents, SharedFile};

/// How old a view of a file may be, for anything but taking a slot.
pub(super) const REFRESH: Duration = Duration::from_millis(100);

pub(crate) struct MachinePace {
    own: Pace,
    /// As last seen.
    ledger: Ledger,
    seen: Instant,
    /// Names this process in the ledger's line.
    id: u32,
    /// A digest of the upstreams, and of the outbound proxy.
    upstreams: u64,
    file: Option<SharedFile>,
    clock: Clock,
    pub(super) problem: Problem,
}

impl MachinePace {
    pub(crate) fn new(
        rate: Option<Rate>,
        upstreams: u64,
        folder: Option<PathBuf>,
        clock: Clock,
    ) -> Self {
        let now = Instant::now();
        let mut pace = Self {
            own: Pace::new(rate, now),
            ledger: Ledger::new(rate, now),
            seen: now,
            id: u32::from_ne_bytes(crate::random()),
            upstreams,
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

    pub(super) fn old_holds(&self) -> impl Iterator<Item = Hold> {
        let holds = self.ledger.holds.iter();
        holds.filter_map(|&(upstreams, hold)| (upstreams == self.upstreams).then_some(hold))
    }

    pub(super) fn forecast(&mut self, now: Instant) -> Pace {
        if now - self.seen > REFRESH {
            self.update(|_, _| {});
        }
        self.own.and(self.ledger.pace(self.own.rate))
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
