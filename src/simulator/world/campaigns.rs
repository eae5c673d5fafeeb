//! Which maps come out when.

use std::ops::Range;

use super::calendar::{self, Calendar, DAY, START, day_at, first_day, month_of};
use super::foreign;
use super::ids::{IdFormat, SEASON, uuid};
use super::players::CLUBS;

/// Each official kind of campaign has this many numbers for its maps, and as many for its campaigns.
const BLOCK: u64 = 100_000;
const OFFICIAL: [CampaignKind; 6] = [
    CampaignKind::Season,
    CampaignKind::Shorts,
    CampaignKind::Grands,
    CampaignKind::WeeklyCup,
    CampaignKind::Daily,
    CampaignKind::Royal,
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CampaignKind {
    Season,
    Shorts,
    Grands,
    WeeklyCup,
    Daily,
    Royal,
    /// One campaign for each club, which never ends.
    Club,
    /// A campaign whose ID the world did not make. It lists the first season's maps, and ranks players on any map.
    Foreign,
}

#[derive(Clone, Copy)]
pub(crate) struct Campaign {
    pub(crate) kind: CampaignKind,
    /// From 0, oldest first.
    pub(crate) index: u64,
}

impl CampaignKind {
    pub(crate) fn campaign(self, index: u64) -> Campaign {
        Campaign { kind: self, index }
    }

    /// How many have come out.
    pub(crate) fn count(self, calendar: Calendar, now: u64) -> u64 {
        match self {
            Self::Season => month_of(day_at(now)) / 3 + 1,
            Self::Shorts | Self::Grands | Self::WeeklyCup => day_at(now) / 7 + 1,
            Self::Daily | Self::Royal => calendar.today(now) + 1,
            Self::Club => CLUBS,
            Self::Foreign => 0,
        }
    }

    pub(crate) fn next_start(self, calendar: Calendar, now: u64) -> u64 {
        self.campaign(self.count(calendar, now)).start(calendar)
    }

    fn size(self) -> u64 {
        match self {
            Self::Season | Self::Foreign => 25,
            Self::Shorts | Self::Club => 5,
            Self::Grands | Self::WeeklyCup | Self::Daily | Self::Royal => 1,
        }
    }

    /// Clubs come first, so that a club's campaign has the club's own ID.
    fn first_id(self) -> u64 {
        match self {
            Self::Foreign => 0,
            Self::Club => 1,
            _ => (self as u64 + 1) * BLOCK + 1,
        }
    }

    fn first_map(self) -> u64 {
        self as u64 * BLOCK + 1
    }
}

impl Campaign {
    pub(crate) fn of_map(map: u64) -> Option<Self> {
        if !(1..foreign::FIRST).contains(&map) {
            return None;
        }
        let block = OFFICIAL.get(((map - 1) / BLOCK) as usize);
        let kind = block.copied().unwrap_or(CampaignKind::Club);
        Some(kind.campaign((map - kind.first_map()) / kind.size()))
    }

    pub(crate) fn of_club(id: u64) -> Self {
        CampaignKind::Club.campaign(id.saturating_sub(1))
    }

    pub(crate) fn with_id(id: u64) -> Self {
        let own = OFFICIAL
            .into_iter()
            .chain([CampaignKind::Club])
            .find_map(|kind| {
                let index = id.checked_sub(kind.first_id())?;
                (index < BLOCK).then(|| kind.campaign(index))
            });
        own.unwrap_or(CampaignKind::Foreign.campaign(id))
    }

    pub(crate) fn id(self) -> u64 {
        self.kind.first_id() + self.index
    }

    pub(crate) fn season_uid(self) -> String {
        match self.kind {
            CampaignKind::Club => IdFormat::CLUB_SEASON.write(self.id()),
            _ => uuid(SEASON, self.id()),
        }
    }

    pub(crate) fn is_out(self, calendar: Calendar, now: u64) -> bool {
        self.index < self.kind.count(calendar, now)
    }

    pub(crate) fn maps(self) -> Range<u64> {
        let first = match self.kind {
            CampaignKind::Foreign => CampaignKind::Season.first_map(),
            kind => kind.first_map() + self.index * kind.size(),
        };
        first..first + self.kind.size()
    }

    pub(crate) fn has_map(self, map: u64) -> bool {
        self.kind == CampaignKind::Foreign || self.maps().contains(&map)
    }

    pub(crate) fn first_day(self) -> u64 {
        match self.kind {
            CampaignKind::Season => first_day(self.index * 3),
            CampaignKind::Shorts | CampaignKind::Grands | CampaignKind::WeeklyCup => self.index * 7,
            CampaignKind::Daily | CampaignKind::Royal => self.index,
            CampaignKind::Club | CampaignKind::Foreign => 0,
        }
    }

    pub(crate) fn start(self, calendar: Calendar) -> u64 {
        let start = START + self.first_day() * DAY;
        match self.kind {
            CampaignKind::Daily | CampaignKind::Royal => calendar.adjust(start),
            _ => start,
        }
    }

    pub(crate) fn end(self, calendar: Calendar) -> Option<u64> {
        let ends = !matches!(self.kind, CampaignKind::Club | CampaignKind::Foreign);
        ends.then(|| self.kind.campaign(self.index + 1).start(calendar))
    }

    pub(crate) fn name(self) -> String {
        let number = self.index + 1;
        match self.kind {
            CampaignKind::Season => {
                let season = ["Winter", "Spring", "Summer", "Fall"][(self.index % 4) as usize];
                format!("{season} {}", calendar::FIRST_YEAR + self.index / 4)
            }
            CampaignKind::Shorts => format!("Week {number}"),
            CampaignKind::Grands => format!("Week Grand {number}"),
            CampaignKind::WeeklyCup => calendar::long_date(self.first_day()),
            CampaignKind::Daily | CampaignKind::Royal => calendar::date(self.first_day()),
            CampaignKind::Club => format!("Simulated club campaign {number}"),
            CampaignKind::Foreign => format!("Simulated campaign {}", self.index),
        }
    }
}
