//! What the simulator stores. All else is computed.

use std::collections::VecDeque;

use parking_lot::Mutex;

use super::auth::TokenIssuer;
use super::options::Options;
use super::world::calendar::START;
use super::world::campaigns::Campaign;
use super::world::ids::map_uid;
use super::world::leaderboard::{CampaignPoints, Leaderboard, NewRecords};
use super::world::lookup::World;
use super::world::style::DataStyle;
use super::world::watchlist::{PlayerGroup, Watchlist};

/// The limit on favourites, on votes and on first requests. Past it, the oldest is dropped.
const MOST_KEPT: usize = 1000;

/// What the routes share with the simulator's controls.
pub(super) struct NadeoState {
    pub(super) options: Options,
    pub(super) tokens: Mutex<TokenIssuer>,
    pub(super) records: Mutex<NewRecords>,
    pub(super) watchlist: Mutex<Watchlist>,
    /// Newest first.
    pub(super) favorites: Mutex<Vec<Favorite>>,
    /// Newest first.
    votes: Mutex<Vec<Vote>>,
    /// When the account joined the matchmaking queue, if it is in it.
    pub(super) queued_since: Mutex<Option<u64>>,
    /// Those that have been made, newest first.
    pub(super) first_requests: Mutex<VecDeque<FirstRequest>>,
}

/// A request that Nadeo answers differently the first time.
#[derive(PartialEq)]
pub(super) enum FirstRequest {
    Join { room: u64 },
    OwnPlace { map: u64, club: u64 },
}

#[derive(Clone)]
pub(super) struct Favorite {
    pub(super) uid: String,
    pub(super) added: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Vote {
    pub(super) map: u64,
    pub(super) value: i64,
    pub(super) cast: u64,
}

impl NadeoState {
    pub(super) fn new(options: Options) -> Self {
        let favorite = Favorite {
            uid: map_uid(25),
            added: START,
        };
        Self {
            options,
            tokens: Mutex::default(),
            records: Mutex::default(),
            watchlist: Mutex::default(),
            favorites: Mutex::new(vec![favorite]),
            votes: Mutex::default(),
            queued_since: Mutex::default(),
            first_requests: Mutex::default(),
        }
    }

    pub(super) fn world(&self, now: u64) -> World {
        let style = if self.options.messy {
            DataStyle::Messy
        } else {
            DataStyle::Tidy
        };
        World {
            style,
            now,
            finite: self.options.finite,
            strict: self.options.strict,
            on_unknown_id: self.options.on_unknown_id,
        }
    }

    /// For a request that shows the records of `group` on this map. The request is noted.
    pub(super) fn leaderboard(&self, map: u64, group: PlayerGroup) -> Leaderboard {
        self.watchlist.lock().note_records(map, group);
        self.records.lock().leaderboard(map)
    }

    /// For a request that shows the points of `group`. It is noted as one for the first map.
    pub(super) fn points(&self, campaign: Campaign, group: PlayerGroup) -> CampaignPoints {
        let first = campaign.maps().start;
        self.watchlist.lock().note_records(first, group);
        self.records.lock().campaign(campaign)
    }

    /// Whether the request is to get Nadeo's first answer. The request is noted.
    pub(super) fn gets_first_answer(&self, request: FirstRequest) -> bool {
        let mut made = self.first_requests.lock();
        if !self.options.strict || made.contains(&request) {
            return false;
        }
        made.push_front(request);
        made.truncate(MOST_KEPT);
        true
    }

    pub(super) fn is_favorite(&self, uid: &str) -> bool {
        self.favorites.lock().iter().any(|map| map.uid == uid)
    }

    pub(super) fn set_favorite(&self, uid: &str, wanted: bool, now: u64) {
        let mut favorites = self.favorites.lock();
        favorites.retain(|map| map.uid != uid);
        if wanted {
            favorites.insert(
                0,
                Favorite {
                    uid: uid.to_owned(),
                    added: now,
                },
            );
        }
        favorites.truncate(MOST_KEPT);
    }

    pub(super) fn vote_on(&self, map: u64) -> Option<Vote> {
        self.votes
            .lock()
            .iter()
            .find(|vote| vote.map == map)
            .copied()
    }

    pub(super) fn cast(&self, vote: Vote) {
        let mut votes = self.votes.lock();
        votes.retain(|earlier| earlier.map != vote.map);
        votes.insert(0, vote);
        votes.truncate(MOST_KEPT);
    }
}
