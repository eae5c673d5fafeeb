//! What a club offers. Each has one activity of every kind.

use super::calendar::Calendar;
use super::campaigns::Campaign;
use super::cups::Cup;
use super::players::club_creator;
use super::style::DataStyle;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ActivityKind {
    Campaign,
    Room,
    News,
    MapReview,
    Competition,
    Maps,
    Skins,
    Items,
}

impl ActivityKind {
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

    pub(crate) fn of(self, club: u64) -> ClubActivity {
        ClubActivity {
            id: club * 10 + self as u64,
            club,
            kind: self,
        }
    }
}

/// What is odd about some of Nadeo's clubs, each time that they are asked for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Oddity {
    /// The room runs on a player's server, so it lists no maps or settings.
    DedicatedRoom,
    /// The room's maps are an object, with their positions as keys.
    MapsAsObject,
    /// The room is listed, but gives 404.
    BrokenRoom,
    /// The campaign is listed, but its answer has no body.
    EmptyCampaign,
}

impl Oddity {
    pub(crate) fn of_club(club: u64) -> Option<Self> {
        match club {
            17 => Some(Self::DedicatedRoom),
            18 => Some(Self::MapsAsObject),
            19 => Some(Self::BrokenRoom),
            20 => Some(Self::EmptyCampaign),
            _ => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct ClubActivity {
    pub(crate) id: u64,
    pub(crate) club: u64,
    pub(crate) kind: ActivityKind,
}

impl ClubActivity {
    /// The club that an activity's ID belongs to.
    pub(crate) fn club_of_id(id: u64) -> u64 {
        id / 10
    }

    pub(crate) fn name(self, style: DataStyle) -> String {
        match self.kind {
            ActivityKind::Competition => self.cup(Calendar::Simple).name(),
            kind => {
                let name = format!("Simulated club {} {}", kind.name(), self.club);
                style.decorate(self.id, name)
            }
        }
    }

    /// The club's room, map review and uploads have this campaign's maps too.
    pub(crate) fn campaign(self) -> Campaign {
        Campaign::of_club(self.club)
    }

    /// The world's first cups are the clubs' competitions.
    pub(crate) fn cup(self, calendar: Calendar) -> Cup {
        Cup::nth(club_creator(self.club) + 1, calendar)
    }
}
