//! The records that every map starts with. Cups always have these results.

use super::calendar::{Calendar, START};
use super::campaigns::Campaign;
use super::players::{PLAYERS, extra_place};

/// Every player, and then the account that logs in.
pub(crate) const PLACES: u64 = PLAYERS + 1;
/// These are inverses modulo `PLAYERS`, so `place_of` undoes `player_at`.
const STRIDE: u64 = 13;
const INVERSE: u64 = 277;
const BEST_PLAYER: u64 = 8;

/// Author, gold, silver and bronze.
pub(crate) fn medal_times(map: u64) -> [u64; 4] {
    let author = 20_000 + map * 7919 % 40_000;
    [author, author + 3000, author + 8000, author + 15_000]
}

/// How far this map's order of players is rotated. It is small, so that the same 60 players fill
/// a season's top fives, as in the real game.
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
    if let Some(place) = extra_place(player) {
        return place;
    }
    ((player + PLAYERS - BEST_PLAYER) * INVERSE + PLAYERS - shift(map)) % PLAYERS
}

pub(crate) fn time_at(map: u64, place: u64) -> u64 {
    medal_times(map)[0] - 900 + place * 17
}

/// When the map came out. Its records have the same date, so that none is ever in the future.
pub(crate) fn released(map: u64) -> u64 {
    Campaign::of_map(map).map_or(START, |campaign| campaign.start(Calendar::Simple))
}
