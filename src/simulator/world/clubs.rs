//! What a club offers. Each has one activity of every kind.

use super::campaigns::Campaign;
use super::cups::Cup;
use super::players::club_creator;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Campaign,
    Room,
    News,
    MapReview,
    Competition,
    Maps,
    Skins,
    Items,
}

impl Kind {
    pub(crate) const ALL: [Self; 8] = [
        Self::Campaign,
        Self::Room,
        Self::News,
        Self::MapReview,
        Self::Competition,
        Self::Maps,
        Self::Skins,
        Self::Items,
    ];
    pub(crate) const UPLOADS: [Self; 3] = [Self::Maps, Self::Skins, Self::Items];

    /// As Live writes it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Campaign => "campaign",
            Self::Room => "room",
            Self::News => "news",
            Self::MapReview => "map-review",
            Self::Competition => "competition",
            Self::Maps => "map-upload",
            Self::Skins => "skin-upload",
            Self::Items => "item-upload",
        }
    }

    pub(crate) fn of(self, club: u64) -> Activity {
        Activity {
            id: club * 10 + self as u64,
            club,
            kind: self,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Activity {
    pub(crate) id: u64,
    pub(crate) club: u64,
    pub(crate) kind: Kind,
}

impl Activity {
    /// The club that an activity's ID tells of.
    pub(crate) fn club_in(id: u64) -> u64 {
        id / 10
    }

    pub(crate) fn name(self) -> String {
        match self.kind {
            Kind::Competition => self.cup().name(),
            kind => format!("Simulated club {} {}", kind.name(), self.club),
        }
    }

    /// The club's room, map review and uploads have this campaign's maps too.
    pub(crate) fn campaign(self) -> Campaign {
        Campaign::of_club(self.club)
    }

    /// The world's first cups are the clubs' competitions.
    pub(crate) fn cup(self) -> Cup {
        Cup::nth(club_creator(self.club) + 1)
    }
}

pub(crate) fn name(club: u64) -> String {
    format!("Simulated club {club}")
}
