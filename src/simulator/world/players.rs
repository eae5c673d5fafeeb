//! Where players live, and which club they are in.

use super::ids::{ZONE, uuid};

/// Numbered from 1. The account that logs in is one more, with the number 0.
pub(crate) const PLAYERS: u64 = 1200;
pub(crate) const CLUBS: u64 = 20;

const ZONE_NAMES: [&str; 4] = [
    "World",
    "Simulated North",
    "Simulated South",
    "Simulated Isles",
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Zone(usize);

impl Zone {
    pub(crate) const WORLD: Self = Self(0);

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..ZONE_NAMES.len()).map(Self)
    }

    pub(crate) fn of(player: u64) -> Self {
        Self(1 + (player % 3) as usize)
    }

    pub(crate) fn holds(self, player: u64) -> bool {
        self == Self::WORLD || self == Self::of(player)
    }

    pub(crate) fn id(self) -> String {
        uuid(ZONE, self.0 as u64 + 1)
    }

    pub(crate) fn name(self) -> &'static str {
        ZONE_NAMES[self.0]
    }

    /// As Meet writes a player's zone.
    pub(crate) fn path(self) -> String {
        format!("World|{}", self.name())
    }
}

pub(crate) fn name(player: u64) -> String {
    format!("SimPlayer{player}")
}

pub(crate) fn club_of(player: u64) -> u64 {
    player % CLUBS + 1
}

pub(crate) fn club_creator(club: u64) -> u64 {
    (club + CLUBS - 1) % CLUBS
}

/// The creator comes first.
pub(crate) fn members(club: u64) -> Vec<u64> {
    (club_creator(club)..=PLAYERS)
        .step_by(CLUBS as usize)
        .collect()
}

/// From 0. Trophies and matchmaking rank players by their number, with the account last.
pub(crate) fn standing(player: u64) -> u64 {
    player.checked_sub(1).unwrap_or(PLAYERS)
}

pub(crate) fn points(player: u64) -> u64 {
    (PLAYERS + 1).saturating_sub(standing(player)) * 10
}
