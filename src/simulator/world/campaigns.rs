//! Which maps come out when.

use std::ops::Range;

use super::calendar::{self, DAY, START, day_at, first_day, month_of};
use super::foreign;
use super::ids::{Form, SEASON, uuid};
use super::players::CLUBS;

/// Each of Nadeo's series has this many numbers for its maps, and as many for its campaigns.
const BLOCK: u64 = 100_000;
const NADEOS: [Series; 6] = [
    Series::Season,
    Series::Shorts,
    Series::Grands,
    Series::WeeklyCup,
    Series::Daily,
    Series::Royal,
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Series {
    Season,
    Shorts,
    Grands,
    WeeklyCup,
    Daily,
    Royal,
    /// One campaign for each club, which never ends.
    Club,
    /// A campaign from elsewhere. It lists the first season's maps, and ranks players on any map.
    Foreign,
}

#[derive(Clone, Copy)]
pub(crate) struct Campaign {
    pub(crate) series: Series,
    /// From 0, oldest first.
    pub(crate) index: u64,
}

impl Series {
    pub(crate) fn campaign(self, index: u64) -> Campaign {
        Campaign {
            series: self,
            index,
        }
    }

    /// How many have come out.
    pub(crate) fn count(self, now: u64) -> u64 {
        match self {
            Self::Season => month_of(day_at(now)) / 3 + 1,
            Self::Shorts | Self::Grands | Self::WeeklyCup => day_at(now) / 7 + 1,
            Self::Daily | Self::Royal => day_at(now) + 1,
            Self::Club => CLUBS,
            Self::Foreign => 0,
        }
    }

    pub(crate) fn next_start(self, now: u64) -> u64 {
        self.campaign(self.count(now)).start()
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
        let block = NADEOS.get(((map - 1) / BLOCK) as usize);
        let series = block.copied().unwrap_or(Series::Club);
        Some(series.campaign((map - series.first_map()) / series.size()))
    }

    pub(crate) fn of_club(id: u64) -> Self {
        Series::Club.campaign(id.saturating_sub(1))
    }

    pub(crate) fn with_id(id: u64) -> Self {
        let own = NADEOS.into_iter().chain([Series::Club]).find_map(|series| {
            let index = id.checked_sub(series.first_id())?;
            (index < BLOCK).then(|| series.campaign(index))
        });
        own.unwrap_or(Series::Foreign.campaign(id))
    }

    pub(crate) fn id(self) -> u64 {
        self.series.first_id() + self.index
    }

    pub(crate) fn season_uid(self) -> String {
        match self.series {
            Series::Club => Form::CLUB_SEASON.write(self.id()),
            _ => uuid(SEASON, self.id()),
        }
    }

    pub(crate) fn is_out(self, now: u64) -> bool {
        self.index < self.series.count(now)
    }

    pub(crate) fn maps(self) -> Range<u64> {
        let first = match self.series {
            Series::Foreign => Series::Season.first_map(),
            series => series.first_map() + self.index * series.size(),
        };
        first..first + self.series.size()
    }

    pub(crate) fn has_map(self, map: u64) -> bool {
        self.series == Series::Foreign || self.maps().contains(&map)
    }

    pub(crate) fn first_day(self) -> u64 {
        match self.series {
            Series::Season => first_day(self.index * 3),
            Series::Shorts | Series::Grands | Series::WeeklyCup => self.index * 7,
            Series::Daily | Series::Royal => self.index,
            Series::Club | Series::Foreign => 0,
        }
    }

    pub(crate) fn start(self) -> u64 {
        START + self.first_day() * DAY
    }

    pub(crate) fn end(self) -> Option<u64> {
        let ends = !matches!(self.series, Series::Club | Series::Foreign);
        ends.then(|| self.series.campaign(self.index + 1).start())
    }

    pub(crate) fn name(self) -> String {
        let number = self.index + 1;
        match self.series {
            Series::Season => {
                let season = ["Winter", "Spring", "Summer", "Fall"][(self.index % 4) as usize];
                format!("{season} {}", calendar::FIRST_YEAR + self.index / 4)
            }
            Series::Shorts => format!("Week {number}"),
            Series::Grands => format!("Week Grand {number}"),
            Series::WeeklyCup => calendar::long_date(self.first_day()),
            Series::Daily | Series::Royal => calendar::date(self.first_day()),
            Series::Club => format!("Simulated club campaign {number}"),
            Series::Foreign => format!("Simulated campaign {}", self.index),
        }
    }
}
