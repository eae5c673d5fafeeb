//! The IDs that recent answers held. A tool that asks about one of them will ask about its
//! neighbours next, so they are worth reading ahead. No I/O.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use crate::nadeo::{Route, lifetime};

/// For each kind of ID.
const MAX_ANSWERS: usize = 256;
const MAX_IDS: usize = 8192;
const MAX_ID_LEN: usize = 64;

/// By kind, which the route table bounds.
#[derive(Default)]
pub(super) struct Mentions(HashMap<String, Recent>);

#[derive(Default)]
struct Recent {
    /// Oldest first.
    answers: VecDeque<Vec<Box<str>>>,
    ids: usize,
}

impl Mentions {
    pub(super) fn note(&mut self, route: &Route, body: &[u8]) {
        for (field, kind) in &route.mentions {
            let ids = lifetime::texts(body, field).filter(|id| id.len() <= MAX_ID_LEN);
            let ids: Vec<Box<str>> = ids.take(MAX_IDS).map(Into::into).collect();
            if !ids.is_empty() {
                self.0.entry(kind.clone()).or_default().add(ids);
            }
        }
    }

    /// Empty unless `id` was mentioned. The rest of its own answer comes first, then later
    /// answers, and then what came before, from the nearest.
    pub(super) fn neighbours(&self, kind: &str, id: &str) -> Vec<&str> {
        let Some(recent) = self.0.get(kind) else {
            return Vec::new();
        };
        let all: Vec<&str> = recent.answers.iter().flatten().map(|id| &**id).collect();
        let Some(at) = all.iter().rposition(|other| *other == id) else {
            return Vec::new();
        };
        let mut seen = HashSet::from_iter([id]);
        let in_order = all[at..].iter().chain(all[..at].iter().rev());
        in_order
            .copied()
            .filter(|other| seen.insert(other))
            .collect()
    }

    /// One of them may spoil any request that it is in.
    pub(super) fn forget(&mut self, kind: &str) {
        self.0.remove(kind);
    }
}

impl Recent {
    fn add(&mut self, ids: Vec<Box<str>>) {
        // A poller's answers would push all others out.
        if let Some(same) = self.answers.iter().position(|answer| *answer == ids) {
            self.answers.remove(same);
        } else {
            self.ids += ids.len();
        }
        self.answers.push_back(ids);
        while self.answers.len() > MAX_ANSWERS || self.ids > MAX_IDS {
            self.ids -= self
                .answers
                .pop_front()
                .map_or(self.ids, |oldest| oldest.len());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_come_in_the_order_that_a_loop_would_ask_and_memory_is_bounded() {
        let mut recent = Recent::default();
        for answer in ["a b", "c d e", "f c"] {
            recent.add(answer.split(' ').map(Into::into).collect());
        }
        let mut mentions = Mentions(HashMap::from_iter([("map".to_owned(), recent)]));
        assert_eq!(mentions.neighbours("map", "d"), ["e", "f", "c", "b", "a"]);
        assert!(
            mentions.neighbours("map", "z").is_empty()
                && mentions.neighbours("player", "d").is_empty()
        );

        let recent = mentions.0.get_mut("map").unwrap();
        for answer in 0..1000 {
            recent.add((0..100).map(|n| format!("{answer} {n}").into()).collect());
        }
        assert_eq!(recent.answers.iter().flatten().count(), MAX_IDS / 100 * 100);
    }
}
