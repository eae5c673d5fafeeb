//! Records as they stand: the new ones, laid over those that [`ranking`] gives every map.

use std::cmp::Reverse;
use std::collections::{BTreeSet, VecDeque};
use std::iter;

use super::campaigns::Campaign;
use super::players::{self, Zone, standing};
use super::ranking::{self, PLACES};

/// On all maps together. Past it the oldest is forgotten, and its player has their first time again.
/// It is less than [`PLACES`], so no leaderboard is ever empty.
const MOST_CHANGES: usize = 1000;

/// A player's best on one map.
#[derive(Clone, Copy)]
pub(crate) struct PersonalBest {
    pub(crate) player: u64,
    /// In milliseconds.
    pub(crate) time: u64,
    /// Unix time.
    pub(crate) set_at: u64,
}

/// The records that were set or removed since the start. Oldest first.
#[derive(Default)]
pub(crate) struct NewRecords(VecDeque<Change>);

struct Change {
    map: u64,
    player: u64,
    /// `None` if it was removed.
    record: Option<PersonalBest>,
}

impl NewRecords {
    pub(crate) fn insert(&mut self, map: u64, new: PersonalBest) {
        self.change(map, new.player, Some(new));
    }

    pub(crate) fn remove(&mut self, map: u64, player: u64) {
        self.change(map, player, None);
    }

    fn change(&mut self, map: u64, player: u64, record: Option<PersonalBest>) {
        self.0.retain(|old| (old.map, old.player) != (map, player));
        self.0.push_back(Change {
            map,
            player,
            record,
        });
        if self.0.len() > MOST_CHANGES {
            self.0.pop_front();
        }
    }

    pub(crate) fn leaderboard(&self, map: u64) -> Leaderboard {
        let on_map = || self.0.iter().filter(|change| change.map == map);
        let mut new: Vec<PersonalBest> = on_map().filter_map(|change| change.record).collect();
        new.sort_by_key(|record| record.time);
        let changed = on_map().map(|change| change.player).collect();
        Leaderboard { map, new, changed }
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
    /// The players of `new`, and those whose record was removed.
    changed: BTreeSet<u64>,
}

impl Leaderboard {
    /// Best first. A player from outside the world is listed only with a new record.
    pub(crate) fn records(&self) -> impl Iterator<Item = PersonalBest> {
        let mut new = self.new.iter().copied().peekable();
        let mut first = (0..PLACES)
            .map(|place| self.first_record(ranking::player_at(self.map, place)))
            .filter(|record| !self.changed.contains(&record.player))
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
        self.records().next().expect("not all can be removed")
    }

    /// `None` if it was removed.
    pub(crate) fn record_of(&self, player: u64) -> Option<PersonalBest> {
        if !self.changed.contains(&player) {
            return Some(self.first_record(player));
        }
        let new = self.new.iter().find(|record| record.player == player);
        new.copied()
    }

    /// From 0. `None` if the player has no record.
    fn place_of(&self, player: u64) -> Option<u64> {
        let time = self.record_of(player)?.time;
        if self.changed.contains(&player) {
            let ahead = self.records().take_while(|other| other.player != player);
            return Some(ahead.count() as u64);
        }
        let first_place = |player| ranking::place_of(self.map, player);
        let place = first_place(player);
        let faster = self.new.iter().take_while(|new| new.time < time);
        let were_ahead = |other: &&u64| first_place(**other) <= place;
        let moved = self.changed.iter().filter(were_ahead);
        Some(place + faster.count() as u64 - moved.count() as u64)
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
        let places = self.0.iter().filter_map(|board| board.place_of(player));
        places.map(|place| 40_000 / (place + 1)).sum()
    }

    /// Everyone who is listed on one of the maps, with their points. Best first.
    pub(crate) fn ranking(&self) -> Vec<(u64, u64)> {
        let new = self.0.iter().flat_map(|board| &board.new);
        let improved = new.map(|record| record.player);
        let outsiders: BTreeSet<u64> = improved.filter(|&player| player >= PLACES).collect();
        self.ranking_of((0..PLACES).chain(outsiders))
    }

    /// Those of these players who have a record, with their points. Best first.
    pub(crate) fn ranking_of(&self, players: impl Iterator<Item = u64>) -> Vec<(u64, u64)> {
        let mut ranking: Vec<(u64, u64)> =
            players.map(|player| (player, self.of(player))).collect();
        ranking.retain(|&(_, points)| points > 0);
        ranking.sort_by_key(|&(player, points)| (Reverse(points), standing(player)));
        ranking
    }
}
