//! Cups. Each lasts until the next starts, so one is always running.

use std::ops::Range;

use super::calendar::{self, DAY, START, day_at};
use super::campaigns::CampaignKind;
use super::players::PLAYERS;
use super::ranking;

const EDITIONS: u64 = 3;
const LENGTH: u64 = DAY / EDITIONS;
const MATCH_SIZE: u64 = 64;
pub(crate) const MATCHES: u64 = PLAYERS.div_ceil(MATCH_SIZE);
const CUPS_IN_FIRST_YEAR: u64 = 365 * EDITIONS;

#[derive(Clone, Copy)]
pub(crate) struct Cup {
    /// From 1. It is also the ID of its competition, its challenge and its one round.
    pub(crate) id: u64,
    /// How many cups start before it.
    index: u64,
}

impl Cup {
    pub(crate) fn nth(id: u64) -> Self {
        Self { id, index: id - 1 }
    }

    /// An ID beyond the running cup gets the dates of a cup in the first year, so that it has results.
    pub(crate) fn with_id(id: u64, now: u64) -> Self {
        let mut cup = Self::nth(id);
        if id > Self::running(now).id {
            cup.index %= CUPS_IN_FIRST_YEAR;
        }
        cup
    }

    pub(crate) fn running(now: u64) -> Self {
        Self::nth(now.saturating_sub(START) / LENGTH + 1)
    }

    pub(crate) fn start(self) -> u64 {
        START + self.index * LENGTH
    }

    pub(crate) fn qualifier_end(self) -> u64 {
        self.start() + 900
    }

    pub(crate) fn end(self) -> u64 {
        self.start() + LENGTH
    }

    pub(crate) fn edition(self) -> u64 {
        self.index % EDITIONS + 1
    }

    pub(crate) fn name(self) -> String {
        let date = calendar::date(day_at(self.start()));
        format!("COTD {date} #{}", self.edition())
    }

    pub(crate) fn map(self) -> u64 {
        CampaignKind::Daily
            .campaign(day_at(self.start()))
            .maps()
            .start
    }

    /// Players finish in the order of their records on the track of the day.
    pub(crate) fn player_at(self, place: u64) -> u64 {
        ranking::player_at(self.map(), place)
    }

    pub(crate) fn match_at(self, position: u64) -> CupMatch {
        CupMatch {
            id: self.id * 100 + position,
            cup: self,
            position,
        }
    }

    /// None for a player who took no part.
    pub(crate) fn match_of(self, player: u64) -> Option<CupMatch> {
        let place = ranking::place_of(self.map(), player);
        (place < PLAYERS).then(|| self.match_at(place / MATCH_SIZE))
    }

    /// Grows while the cup runs, and is final at its end.
    pub(crate) fn score_at(self, place: u64, now: u64) -> u64 {
        let elapsed = now.clamp(self.start(), self.end()) - self.start();
        (PLAYERS - place) * 10 * elapsed / LENGTH
    }
}

#[derive(Clone, Copy)]
pub(crate) struct CupMatch {
    pub(crate) id: u64,
    pub(crate) cup: Cup,
    pub(crate) position: u64,
}

impl CupMatch {
    /// The cup's ID, and the position in it.
    pub(crate) fn split(id: u64) -> (u64, u64) {
        (id / 100, id % 100)
    }

    pub(crate) fn name(self) -> String {
        format!("{} - Match {}", self.cup.name(), self.position + 1)
    }

    pub(crate) fn size(self) -> u64 {
        self.places().end - self.places().start
    }

    /// The places in the cup that its players take.
    pub(crate) fn places(self) -> Range<u64> {
        let first = self.position * MATCH_SIZE;
        first..PLAYERS.min(first + MATCH_SIZE)
    }
}
