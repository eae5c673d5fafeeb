//! Dates, counted from the world's start. Its days change at 17:00 UTC, which is 19:00 in Paris
//! in summer.

use std::time::{Duration, UNIX_EPOCH};

/// Monday 1 January 2024, 17:00 UTC.
pub(crate) const START: u64 = 1_704_128_400;
/// The same moment, as Core writes it.
pub(crate) const START_TEXT: &str = "2024-01-01T17:00:00+00:00";
pub(crate) const FIRST_YEAR: u64 = 2024;
pub(crate) const DAY: u64 = 86_400;
const HOUR: u64 = 3600;

/// When the tracks of the day and the cups come.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Calendar {
    /// At the same hours in UTC all year. Each cup lasts until the next.
    Simple,
    /// As at Nadeo: by the clock in Paris, with hours between the cups, and a cup for each platform.
    Real,
}

impl Calendar {
    /// When something happens that the simple calendar has at `time`.
    pub(crate) fn adjust(self, time: u64) -> u64 {
        match self {
            Self::Real if !is_summer_in_paris(time) => time + HOUR,
            _ => time,
        }
    }

    /// The day whose track is the newest.
    pub(crate) fn today(self, now: u64) -> u64 {
        let day = day_at(now);
        if now < self.adjust(START + day * DAY) {
            return day.saturating_sub(1);
        }
        day
    }
}

/// The clocks change at 01:00 UTC, on the last Sundays of March and October.
fn is_summer_in_paris(time: u64) -> bool {
    let january = month_of(day_at(time)) / 12 * 12;
    let change = |month: u64| {
        let next_month = first_day(january + month + 1);
        let last_sunday = next_month - 1 - next_month % 7;
        START + last_sunday * DAY - 16 * HOUR
    };
    (change(2)..change(9)).contains(&time)
}

pub(crate) fn day_at(time: u64) -> u64 {
    time.saturating_sub(START) / DAY
}

/// Months and days count from 0. Correct until 2100, which is no leap year.
pub(crate) fn first_day(month: u64) -> u64 {
    const BEFORE: [u64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
    let leap_days = (month + 46) / 48;
    month / 12 * 365 + BEFORE[(month % 12) as usize] + leap_days
}

pub(crate) fn month_of(day: u64) -> u64 {
    let mut month = day / 31;
    while first_day(month + 1) <= day {
        month += 1;
    }
    month
}

pub(crate) fn year_of(day: u64) -> u64 {
    FIRST_YEAR + month_of(day) / 12
}

/// Weeks start on Monday, and are numbered within that Monday's year.
pub(crate) fn week_of(day: u64) -> u64 {
    let monday = day - day % 7;
    (monday - first_day(month_of(monday) / 12 * 12)) / 7 + 1
}

pub(crate) fn text(time: u64) -> String {
    let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(time));
    time.to_string().replace('Z', "+00:00")
}

/// Such as `2024-01-31`.
pub(crate) fn date(day: u64) -> String {
    text(START + day * DAY)[..10].to_owned()
}

/// Such as `Wednesday, January 31, 2024`.
pub(crate) fn long_date(day: u64) -> String {
    #[rustfmt::skip]
    const MONTHS: [&str; 12] = [
        "January", "February", "March", "April", "May", "June",
        "July", "August", "September", "October", "November", "December",
    ];
    let weekday = ["Mon", "Tues", "Wednes", "Thurs", "Fri", "Satur", "Sun"][(day % 7) as usize];
    let month = month_of(day);
    let name = MONTHS[(month % 12) as usize];
    format!(
        "{weekday}day, {name} {}, {}",
        day - first_day(month) + 1,
        year_of(day)
    )
}

/// Negative once `time` has passed.
pub(crate) fn relative(time: u64, now: u64) -> i64 {
    time.cast_signed() - now.cast_signed()
}
