//! Setting and removing records.

use super::service::Simulator;
use super::world::ids::{account_id, map_uid};
use super::world::leaderboard::{Leaderboard, NewRecords, PersonalBest};
use super::world::lookup::World;
use super::world::ranking;
use super::world::watchlist::PlayerGroup;

/// A day, in milliseconds. A far slower time could pass for a secret one.
const SLOWEST: u64 = 86_400_000;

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
    /// The time is over a day.
    TooSlow,
    /// The player has no record to improve.
    NoRecord,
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
        let map = self.map(map_uid)?;
        let group = match account_id {
            Some(id) => PlayerGroup::Player(self.player(id)?),
            None => PlayerGroup::EVERYONE,
        };
        self.improve(map, group, time)
    }

    /// Makes the player's record faster by so many milliseconds.
    pub fn improve_record(
        &self,
        map_uid: &str,
        account_id: &str,
        by: u64,
    ) -> Result<NewRecord, RecordError> {
        let (map, player) = (self.map(map_uid)?, self.player(account_id)?);
        let board = self.state().records.lock().leaderboard(map);
        let own = board.record_of(player).ok_or(RecordError::NoRecord)?;
        let time = own.time.saturating_sub(by);
        self.improve(map, PlayerGroup::Player(player), Some(time))
    }

    /// With no `holder` it is the world record. Gives the account ID of its player.
    pub fn remove_record(
        &self,
        map_uid: &str,
        holder: Option<&str>,
    ) -> Result<String, RecordError> {
        let map = self.map(map_uid)?;
        let named = holder.map(|id| self.player(id)).transpose()?;
        let mut records = self.state().records.lock();
        let player = named.unwrap_or_else(|| records.leaderboard(map).world_record().player);
        records.remove(map, player);
        Ok(account_id(player))
    }

    /// Every record is again as it was at the start.
    pub fn reset_records(&self) {
        *self.state().records.lock() = NewRecords::default();
    }

    /// Sets a world record on a map that has been asked about, by a player whom that request
    /// shows: a member of the club, for a club's top. `None` if there is no such map yet.
    pub fn set_watched_record(&self) -> Option<NewRecord> {
        let (map, group) = self.state().watchlist.lock().next_turn()?;
        self.improve(map, group, None).ok()
    }

    fn world(&self) -> World {
        self.state().world(self.unix_time().as_secs())
    }

    fn map(&self, uid: &str) -> Result<u64, RecordError> {
        self.world().map_by_uid(uid).ok_or(RecordError::UnknownMap)
    }

    fn player(&self, id: &str) -> Result<u64, RecordError> {
        self.world().player(id).ok_or(RecordError::UnknownPlayer)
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
        let own = board.record_of(player).map(|record| record.time);
        if time > own.unwrap_or(SLOWEST) {
            return Err(own.map_or(RecordError::TooSlow, RecordError::SlowerThan));
        }
        if own != Some(time) {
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
