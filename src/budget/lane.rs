//! The lanes of the queue, and the order within one.
//!
//! A lane is first in, first out, until its caller starts to give up. The oldest request is then
//! the one about to be given up, and a slot spent on it is wasted, so the newest goes first
//! (adaptive LIFO). One that has already outlasted the others is patient, and keeps its turn.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::Instant;

use super::payer::{Payer, Priority};

/// A caller who leaves sooner was not put off by the wait.
const MIN_PATIENCE: Duration = Duration::from_secs(1);
/// How long one hang-up shapes the order.
const OVERLOAD_LASTS: Duration = Duration::from_secs(30);

/// Why a request waits for a slot.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    /// It has had no slot yet, and may be turned away from a long queue.
    New,
    /// It is a half of a merge that failed.
    Half,
    /// It has had a slot, and needs another.
    Resend,
    /// It got a 429 more than once.
    Throttled,
    Probe,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Lane {
    /// Token renewals, and requests whose connection came too late for their slot.
    Urgent,
    /// The owner's resends of normal priority, and probes.
    Resend,
    Caller(Payer),
    /// Every caller has a turn before it.
    Throttled,
}

/// A request's place in its lanes. The lower is the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Position {
    /// When the request first began to wait.
    pub(super) since: Instant,
    pub(super) number: u64,
}

pub(super) struct LaneState {
    pub(super) positions: BTreeSet<Position>,
    pub(super) turn: u64,
    pub(super) has_had_turn: bool,
    pub(super) overload: Option<Overload>,
}

#[derive(Clone, Copy)]
pub(super) struct Overload {
    /// How long the last caller to give up had waited.
    patience: Duration,
    until: Instant,
}

impl Lane {
    pub(super) fn of(stage: Stage, payer: &Payer) -> Self {
        match stage {
            Stage::Probe => Self::Resend,
            // The retries of a named client, or of low priority, wait for its own turn.
            Stage::Resend if payer.is_unlimited() => Self::Resend,
            Stage::Throttled if payer.is_unlimited() => Self::Throttled,
            Stage::New | Stage::Half | Stage::Resend | Stage::Throttled => {
                Self::Caller(payer.clone())
            }
        }
    }

    pub(super) fn priority(&self) -> Priority {
        match self {
            Self::Caller(payer) => payer.priority,
            _ => Priority::Normal,
        }
    }

    /// When its client's own rate lets it have a slot.
    pub(super) fn ready_at(&self, now: Instant) -> Instant {
        match self {
            Self::Caller(Payer {
                quota: Some(quota), ..
            }) => quota.next().max(now),
            _ => now,
        }
    }
}

impl LaneState {
    pub(super) fn oldest(&self) -> Option<Position> {
        self.positions.first().copied()
    }

    pub(super) fn newest(&self) -> Option<Position> {
        self.positions.last().copied()
    }

    /// A request whose caller should still be there for the answer. Lanes that have yet to have a
    /// turn count as one in this, and `newcomers` is theirs.
    pub(super) fn worth_sending(
        &self,
        newcomers: Option<Overload>,
        now: Instant,
    ) -> Option<Position> {
        let overload = if self.has_had_turn {
            self.overload
        } else {
            newcomers
        };
        let Some(Overload { patience, .. }) = overload.filter(|it| now < it.until) else {
            return self.oldest();
        };
        let has_outlasted = |position: &Position| now - position.since > patience + patience / 4;
        let is_young = |position: &Position| now - position.since < patience / 2;
        let patient = self.oldest().filter(has_outlasted);
        patient.or_else(|| self.newest().filter(is_young))
    }
}

impl Overload {
    /// What a caller shows by giving up on this request now.
    pub(super) fn after_hang_up(position: Position, now: Instant) -> Option<Self> {
        let patience = now - position.since;
        let until = now + OVERLOAD_LASTS;
        (patience >= MIN_PATIENCE).then_some(Self { patience, until })
    }
}
