//! Which IDs exist at a given moment.

use super::calendar::Calendar;
use super::campaigns::{Campaign, CampaignKind};
use super::clubs::{ActivityKind, ClubActivity, Oddity};
use super::cups::{Cup, CupMatch, CupPart, MATCHES};
use super::foreign::{self, NUMBER_LIMIT};
use super::ids::{self, ACCOUNT, IdFormat, MAP, SEASON, is_uuid};
use super::players::{CLUBS, PLAYERS};
use super::style::DataStyle;

/// The world at the moment of one request.
#[derive(Clone, Copy)]
pub(crate) struct World {
    pub(crate) now: u64,
    pub(crate) style: DataStyle,
    pub(crate) finite: bool,
    /// Whether it lacks what Nadeo lacks.
    pub(crate) strict: bool,
    pub(crate) on_unknown_id: fn(),
}

impl World {
    pub(crate) fn calendar(self) -> Calendar {
        if self.strict {
            Calendar::Real
        } else {
            Calendar::Simple
        }
    }

    pub(crate) fn is_out(self, campaign: Campaign) -> bool {
        campaign.is_out(self.calendar(), self.now)
    }

    /// Whether a well-formed ID exists. Unless the world is finite, all do.
    pub(crate) fn has(self, is_own: impl FnOnce() -> bool) -> bool {
        let exists = !self.finite || is_own();
        if !exists {
            (self.on_unknown_id)();
        }
        exists
    }

    /// Whether an ID that the world did not make exists.
    pub(crate) fn has_foreign_ids(self) -> bool {
        self.has(|| false)
    }

    pub(crate) fn has_player(self, n: u64) -> bool {
        self.has(|| n <= PLAYERS)
    }

    pub(crate) fn has_map(self, n: u64) -> bool {
        self.has(|| Campaign::of_map(n).is_some_and(|campaign| self.is_out(campaign)))
    }

    pub(crate) fn has_club(self, n: u64) -> bool {
        self.has(|| (1..=CLUBS).contains(&n))
    }

    pub(crate) fn oddity(self, club: u64) -> Option<Oddity> {
        Oddity::of_club(club).filter(|_| self.strict)
    }

    /// Whether the player has chosen a skin and a club tag. At Nadeo many have not.
    pub(crate) fn has_skin_and_tag(self, player: u64) -> bool {
        !self.strict || player % 10 != 9
    }

    pub(crate) fn player(self, id: &str) -> Option<u64> {
        self.uuid_number(id, ACCOUNT)
            .filter(|&n| self.has_player(n))
    }

    pub(crate) fn player_named(self, name: &str) -> Option<u64> {
        let digits = name.trim_start_matches(|c: char| !c.is_ascii_digit());
        let n = digits.parse().ok().filter(|&n| n < NUMBER_LIMIT)?;
        (self.style.player_name(n)? == name && self.has_player(n)).then_some(n)
    }

    pub(crate) fn map_by_id(self, id: &str) -> Option<u64> {
        self.uuid_number(id, MAP).filter(|&n| self.has_map(n))
    }

    pub(crate) fn map_by_uid(self, uid: &str) -> Option<u64> {
        if uid.starts_with("Unknown") {
            return None;
        }
        let n = self.id_number(uid, IdFormat::MAP_UID)?;
        self.has_map(n).then_some(n % NUMBER_LIMIT)
    }

    /// The campaign whose leaderboards are in this group.
    pub(crate) fn season(self, uid: &str) -> Option<Campaign> {
        let campaign = match IdFormat::CLUB_SEASON.read(uid) {
            Some(id) => Campaign::of_club(id),
            None if is_uuid(uid) => Campaign::with_id(self.uuid_number(uid, SEASON)?),
            None => CampaignKind::Foreign.campaign(self.id_number(uid, IdFormat::CLUB_SEASON)?),
        };
        self.has(|| self.is_out(campaign)).then_some(campaign)
    }

    /// Unless the world is finite, an ID that is not the club's own is of the first of these kinds.
    pub(crate) fn activity(
        self,
        club: u64,
        id: u64,
        kinds: &[ActivityKind],
    ) -> Option<ClubActivity> {
        let own = kinds.iter().find(|kind| kind.of(club).id == id);
        let kind = *own.or(kinds.first())?;
        let exists = self.has_club(club) && self.has(|| own.is_some());
        exists.then_some(ClubActivity { id, club, kind })
    }

    pub(crate) fn cup(self, part: CupPart, id: u64) -> Option<Cup> {
        let own = Cup::with_id(part, id, self.calendar(), self.now);
        let exists = id > 0 && self.has(|| own.is_some());
        exists.then(|| own.unwrap_or(Cup::foreign(id, self.calendar())))
    }

    /// By the ID that its round lists.
    pub(crate) fn cup_match(self, id: u64) -> Option<CupMatch> {
        let (cup, position) = CupMatch::split(id);
        if !self.has(|| cup > 0 && position < MATCHES) {
            return None;
        }
        let cup = self.cup(CupPart::Competition, cup.max(1))?;
        let position = position % MATCHES;
        (position < cup.matches(self.now)).then_some(CupMatch { id, cup, position })
    }

    pub(crate) fn match_with_own_id(self, id: u64) -> Option<CupMatch> {
        let listed = CupMatch::listed_id(id).filter(|_| self.strict);
        let own = self.cup_match(listed.unwrap_or(id));
        own.filter(|game| game.own_id() == id)
            .or_else(|| self.cup_match(id).filter(|_| self.has_foreign_ids()))
    }

    /// The number of the thing that a UUID names.
    pub(crate) fn uuid_number(self, id: &str, kind: u64) -> Option<u64> {
        if !is_uuid(id) || id.starts_with("00000000") {
            return None;
        }
        match ids::parse(id) {
            Some((found, n)) if n < NUMBER_LIMIT && (found == kind || !self.finite) => Some(n),
            _ => self.foreign(kind, &id.to_ascii_lowercase()),
        }
    }

    /// The same for an ID that is no UUID.
    pub(crate) fn id_number(self, id: &str, format: IdFormat) -> Option<u64> {
        if !format.fits(id) {
            return None;
        }
        format.read(id).or_else(|| self.foreign(format.kind, id))
    }

    fn foreign(self, kind: u64, id: &str) -> Option<u64> {
        self.has_foreign_ids().then(|| foreign::number(kind, id))
    }
}
