//! Where players live, and which club they are in.

use std::iter::successors;

use super::ids::{ZONE, uuid};

/// Numbered from 1. The account that logs in is one more, with the number 0.
pub(crate) const PLAYERS: u64 = 1200;
pub(crate) const CLUBS: u64 = 20;

/// The world, its continents, their countries and their regions. Each zone but a region has two children.
#[rustfmt::skip]
const ZONE_NAMES: [&str; 15] = [
    "World",
    "Europe", "North America",
    "France", "Germany", "Canada", "United States",
    "Bretagne", "Normandie", "Baden-Württemberg", "Sachsen", "Ontario", "Québec", "Colorado", "Ohio",
];
const REGIONS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Zone(usize);

impl Zone {
    pub(crate) const WORLD: Self = Self(0);

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..ZONE_NAMES.len()).map(Self)
    }

    /// The player's region.
    pub(crate) fn of(player: u64) -> Self {
        Self(ZONE_NAMES.len() - REGIONS + (player % REGIONS as u64) as usize)
    }

    pub(crate) fn parent(self) -> Option<Self> {
        Some(Self(self.0.checked_sub(1)? / 2))
    }

    /// From the world down to this one.
    pub(crate) fn with_ancestors(self) -> Vec<Self> {
        let mut zones: Vec<Self> = successors(Some(self), |zone| zone.parent()).collect();
        zones.reverse();
        zones
    }

    pub(crate) fn contains(self, player: u64) -> bool {
        self == Self::WORLD
            || successors(Some(Self::of(player)), |zone| zone.parent()).any(|zone| zone == self)
    }

    pub(crate) fn id(self) -> String {
        uuid(ZONE, self.0 as u64 + 1)
    }

    pub(crate) fn name(self) -> &'static str {
        ZONE_NAMES[self.0]
    }

    /// As Meet writes a player's zone.
    pub(crate) fn path(self) -> String {
        let names: Vec<&str> = self.with_ancestors().into_iter().map(Self::name).collect();
        names.join("|")
    }
}

/// The club whose tag the player uses.
pub(crate) fn club_of(player: u64) -> u64 {
    player % CLUBS + 1
}

pub(crate) fn club_creator(club: u64) -> u64 {
    (club + CLUBS - 1) % CLUBS
}

/// The creator comes first. The account that logs in is a member of every club.
pub(crate) fn members(club: u64) -> Vec<u64> {
    let creator = club_creator(club);
    let mut members: Vec<u64> = (creator..=PLAYERS).step_by(CLUBS as usize).collect();
    if creator != 0 {
        members.push(0);
    }
    members
}

/// The place, from 0, of a player who is not among the world's players. The account comes right after
/// them, and players from elsewhere after that.
pub(crate) fn extra_place(player: u64) -> Option<u64> {
    match player {
        0 => Some(PLAYERS),
        1..=PLAYERS => None,
        _ => Some(PLAYERS + 1 + player % 1000),
    }
}

/// From 0. Trophies and matchmaking rank players by their number.
pub(crate) fn standing(player: u64) -> u64 {
    extra_place(player).unwrap_or_else(|| player - 1)
}

pub(crate) fn points(player: u64) -> u64 {
    (PLAYERS.saturating_sub(standing(player)) + 1) * 10
}
