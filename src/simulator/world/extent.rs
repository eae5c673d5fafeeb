//! Which IDs exist at a given moment.

use super::campaigns::Campaign;
use super::cups::Cup;
use super::ids::{self, ACCOUNT, MAP, SEASON, is_uid, is_uuid, map_uid, number};
use super::players::{CLUBS, PLAYERS};

#[derive(Clone, Copy)]
pub(crate) struct World {
    pub(crate) now: u64,
    pub(crate) finite: bool,
}

impl World {
    pub(crate) fn player(self, id: &str) -> Option<u64> {
        self.look_up(id, ACCOUNT).filter(|&n| self.has_player(n))
    }

    pub(crate) fn map_by_id(self, id: &str) -> Option<u64> {
        self.look_up(id, MAP).filter(|&n| self.has_map(n))
    }

    pub(crate) fn map_by_uid(self, uid: &str) -> Option<u64> {
        if !is_uid(uid) || uid.starts_with("Unknown") {
            return None;
        }
        let n = number(uid);
        (!self.finite || self.has_map(n) && map_uid(n) == uid).then_some(n)
    }

    /// The campaign whose leaderboards are in this group.
    pub(crate) fn season(self, uid: &str) -> Option<Campaign> {
        let (_, id) = ids::parse(uid).filter(|(kind, _)| *kind == SEASON)?;
        Campaign::with_id(id).filter(|campaign| !self.finite || campaign.is_out(self.now))
    }

    pub(crate) fn has_player(self, n: u64) -> bool {
        !self.finite || n <= PLAYERS
    }

    pub(crate) fn has_map(self, n: u64) -> bool {
        !self.finite || Campaign::of_map(n).is_some_and(|campaign| campaign.is_out(self.now))
    }

    pub(crate) fn has_club(self, n: u64) -> bool {
        !self.finite || (1..=CLUBS).contains(&n)
    }

    pub(crate) fn has_cup(self, cup: Cup) -> bool {
        cup.0 > 0 && (!self.finite || cup.0 <= Cup::running(self.now).0)
    }

    fn look_up(self, id: &str, kind: u64) -> Option<u64> {
        if self.finite {
            let (found, n) = ids::parse(id)?;
            return (found == kind).then_some(n);
        }
        (is_uuid(id) && !id.starts_with("00000000")).then(|| number(id))
    }
}
