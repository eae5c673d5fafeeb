//! The IDs that recent answers held. A tool that asks about one of them will ask about its
//! neighbours next, so they are worth reading ahead.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use crate::budget::MAX_CLIENTS;
use crate::nadeo::Route;
use crate::writes::Writes;

/// For each kind of ID.
const MAX_ANSWERS: usize = 512;
const MAX_IDS: usize = 8192;
const MAX_ID_LEN: usize = 64;
/// Follows each ID. No JSON text holds it bare.
const END: &str = "\"";

pub(super) struct Mentions {
    writes: Arc<Writes>,
    /// With the cache's epoch, so that `cache clear` forgets them too.
    kinds: Mutex<(u64, Kinds)>,
}

/// The route table bounds the kinds.
type Kinds = HashMap<String, Recent>;

#[derive(Default)]
struct Recent {
    /// Oldest first.
    answers: VecDeque<Mentioned>,
    ids: usize,
    last_number: u64,
    /// By client: the number of the last answer that it no longer reads ahead from.
    forgotten: HashMap<String, u64>,
}

struct Mentioned {
    ids: String,
    count: usize,
    number: u64,
}

impl Mentions {
    pub(super) fn new(writes: Arc<Writes>) -> Self {
        Self {
            writes,
            kinds: Mutex::default(),
        }
    }

    /// Notes the IDs in the pieces of one answer, `except` those of one kind.
    pub(super) fn note(&self, route: &Route, pieces: &[&[u8]], except: Option<&str>) {
        for (field, kind) in route
            .mentions
            .iter()
            .filter(|(_, kind)| except != Some(kind))
        {
            let texts = pieces.iter().flat_map(|piece| field.texts(piece));
            let ids = texts.filter(|id| (1..=MAX_ID_LEN).contains(&id.len()));
            let ids: String = ids.take(MAX_IDS).flat_map(|id| [id, END]).collect();
            if ids.is_empty() {
                continue;
            }
            if route.terms.cache.is_zero() {
                // On an uncached route, nothing has checked for a `cache clear` yet.
                self.writes.try_refresh();
            }
            self.kinds().entry(kind.clone()).or_default().add(ids);
        }
    }

    /// Gives `take` the IDs that were mentioned near this one, if it was.
    pub(super) fn with_neighbours<T>(
        &self,
        kind: &str,
        id: &str,
        client: &str,
        take: impl FnOnce(Vec<&str>) -> T,
    ) -> Option<T> {
        Some(take(self.kinds().get(kind)?.neighbours(id, client)))
    }

    /// For when one of them may be what made a request fail. It may as well have been the client's
    /// own ID, so other clients go on.
    pub(super) fn forget(&self, kind: &str, client: &str) {
        if let Some(recent) = self.kinds().get_mut(kind) {
            if recent.forgotten.len() >= MAX_CLIENTS {
                recent.forgotten.clear();
            }
            recent.forgotten.insert(client.into(), recent.last_number);
        }
    }

    fn kinds(&self) -> MappedMutexGuard<'_, Kinds> {
        let current = self.writes.epoch();
        MutexGuard::map(self.kinds.lock(), |(epoch, kinds)| {
            if std::mem::replace(epoch, current) != current {
                kinds.clear();
            }
            kinds
        })
    }
}

impl Recent {
    fn add(&mut self, ids: String) {
        let count = ids.matches(END).count();
        // A poller's answers would push all others out.
        if let Some(same) = self.answers.iter().rposition(|other| other.ids == ids) {
            self.answers.remove(same);
        } else {
            self.ids += count;
        }
        self.last_number += 1;
        let number = self.last_number;
        self.answers.push_back(Mentioned { ids, count, number });
        while (self.answers.len() > MAX_ANSWERS || self.ids > MAX_IDS)
            && let Some(oldest) = self.answers.pop_front()
        {
            self.ids -= oldest.count;
        }
    }

    /// Empty unless `id` was mentioned. The rest of its own answer comes first, then later
    /// answers, and then what came before, from the nearest.
    fn neighbours(&self, id: &str, client: &str) -> Vec<&str> {
        let forgotten = self.forgotten.get(client).copied().unwrap_or(0);
        let answers = self.answers.iter().filter(|it| it.number > forgotten);
        let all: Vec<&str> = answers
            .flat_map(|answer| answer.ids.split_terminator(END))
            .collect();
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
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_come_in_the_order_that_a_loop_would_ask_and_memory_is_bounded() {
        let mut recent = Recent::default();
        for answer in ["a b ", "c d e ", "f c "] {
            recent.add(answer.replace(' ', END));
        }
        assert_eq!(recent.neighbours("d", "owner"), ["e", "f", "c", "b", "a"]);
        assert!(recent.neighbours("z", "owner").is_empty());

        for answer in 0..1000 {
            recent.add((0..100).map(|n| format!("{answer} {n}{END}")).collect());
        }
        assert_eq!(
            recent.neighbours("999 0", "owner").len() + 1,
            MAX_IDS / 100 * 100
        );
    }
}
