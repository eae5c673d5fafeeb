//! Cups. There are three a day, each with a qualifier and then one round of matches.

use std::ops::Range;

use super::calendar::{self, Calendar, DAY, START, day_at};
use super::campaigns::CampaignKind;
use super::players::{CLUBS, PLAYERS};
use super::ranking;

const EDITIONS: u64 = 3;
const INTERVAL: u64 = DAY / EDITIONS;
const QUALIFIER: u64 = 900;
const MATCH_SIZE: u64 = 64;
pub(crate) const MATCHES: u64 = PLAYERS.div_ceil(MATCH_SIZE);
const CUPS_IN_FIRST_YEAR: u64 = 365 * EDITIONS;
/// Nadeo keeps a match for about a month.
const MATCH_KEPT: u64 = 28 * DAY;

/// Each platform's name at Nadeo, and how many play its cups.
const PLATFORMS: [(&str, u64); 4] = [
    ("crossplay", PLAYERS),
    ("psn", 64),
    ("xbl", 64),
    ("luna", 0),
];
/// An ID adds these to the cup's number, once for each platform and each kind before its own.
const PLATFORM_STEP: u64 = 1_000_000;
const KIND_STEP: u64 = 100_000;
/// A match's own ID is this much above the one that its round lists.
const MATCH_STEP: u64 = 50;

/// The parts of a cup that Nadeo numbers separately.
#[derive(Clone, Copy)]
pub(crate) enum CupPart {
    Competition,
    Challenge,
    Round,
    /// The entry in the list of cups, which no route looks up.
    Listing,
}

#[derive(Clone, Copy)]
pub(crate) struct Cup {
    /// From 1. The cups of all platforms share it.
    number: u64,
    /// A place in [`PLATFORMS`].
    platform: usize,
    calendar: Calendar,
    /// Whether it was made up for an ID that the world does not have.
    is_foreign: bool,
}

/// In seconds from the hour at which a cup is due.
struct Schedule {
    qualifier: u64,
    matches_made: u64,
    knockout: u64,
    end: u64,
}

impl Schedule {
    fn of(calendar: Calendar) -> Self {
        match calendar {
            Calendar::Simple => Self {
                qualifier: 0,
                matches_made: 0,
                knockout: 0,
                end: INTERVAL,
            },
            Calendar::Real => Self {
                qualifier: 60,
                matches_made: 965,
                knockout: 990,
                end: 8190,
            },
        }
    }
}

impl Cup {
    /// The crossplay cup.
    pub(crate) fn nth(number: u64, calendar: Calendar) -> Self {
        Self {
            number,
            platform: 0,
            calendar,
            is_foreign: false,
        }
    }

    /// It has the dates of a cup in the first year, so that it has results.
    pub(crate) fn foreign(id: u64, calendar: Calendar) -> Self {
        Self {
            is_foreign: true,
            ..Self::nth(id, calendar)
        }
    }

    /// The last crossplay cup that has started.
    pub(crate) fn newest(calendar: Calendar, now: u64) -> Self {
        let due = Self::nth(now.saturating_sub(START) / INTERVAL + 1, calendar);
        if now < due.start() && due.number > 1 {
            return Self::nth(due.number - 1, calendar);
        }
        due
    }

    /// The cup that has started, and whose `part` has this ID.
    pub(crate) fn with_id(part: CupPart, id: u64, calendar: Calendar, now: u64) -> Option<Self> {
        let cup = Self {
            platform: (id / PLATFORM_STEP) as usize,
            ..Self::nth(id % KIND_STEP, calendar)
        };
        let has_started = (1..=Self::newest(calendar, now).number).contains(&cup.number);
        let exists = has_started && (cup.platform as u64) < platforms(calendar);
        (exists && cup.id(part) == id).then_some(cup)
    }

    /// How many have started, on all platforms.
    pub(crate) fn count(calendar: Calendar, now: u64) -> u64 {
        Self::newest(calendar, now).number * platforms(calendar)
    }

    /// Of all platforms' cups, the one with so many before it. The crossplay cup is made first.
    pub(crate) fn listed_at(place: u64, calendar: Calendar) -> Self {
        Self {
            platform: (place % platforms(calendar)) as usize,
            ..Self::nth(place / platforms(calendar) + 1, calendar)
        }
    }

    /// The clubs' competitions keep one ID for all parts, since the catalogue's examples name them.
    fn has_one_id(self) -> bool {
        self.calendar == Calendar::Simple || self.is_foreign || self.club().is_some()
    }

    pub(crate) fn id(self, part: CupPart) -> u64 {
        if self.has_one_id() {
            return self.number;
        }
        self.platform as u64 * PLATFORM_STEP + part as u64 * KIND_STEP + self.number
    }

    /// The world's first crossplay cups are the clubs' competitions.
    pub(crate) fn club(self) -> Option<u64> {
        (self.platform == 0 && self.number <= CLUBS).then_some(self.number)
    }

    pub(crate) fn partition(self) -> &'static str {
        PLATFORMS[self.platform].0
    }

    pub(crate) fn players(self) -> u64 {
        PLATFORMS[self.platform].1
    }

    /// How many crossplay cups start before it.
    fn index(self) -> u64 {
        if self.is_foreign {
            return (self.number - 1) % CUPS_IN_FIRST_YEAR;
        }
        self.number - 1
    }

    fn due(self) -> u64 {
        self.calendar.adjust(START + self.index() * INTERVAL)
    }

    pub(crate) fn start(self) -> u64 {
        self.due() + Schedule::of(self.calendar).qualifier
    }

    pub(crate) fn qualifier_end(self) -> u64 {
        self.start() + QUALIFIER
    }

    pub(crate) fn matches_made(self) -> u64 {
        self.due() + Schedule::of(self.calendar).matches_made
    }

    pub(crate) fn knockout_start(self) -> u64 {
        self.due() + Schedule::of(self.calendar).knockout
    }

    pub(crate) fn end(self) -> u64 {
        self.due() + Schedule::of(self.calendar).end
    }

    pub(crate) fn edition(self) -> u64 {
        self.index() % EDITIONS + 1
    }

    pub(crate) fn name(self) -> String {
        let date = calendar::date(day_at(self.start()));
        let name = format!("COTD {date} #{}", self.edition());
        match self.platform {
            0 => name,
            _ => format!("{name} {}", self.partition()),
        }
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

    /// How many it has so far.
    pub(crate) fn matches(self, now: u64) -> u64 {
        if now < self.matches_made() && !self.is_foreign && self.calendar == Calendar::Real {
            return 0;
        }
        self.players().div_ceil(MATCH_SIZE)
    }

    pub(crate) fn match_at(self, position: u64) -> CupMatch {
        CupMatch {
            id: self.id(CupPart::Competition) * 100 + position,
            cup: self,
            position,
        }
    }

    /// None for a player who has no match.
    pub(crate) fn match_of(self, player: u64, now: u64) -> Option<CupMatch> {
        let place = ranking::place_of(self.map(), player);
        let position = place / MATCH_SIZE;
        (place < self.players() && position < self.matches(now)).then(|| self.match_at(position))
    }

    /// Grows while the knockout runs, and is final at its end.
    pub(crate) fn score_at(self, place: u64, now: u64) -> u64 {
        let (start, end) = (self.knockout_start(), self.end());
        let elapsed = now.clamp(start, end) - start;
        (self.players() - place) * 10 * elapsed / (end - start)
    }
}

fn platforms(calendar: Calendar) -> u64 {
    match calendar {
        Calendar::Simple => 1,
        Calendar::Real => PLATFORMS.len() as u64,
    }
}

#[derive(Clone, Copy)]
pub(crate) struct CupMatch {
    /// As its round lists it. Its live ID holds the same number.
    pub(crate) id: u64,
    pub(crate) cup: Cup,
    pub(crate) position: u64,
}

impl CupMatch {
    /// The competition's ID, and the position in it.
    pub(crate) fn split(id: u64) -> (u64, u64) {
        (id / 100, id % 100)
    }

    /// The number that the routes of the match itself take.
    pub(crate) fn own_id(self) -> u64 {
        if self.cup.has_one_id() {
            return self.id;
        }
        self.id + MATCH_STEP
    }

    /// Undoes [`Self::own_id`], where that differs.
    pub(crate) fn listed_id(own_id: u64) -> Option<u64> {
        (Self::split(own_id).1 >= MATCH_STEP).then(|| own_id - MATCH_STEP)
    }

    /// Whether Nadeo would have deleted it. A foreign one's dates are made up, so it stays.
    pub(crate) fn is_deleted(self, now: u64) -> bool {
        !self.cup.is_foreign && self.cup.end() + MATCH_KEPT <= now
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
        first..self.cup.players().min(first + MATCH_SIZE)
    }
}
