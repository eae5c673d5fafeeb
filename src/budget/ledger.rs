//! What the processes on one state folder have spent between them, as pure functions of `now`.
//!
//! They may have different rates. Each keeps to its own, and together they keep to the highest.

use std::time::Duration;

use serde_json::{Map, Value};
use tokio::time::Instant;

use super::pace::{Pace, Rate};

/// A process that died in line costs the one behind it this long, once.
const TURN: Duration = Duration::from_millis(25);
/// The most debt that is kept beyond what the process at hand can see.
const MAX_FOREIGN_DEBT: Duration = Duration::from_mins(10);
const MAX_LINE: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Ledger {
    /// When the last slot was taken.
    pub(super) last: Instant,
    /// When the next is due, by the rule of whoever took the last.
    pub(super) next: Instant,
    pub(super) debt_ends: Instant,
    pub(super) pause_ends: Instant,
    pub(super) old_holds: Vec<OldHold>,
    /// The processes that want a slot, in the order of their turns.
    pub(super) line: Vec<u32>,
}

/// Where a process stands in the line for a slot.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Urgency {
    /// At the front.
    Urgent,
    Normal,
    /// Until then it stays out of the line, and takes only a slot that nobody there wants.
    SpareUntil(Instant),
}

/// Earlier releases keep their holds beside the pace. They are passed on as they were found.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct OldHold {
    pub(crate) fields: Map<String, Value>,
    pub(crate) until: Instant,
}

impl Ledger {
    pub(super) fn new(rate: Option<Rate>, now: Instant) -> Self {
        let Pace {
            next,
            debt_ends,
            pause_ends,
            ..
        } = Pace::starting(rate, now);
        Self {
            last: now,
            next,
            debt_ends,
            pause_ends,
            old_holds: Vec::new(),
            line: Vec::new(),
        }
    }

    /// For when the record is lost: a request has just left, and the burst is used up.
    pub(super) fn assume_the_worst(&mut self, rate: Option<Rate>, now: Instant) {
        let Some(rate) = rate else { return };
        self.last = now;
        self.next = now + rate.cost();
        self.debt_ends = self.next + rate.credit();
    }

    /// As a process with this rate sees it. A slower one's waits are cut down to its own.
    pub(super) fn pace(&self, rate: Option<Rate>) -> Pace {
        let longest_wait = rate.map(Rate::cost).unwrap_or_default();
        let credit = rate.map(Rate::credit).unwrap_or_default();
        let next = self.next.min(self.last + longest_wait);
        Pace {
            rate,
            next,
            debt_ends: self.debt_ends.min(next + credit),
            pause_ends: self.pause_ends,
        }
    }

    /// Takes a slot for `process`, or puts it in line and says how long to wait.
    pub(super) fn take(
        &mut self,
        own: &mut Pace,
        process: u32,
        urgency: Urgency,
        now: Instant,
    ) -> Result<(), Duration> {
        let place = self.join_line(process, urgency);
        let wait = self.wait(*own, place, now);
        if !wait.is_zero() {
            return Err(wait);
        }
        // Those ahead of it let their turns pass, so they have gone.
        self.line.drain(..self.line.len().min(place + 1));
        self.spend(*own, now);
        own.spend(now);
        Ok(())
    }

    /// Those further back wait a little past the slot, so that the first gets it if it lives.
    fn wait(&self, own: Pace, place: usize, now: Instant) -> Duration {
        let shared = self.pace(own.rate);
        let turn = TURN.min(own.rate.map(Rate::gap).unwrap_or_default() / 2);
        let own_turn = shared.next + turn * place as u32;
        own.and(shared).wait(now, 0).max(own_turn - now)
    }

    fn spend(&mut self, own: Pace, now: Instant) {
        let mut pace = own.and(self.pace(own.rate));
        pace.spend(now);
        self.last = now;
        self.next = now + pace.wait(now, 0);
        // A slower process sees less debt than there is, and must add to it all the same.
        let cost = own.rate.map(Rate::cost).unwrap_or_default();
        let debt_ends = self.debt_ends.max(now) + cost;
        self.debt_ends = debt_ends.min(now + MAX_FOREIGN_DEBT).max(pace.debt_ends);
    }

    fn join_line(&mut self, process: u32, urgency: Urgency) -> usize {
        let is_urgent = urgency == Urgency::Urgent;
        match self.line.iter().position(|waiting| *waiting == process) {
            Some(place) if !is_urgent => return place,
            Some(place) => drop(self.line.remove(place)),
            None if matches!(urgency, Urgency::SpareUntil(_)) => return self.line.len(),
            None => self.line.truncate(MAX_LINE - 1),
        }
        let place = if is_urgent { 0 } else { self.line.len() };
        self.line.insert(place, process);
        place
    }
}
