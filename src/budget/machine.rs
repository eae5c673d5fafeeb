//! The pace of this machine: this process's own, and the [`Ledger`] in the state folder.
//!
//! Its own is kept apart too, so that whatever becomes of the file, this process keeps to it.

use std::path::PathBuf;
use std::time::Duration;

use tokio::time::Instant;

use super::file::PaceFormat;
use super::ledger::{Ledger, OldHold, Urgency};
use super::pace::{Pace, Rate};
use crate::clock::Clock;
use crate::problem::Problem;
use crate::state::shared_file::{Busy, LOCK_RETRY, SharedFile};

/// How old the view of the file may be, for anything but taking a slot.
const REFRESH: Duration = Duration::from_millis(100);

pub(crate) struct MachinePace {
    own: Pace,
    file: SharedFile<PaceFormat>,
    seen: Instant,
    /// Names this process in the ledger's line.
    id: u32,
    pub(super) problem: Problem,
}

impl MachinePace {
    pub(crate) fn new(rate: Option<Rate>, folder: Option<PathBuf>, clock: Clock) -> Self {
        let now = Instant::now();
        let mut pace = Self {
            own: Pace::new(rate, now),
            file: SharedFile::new(folder, PaceFormat { clock, rate }, Ledger::new(rate, now)),
            seen: now,
            id: u32::from_ne_bytes(crate::crypto::random()),
            problem: Problem::default(),
        };
        let _ = pace.try_sync(now);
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
        let _ = self.try_sync(Instant::now());
    }

    pub(super) fn end_pause(&mut self, now: Instant) {
        let _ = self.update(now, |ledger, own| {
            ledger.pause_ends = now;
            own.pause_ends = now;
        });
    }

    /// The request of the last slot is leaving only now.
    pub(super) fn restart_gap(&mut self, gap: Duration, now: Instant) -> Result<(), Busy> {
        self.update(now, |ledger, own| {
            own.next = own.next.max(now + gap);
            ledger.last = now;
            ledger.next = ledger.next.max(own.next);
        })
    }

    pub(super) fn forecast(&mut self, now: Instant) -> Pace {
        self.refresh(now);
        self.own.and(self.file.view().pace(self.own.rate))
    }

    pub(super) fn old_holds(&mut self, now: Instant) -> &[OldHold] {
        self.refresh(now);
        &self.file.view().old_holds
    }

    fn refresh(&mut self, now: Instant) {
        if now > self.seen + REFRESH {
            let _ = self.try_sync(now);
        }
    }

    /// If the file is busy, the next update catches up.
    pub(super) fn try_sync(&mut self, now: Instant) -> Result<(), Busy> {
        self.update(now, |_, _| {})
    }

    fn update<T>(
        &mut self,
        now: Instant,
        change: impl FnOnce(&mut Ledger, &mut Pace) -> T,
    ) -> Result<T, Busy> {
        let own = &mut self.own;
        let result = self.file.try_change(|ledger| {
            if now < own.pause_ends {
                ledger.pause_ends = ledger.pause_ends.max(own.pause_ends);
            }
            ledger.old_holds.retain(|hold| now < hold.until);
            change(ledger, own)
        })?;
        self.seen = now;
        let problem = self.file.problem(
            "keep the pace",
            "other processes and restarts do not share it",
            "set `state_dir` to a folder that this user can write",
        );
        if let Some(new) = self.problem.set(problem) {
            tracing::warn!("{new}");
        }
        Ok(result)
    }
}
