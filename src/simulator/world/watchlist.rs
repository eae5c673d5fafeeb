//! Which records tools have asked for, so that a new one can be set where they will see it.

use std::collections::VecDeque;

use super::players::Zone;

/// While it is full, further requests are not noted.
const MOST_WATCHED: usize = 256;

/// Whose records a request shows.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PlayerGroup {
    Zone(Zone),
    Club(u64),
    Player(u64),
}

impl PlayerGroup {
    pub(crate) const EVERYONE: Self = Self::Zone(Zone::WORLD);
}

#[derive(Default)]
pub(crate) struct Watchlist {
    /// Maps, in the order of their turns.
    waiting: VecDeque<(u64, PlayerGroup)>,
    last_turn: Option<(u64, PlayerGroup)>,
    /// The last map whose details were asked for.
    described: Option<u64>,
}

impl Watchlist {
    pub(crate) fn note_records(&mut self, map: u64, group: PlayerGroup) {
        if self.waiting.len() < MOST_WATCHED && !self.waiting.contains(&(map, group)) {
            self.waiting.push_back((map, group));
        }
    }

    pub(crate) fn note_details(&mut self, map: u64) {
        self.described = Some(map);
    }

    /// A map gets another turn if it is asked for again, or if no other waits. Details count only
    /// until some records are asked for, since tools list many more maps than they watch.
    pub(crate) fn next_turn(&mut self) -> Option<(u64, PlayerGroup)> {
        self.last_turn = self.waiting.pop_front().or(self.last_turn);
        let described = self.described.map(|map| (map, PlayerGroup::EVERYONE));
        self.last_turn.or(described)
    }
}
