//! Which IDs exist at a given moment.

use super::campaigns::{Campaign, Series};
use super::clubs::{Activity, Kind};
use super::cups::{Cup, MATCHES, Match};
use super::foreign;
use super::ids::{self, ACCOUNT, Form, MAP, SEASON, SPAN, is_uuid};
use super::players::{self, CLUBS, PLAYERS};

#[derive(Clone, Copy)]
pub(crate) struct World {
    pub(crate) now: u64,
    pub(crate) finite: bool,
    pub(crate) on_unknown_id: fn(),
}

impl World {
    /// Whether a well-formed ID exists. In a world with no end, all do.
    pub(crate) fn has(self, is_own: impl FnOnce() -> bool) -> bool {
        let exists = !self.finite || is_own();
        if !exists {
            (self.on_unknown_id)();
        }
        exists
    }

    pub(crate) fn has_player(self, n: u64) -> bool {
        self.has(|| n <= PLAYERS)
    }

    pub(crate) fn has_map(self, n: u64) -> bool {
        self.has(|| Campaign::of_map(n).is_some_and(|campaign| campaign.is_out(self.now)))
    }

    pub(crate) fn has_club(self, n: u64) -> bool {
        self.has(|| (1..=CLUBS).contains(&n))
    }

    pub(crate) fn player(self, id: &str) -> Option<u64> {
        self.in_uuid(id, ACCOUNT).filter(|&n| self.has_player(n))
    }

    pub(crate) fn player_named(self, name: &str) -> Option<u64> {
        let n = name.strip_prefix("SimPlayer")?.parse().ok()?;
        (n < SPAN && players::name(n) == name && self.has_player(n)).then_some(n)
    }

    pub(crate) fn map_by_id(self, id: &str) -> Option<u64> {
        self.in_uuid(id, MAP).filter(|&n| self.has_map(n))
    }

    pub(crate) fn map_by_uid(self, uid: &str) -> Option<u64> {
        if uid.starts_with("Unknown") {
            return None;
        }
        let n = self.in_form(uid, Form::MAP_UID)?;
        self.has_map(n).then_some(n % SPAN)
    }

    /// The campaign whose leaderboards are in this group.
    pub(crate) fn season(self, uid: &str) -> Option<Campaign> {
        let campaign = match Form::CLUB_SEASON.read(uid) {
            Some(id) => Campaign::of_club(id),
            None if is_uuid(uid) => Campaign::with_id(self.in_uuid(uid, SEASON)?),
            None => Series::Foreign.campaign(self.in_form(uid, Form::CLUB_SEASON)?),
        };
        self.has(|| campaign.is_out(self.now)).then_some(campaign)
    }

    /// In a world with no end, an ID that is not the club's own is of the first of these kinds.
    pub(crate) fn activity(self, club: u64, id: u64, kinds: &[Kind]) -> Option<Activity> {
        let own = kinds.iter().find(|kind| kind.of(club).id == id);
        let kind = *own.or(kinds.first())?;
        let exists = self.has_club(club) && self.has(|| own.is_some());
        exists.then_some(Activity { id, club, kind })
    }

    pub(crate) fn cup(self, id: u64) -> Option<Cup> {
        let exists = id > 0 && self.has(|| id <= Cup::running(self.now).id);
        exists.then(|| Cup::with_id(id, self.now))
    }

    pub(crate) fn cup_match(self, id: u64) -> Option<Match> {
        let (cup, position) = Match::split(id);
        if !self.has(|| cup > 0 && position < MATCHES) {
            return None;
        }
        Some(Match {
            id,
            cup: self.cup(cup.max(1))?,
            position: position % MATCHES,
        })
    }

    /// The number that a UUID stands for.
    pub(crate) fn in_uuid(self, id: &str, kind: u64) -> Option<u64> {
        if !is_uuid(id) || id.starts_with("00000000") {
            return None;
        }
        match ids::parse(id) {
            Some((found, n)) if n < SPAN && (found == kind || !self.finite) => Some(n),
            _ => self.foreign(kind, &id.to_ascii_lowercase()),
        }
    }

    /// The number that any other ID stands for.
    pub(crate) fn in_form(self, id: &str, form: Form) -> Option<u64> {
        if !form.fits(id) {
            return None;
        }
        form.read(id).or_else(|| self.foreign(form.kind, id))
    }

    fn foreign(self, kind: u64, id: &str) -> Option<u64> {
        self.has(|| false).then(|| foreign::number(kind, id))
    }
}
