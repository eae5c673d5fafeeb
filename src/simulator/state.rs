//! The little that the simulator stores.

use parking_lot::Mutex;

use super::auth::Tokens;
use super::options::Options;
use super::world::calendar::START;
use super::world::ids::map_uid;

/// Of favourites, and of votes. The oldest makes room.
const MOST_KEPT: usize = 1000;

/// What the routes share with the simulator's controls.
pub(super) struct Service {
    pub(super) options: Options,
    pub(super) tokens: Mutex<Tokens>,
    /// Newest first.
    pub(super) favorites: Mutex<Vec<Favorite>>,
    /// Newest first.
    votes: Mutex<Vec<Vote>>,
    /// When the account joined the matchmaking queue, if it is in it.
    pub(super) queued_since: Mutex<Option<u64>>,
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

impl Service {
    pub(super) fn new(options: Options) -> Self {
        let favorite = Favorite {
            uid: map_uid(25),
            added: START,
        };
        Self {
            options,
            tokens: Mutex::default(),
            favorites: Mutex::new(vec![favorite]),
            votes: Mutex::default(),
            queued_since: Mutex::default(),
        }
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
