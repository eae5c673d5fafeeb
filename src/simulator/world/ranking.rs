//! Who drove which time. Records and leaderboards both come from here, so they agree.

use std::cmp::Reverse;

use super::calendar::START;
use super::campaigns::Campaign;
use super::players::{PLAYERS, Zone, place_behind, standing};

/// Every player, and then the account that logs in.
pub(crate) const PLACES: u64 = PLAYERS + 1;
/// Multiplied together these leave 1 modulo `PLAYERS`, so one undoes the other.
const STRIDE: u64 = 13;
const INVERSE: u64 = 277;
const BEST_PLAYER: u64 = 8;

/// Author, gold, silver and bronze.
pub(crate) fn medal_times(map: u64) -> [u64; 4] {
    let author = 20_000 + map * 7919 % 40_000;
    [author, author + 3000, author + 8000, author + 15_000]
}

/// Small, so that the same 60 players share a season's top fives, as the best do.
fn shift(map: u64) -> u64 {
    ((map + 24) % 25 * 3).min(55)
}

/// Places count from 0.
pub(crate) fn player_at(map: u64, place: u64) -> u64 {
    if place == PLAYERS {
        return 0;
    }
    ((shift(map) + place) * STRIDE + BEST_PLAYER - 1) % PLAYERS + 1
}

pub(crate) fn place_of(map: u64, player: u64) -> u64 {
    if let Some(place) = place_behind(player) {
        return place;
    }
    ((player + PLAYERS - BEST_PLAYER) * INVERSE + PLAYERS - shift(map)) % PLAYERS
}

pub(crate) fn time_at(map: u64, place: u64) -> u64 {
    medal_times(map)[0] - 900 + place * 17
}

/// The places that a zone's players hold, best first.
pub(crate) fn places_in(map: u64, zone: Zone) -> impl Iterator<Item = u64> {
    (0..PLACES).filter(move |&place| zone.holds(player_at(map, place)))
}

/// Each map gives 40,000 points, divided by the player's position on it.
pub(crate) fn campaign_points(campaign: Campaign, player: u64) -> u64 {
    let on_map = |map| 40_000 / (place_of(map, player) + 1);
    campaign.maps().map(on_map).sum()
}

/// Each of these players with their points, best first.
pub(crate) fn campaign_ranking(
    campaign: Campaign,
    players: impl IntoIterator<Item = u64>,
) -> Vec<(u64, u64)> {
    let with_points = |player| (player, campaign_points(campaign, player));
    let mut ranking: Vec<(u64, u64)> = players.into_iter().map(with_points).collect();
    ranking.sort_unstable_by_key(|&(player, points)| (Reverse(points), standing(player)));
    ranking
}

/// When the map came out. Its records have the same date, so that none is ever in the future.
pub(crate) fn released(map: u64) -> u64 {
    Campaign::of_map(map).map_or(START, Campaign::start)
}
