//! Cups. Each lasts until the next starts, so one is always running.

use std::ops::Range;

use super::calendar::{DAY, START, day_at};
use super::campaigns::Series;
use super::players::PLAYERS;
use super::ranking;

const LENGTH: u64 = DAY / 2;
const MATCH_SIZE: u64 = 64;
pub(crate) const MATCHES: u64 = PLAYERS.div_ceil(MATCH_SIZE);

/// Its number, from 1, is also that of its competition, its challenge and its one round.
#[derive(Clone, Copy)]
pub(crate) struct Cup(pub(crate) u64);

impl Cup {
    pub(crate) fn running(now: u64) -> Self {
        Self(now.saturating_sub(START) / LENGTH + 1)
    }

    pub(crate) fn start(self) -> u64 {
        START + (self.0 - 1) * LENGTH
    }

    pub(crate) fn qualifier_end(self) -> u64 {
        self.start() + 900
    }

    pub(crate) fn end(self) -> u64 {
        self.start() + LENGTH
    }

    pub(crate) fn edition(self) -> u64 {
        (self.0 - 1) % (DAY / LENGTH) + 1
    }

    pub(crate) fn name(self) -> String {
        format!("Simulated Cup of the Day {}", self.0)
    }

    pub(crate) fn map(self) -> u64 {
        Series::Daily.campaign(day_at(self.start())).maps().start
    }

    /// Players finish in the order of their records on the track of the day.
    pub(crate) fn player_at(self, place: u64) -> u64 {
        ranking::player_at(self.map(), place)
    }

    /// Grows while the cup runs, and is final at its end.
    pub(crate) fn score_at(self, place: u64, now: u64) -> u64 {
        let elapsed = now.clamp(self.start(), self.end()) - self.start();
        (PLAYERS - place) * 10 * elapsed / LENGTH
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Match {
    pub(crate) cup: Cup,
    pub(crate) position: u64,
}

impl Match {
    pub(crate) fn with_id(id: u64) -> Option<Self> {
        let position = id % 100;
        (position < MATCHES).then_some(Self {
            cup: Cup(id / 100),
            position,
        })
    }

    pub(crate) fn id(self) -> u64 {
        self.cup.0 * 100 + self.position
    }

    pub(crate) fn name(self) -> String {
        format!("{} - Match {}", self.cup.name(), self.position + 1)
    }

    /// The places in the cup that its players take.
    pub(crate) fn places(self) -> Range<u64> {
        let first = self.position * MATCH_SIZE;
        first..PLAYERS.min(first + MATCH_SIZE)
    }
}
