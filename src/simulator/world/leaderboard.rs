//! Records as they stand: the new ones, laid over those that [`ranking`] gives every map.

use std::cmp::Reverse;
use std::collections::{BTreeSet, VecDeque};
use std::iter;

use super::campaigns::Campaign;
use super::players::{self, Zone, standing};
use super::ranking::{self, PLACES};

/// On all maps together. Past it the oldest is forgotten, and its player has their first time again.
const MOST_NEW_RECORDS: usize = 1000;

/// A player's best on one map.
#[derive(Clone, Copy)]
pub(crate) struct PersonalBest {
    pub(crate) player: u64,
    /// In milliseconds.
    pub(crate) time: u64,
    /// Unix time.
    pub(crate) set_at: u64,
}

/// The records that were set since the start, each with its map. Oldest first.
#[derive(Default)]
pub(crate) struct NewRecords(VecDeque<(u64, PersonalBest)>);

impl NewRecords {
    /// `new` must be faster than the player's record.
    pub(crate) fn insert(&mut self, map: u64, new: PersonalBest) {
        self.0
            .retain(|(other, old)| (*other, old.player) != (map, new.player));
        self.0.push_back((map, new));
        if self.0.len() > MOST_NEW_RECORDS {
            self.0.pop_front();
        }
    }

    pub(crate) fn leaderboard(&self, map: u64) -> Leaderboard {
        let on_map = self.0.iter().filter(|(other, _)| *other == map);
        let mut new: Vec<PersonalBest> = on_map.map(|(_, record)| *record).collect();
        new.sort_by_key(|record| record.time);
        let improved = new.iter().map(|record| record.player).collect();
        Leaderboard { map, new, improved }
    }

    pub(crate) fn campaign(&self, campaign: Campaign) -> CampaignPoints {
        CampaignPoints(campaign.maps().map(|map| self.leaderboard(map)).collect())
    }
}

/// One map's records. Of two equal times, the older is ahead.
pub(crate) struct Leaderboard {
    pub(crate) map: u64,
    /// Best first.
    new: Vec<PersonalBest>,
    /// The players of `new`.
    improved: BTreeSet<u64>,
}

impl Leaderboard {
    /// Best first. A player from outside the world is listed only with a new record.
    pub(crate) fn records(&self) -> impl Iterator<Item = PersonalBest> {
        let mut new = self.new.iter().copied().peekable();
        let mut first = (0..PLACES)
            .map(|place| self.first_record(ranking::player_at(self.map, place)))
            .filter(|record| !self.improved.contains(&record.player))
            .peekable();
        iter::from_fn(move || {
            let is_ahead = |new: &PersonalBest| first.peek().is_none_or(|old| new.time < old.time);
            new.next_if(is_ahead).or_else(|| first.next())
        })
    }

    pub(crate) fn in_zone(&self, zone: Zone) -> impl Iterator<Item = PersonalBest> {
        self.records()
            .filter(move |record| zone.contains(record.player))
    }

    pub(crate) fn in_club(&self, club: u64) -> impl Iterator<Item = PersonalBest> {
        let members = BTreeSet::from_iter(players::members(club));
        self.records()
            .filter(move |record| members.contains(&record.player))
    }

    pub(crate) fn world_record(&self) -> PersonalBest {
        self.records().next().expect("every player has a record")
    }

    pub(crate) fn record_of(&self, player: u64) -> PersonalBest {
        let new = self.new.iter().find(|record| record.player == player);
        new.copied().unwrap_or_else(|| self.first_record(player))
    }

    /// From 0.
    fn place_of(&self, player: u64) -> u64 {
        if self.improved.contains(&player) {
            let ahead = self.records().take_while(|other| other.player != player);
            return ahead.count() as u64;
        }
        let place = ranking::place_of(self.map, player);
        let time = ranking::time_at(self.map, place);
        let faster = self.new.iter().take_while(|new| new.time < time);
        let overtakers = faster.filter(|new| ranking::place_of(self.map, new.player) > place);
        place + overtakers.count() as u64
    }

    fn first_record(&self, player: u64) -> PersonalBest {
        PersonalBest {
            player,
            time: ranking::time_at(self.map, ranking::place_of(self.map, player)),
            set_at: ranking::released(self.map),
        }
    }
}

/// The leaderboards of a campaign's maps.
pub(crate) struct CampaignPoints(Vec<Leaderboard>);

impl CampaignPoints {
    /// Each map gives 40,000 points, divided by the player's position on it.
    pub(crate) fn of(&self, player: u64) -> u64 {
        let on_map = |board: &Leaderboard| 40_000 / (board.place_of(player) + 1);
        self.0.iter().map(on_map).sum()
    }

    /// Everyone who is listed on one of the maps, with their points. Best first.
    pub(crate) fn ranking(&self) -> Vec<(u64, u64)> {
        let improved = self.0.iter().flat_map(|board| &board.improved).copied();
        let outsiders: BTreeSet<u64> = improved.filter(|&player| player >= PLACES).collect();
        self.ranking_of((0..PLACES).chain(outsiders))
    }

    /// These players, with their points. Best first.
    pub(crate) fn ranking_of(&self, players: impl Iterator<Item = u64>) -> Vec<(u64, u64)> {
        let mut ranking: Vec<(u64, u64)> =
            players.map(|player| (player, self.of(player))).collect();
        ranking.sort_by_key(|&(player, points)| (Reverse(points), standing(player)));
        ranking
    }
}
