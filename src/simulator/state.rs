//! The little that the simulator stores.

use parking_lot::Mutex;

use super::auth::Tokens;
use super::options::Options;
use super::world::calendar::START;
use super::world::ids::map_uid;

/// What the routes share with the simulator's controls.
pub(super) struct Service {
    pub(super) options: Options,
    pub(super) tokens: Mutex<Tokens>,
    /// Newest first.
    pub(super) favorites: Mutex<Vec<Favorite>>,
}

#[derive(Clone)]
pub(super) struct Favorite {
    pub(super) uid: String,
    pub(super) added: u64,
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
    }
}
