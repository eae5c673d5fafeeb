//! What a map is called, and who made it.

use std::ops::Range;

use super::campaigns::{Campaign, Series};
use super::players::club_creator;

/// A season's maps are named as the real ones are, since tools read their position from that.
pub(crate) fn name(map: u64) -> String {
    match Campaign::of_map(map) {
        Some(season) if season.series == Series::Season => {
            let position = map - season.maps().start + 1;
            format!("{} - {position:02}", season.name())
        }
        _ => format!("Simulated map {map}"),
    }
}

pub(crate) fn kind(map: u64) -> &'static str {
    match Campaign::of_map(map) {
        Some(day) if day.series == Series::Royal => "TrackMania\\TM_Royal",
        _ => "TrackMania\\TM_Race",
    }
}

pub(crate) fn author(map: u64) -> u64 {
    match Campaign::of_map(map) {
        Some(campaign) if campaign.series == Series::Club => club_creator(campaign.id()),
        _ => map % 50 + 1,
    }
}

/// Those by the account that logs in, which created the first club.
pub(crate) fn own() -> Range<u64> {
    Campaign::of_club(1).maps()
}
