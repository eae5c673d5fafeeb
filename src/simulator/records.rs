//! Setting new records.

use super::service::Simulator;
use super::world::ids::{account_id, map_uid};
use super::world::leaderboard::{Leaderboard, PersonalBest};
use super::world::ranking;
use super::world::watchlist::PlayerGroup;

/// A record that has been set.
#[derive(Clone, Debug)]
pub struct NewRecord {
    /// The map.
    pub map_uid: String,
    /// The player.
    pub account_id: String,
    /// In milliseconds.
    pub time: u64,
}

/// Why a record was not set.
#[derive(Debug, PartialEq)]
pub enum RecordError {
    /// The UID is malformed, or the world has no such map.
    UnknownMap,
    /// The ID is malformed, or the world has no such player.
    UnknownPlayer,
    /// The player's own record is this time, which is faster.
    SlowerThan(u64),
    /// No player was named, and the time would improve nobody's record.
    SlowerThanEveryone,
    /// The time would be zero.
    TooFast,
}

impl Simulator {
    /// With no `time` it is a new world record. With no `account_id` it is not the present
    /// holder's. A time that equals the player's own changes nothing.
    pub fn set_record(
        &self,
        map_uid: &str,
        account_id: Option<&str>,
        time: Option<u64>,
    ) -> Result<NewRecord, RecordError> {
        let world = self.state().world(self.unix_time().as_secs());
        let map = world.map_by_uid(map_uid).ok_or(RecordError::UnknownMap)?;
        let group = match account_id {
            Some(id) => PlayerGroup::Player(world.player(id).ok_or(RecordError::UnknownPlayer)?),
            None => PlayerGroup::EVERYONE,
        };
        self.improve(map, group, time)
    }

    /// Sets a world record on a map that has been asked about, by a player whom that request
    /// shows: a member of the club, for a club's top. `None` if there is no such map yet.
    pub fn set_watched_record(&self) -> Option<NewRecord> {
        let (map, group) = self.state().watchlist.lock().next_turn()?;
        self.improve(map, group, None).ok()
    }

    fn improve(
        &self,
        map: u64,
        group: PlayerGroup,
        time: Option<u64>,
    ) -> Result<NewRecord, RecordError> {
        let mut records = self.state().records.lock();
        let board = records.leaderboard(map);
        let time = time.unwrap_or_else(|| next_world_record(&board));
        if time == 0 {
            return Err(RecordError::TooFast);
        }
        let player = match group {
            PlayerGroup::Player(player) => player,
            PlayerGroup::Zone(zone) => challenger(&board, board.in_zone(zone), time)?,
            PlayerGroup::Club(club) => challenger(&board, board.in_club(club), time)?,
        };
        let own = board.record_of(player).time;
        if time > own {
            return Err(RecordError::SlowerThan(own));
        }
        if time < own {
            let set_at = self.unix_time().as_secs();
            records.insert(
                map,
                PersonalBest {
                    player,
                    time,
                    set_at,
                },
            );
        }
        Ok(NewRecord {
            map_uid: map_uid(map),
            account_id: account_id(player),
            time,
        })
    }
}

/// The gains shrink to a millisecond, so that hours of records leave a likely time.
fn next_world_record(board: &Leaderboard) -> u64 {
    let best = board.world_record().time;
    let near_perfect = ranking::time_at(board.map, 0) * 9 / 10;
    let gain = best.saturating_sub(near_perfect) / 50;
    best - gain.max(1)
}

/// The fifth of those who are slower than `time`, so that a top five changes visibly. It is never
/// the world record's holder, nor the account that logs in.
fn challenger(
    board: &Leaderboard,
    candidates: impl Iterator<Item = PersonalBest>,
    time: u64,
) -> Result<u64, RecordError> {
    let holder = board.world_record().player;
    let others = candidates.filter(|record| record.player != holder && record.player != 0);
    let chosen = others.filter(|record| record.time > time).take(5).last();
    chosen
        .map(|record| record.player)
        .ok_or(RecordError::SlowerThanEveryone)
}
