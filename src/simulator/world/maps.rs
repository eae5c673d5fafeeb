//! What type a map has, and who made it.

use std::ops::Range;

use super::campaigns::{Campaign, CampaignKind};
use super::players::club_creator;

pub(crate) fn kind(map: u64) -> &'static str {
    match Campaign::of_map(map) {
        Some(day) if day.kind == CampaignKind::Royal => "TrackMania\\TM_Royal",
        _ => "TrackMania\\TM_Race",
    }
}

pub(crate) fn author(map: u64) -> u64 {
    match Campaign::of_map(map) {
        Some(campaign) if campaign.kind == CampaignKind::Club => club_creator(campaign.id()),
        _ => map % 50 + 1,
    }
}

/// Those by the account that logs in, which created the first club.
pub(crate) fn own() -> Range<u64> {
    Campaign::of_club(1).maps()
}
