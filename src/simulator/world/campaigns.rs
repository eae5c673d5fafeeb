//! Which maps come out when.

use std::ops::Range;

use super::calendar::{DAY, START, day_at, first_day, month_of, year_of};
use super::ids::{SEASON, uuid};
use super::players::CLUBS;

/// Each series has this many numbers for its maps, and as many for its campaigns.
const BLOCK: u64 = 100_000;
const SERIES: [Series; 6] = [
    Series::Season,
    Series::Shorts,
    Series::Grands,
    Series::WeeklyCup,
    Series::Daily,
    Series::Club,
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Series {
    Season,
    Shorts,
    Grands,
    WeeklyCup,
    Daily,
    /// One campaign for each club, which never ends.
    Club,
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
            Self::Daily => day_at(now) + 1,
            Self::Club => CLUBS,
        }
    }

    pub(crate) fn next_start(self, now: u64) -> u64 {
        self.campaign(self.count(now)).start()
    }

    fn size(self) -> u64 {
        match self {
            Self::Season => 25,
            Self::Shorts | Self::Club => 5,
            Self::Grands | Self::WeeklyCup | Self::Daily => 1,
        }
    }

    /// Clubs come first, so that a club's campaign has the club's own ID.
    fn first_id(self) -> u64 {
        (self as u64 + 1) % SERIES.len() as u64 * BLOCK + 1
    }
}

impl Campaign {
    pub(crate) fn of_map(map: u64) -> Option<Self> {
        let map = map.checked_sub(1)?;
        let series = SERIES.get((map / BLOCK) as usize)?;
        Some(series.campaign(map % BLOCK / series.size()))
    }

    pub(crate) fn with_id(id: u64) -> Option<Self> {
        SERIES.into_iter().find_map(|series| {
            let index = id.checked_sub(series.first_id())?;
            (index < BLOCK).then(|| series.campaign(index))
        })
    }

    pub(crate) fn id(self) -> u64 {
        self.series.first_id() + self.index
    }

    pub(crate) fn season_uid(self) -> String {
        uuid(SEASON, self.id())
    }

    pub(crate) fn is_out(self, now: u64) -> bool {
        self.index < self.series.count(now)
    }

    pub(crate) fn maps(self) -> Range<u64> {
        let first = self.series as u64 * BLOCK + self.index * self.series.size() + 1;
        first..first + self.series.size()
    }

    pub(crate) fn first_day(self) -> u64 {
        match self.series {
            Series::Season => first_day(self.index * 3),
            Series::Shorts | Series::Grands | Series::WeeklyCup => self.index * 7,
            Series::Daily => self.index,
            Series::Club => 0,
        }
    }

    pub(crate) fn start(self) -> u64 {
        START + self.first_day() * DAY
    }

    pub(crate) fn end(self) -> Option<u64> {
        (self.series != Series::Club).then(|| self.series.campaign(self.index + 1).start())
    }

    pub(crate) fn name(self) -> String {
        let number = self.index + 1;
        match self.series {
            Series::Season => {
                let season = ["Winter", "Spring", "Summer", "Fall"][(self.index % 4) as usize];
                format!("Simulated {season} {}", year_of(self.first_day()))
            }
            Series::Shorts => format!("Simulated shorts {number}"),
            Series::Grands => format!("Simulated grand {number}"),
            Series::WeeklyCup => format!("Simulated weekly cup {number}"),
            Series::Daily => format!("Simulated day {number}"),
            Series::Club => format!("Simulated club campaign {number}"),
        }
    }
}
