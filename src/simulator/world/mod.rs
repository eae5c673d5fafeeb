//! The made-up world. All of it but new records follows from IDs and the clock, and none of it
//! knows about HTTP.

pub(super) mod calendar;
pub(super) mod campaigns;
pub(super) mod clubs;
pub(super) mod cups;
pub(super) mod foreign;
pub(super) mod ids;
pub(super) mod leaderboard;
pub(super) mod lookup;
pub(super) mod maps;
pub(super) mod players;
pub(super) mod ranking;
pub(super) mod style;
pub(super) mod watchlist;
