//! Which batch will bring each ID. This is plain bookkeeping, with no I/O.
//!
//! IDs fill one batch after another, each as far as Nadeo's limits allow. That is both merging,
//! when the IDs are several callers', and splitting, when they are one caller's.

use std::sync::{Arc, OnceLock};

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::delivery::Subscribers;
use crate::budget::Position;
use crate::nadeo::Room;
use crate::reuse::cache::CacheKey;

/// Look-ups may share a batch when this is equal.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Group {
    /// One client's look-ups on one list, with the same scope and language. Any ID can fail a merge.
    List(CacheKey, Option<Arc<str>>),
    /// Equal requests.
    Equal(CacheKey),
    /// One look-up that shares with nobody, by its address.
    Private(usize),
    /// A half of a failed merge, which is not in the table.
    Half,
}

pub(super) struct Batch {
    pub(super) group: Group,
    pub(super) sent_at: OnceLock<Instant>,
    pub(super) subscribers: Arc<Mutex<Subscribers>>,
    ids: Mutex<Vec<Arc<str>>>,
}

/// The batches of one group, waiting or in flight.
#[derive(Default)]
pub(super) struct Batches {
    /// The one that still takes more IDs, and its room.
    open: Option<(Arc<Batch>, Room)>,
    by_id: HashMap<Arc<str>, Arc<Batch>>,
}

/// Counts the requests that IDs would fill.
struct Requests {
    count: usize,
    empty: Room,
    left: Option<Room>,
}

impl Requests {
    fn new(empty: Room) -> Self {
        Self {
            count: 0,
            empty,
            left: None,
        }
    }

    fn add(&mut self, id: &str) {
        if !self.left.as_mut().is_some_and(|left| left.take(id)) {
            self.count += 1;
            self.left.insert(self.empty).take(id);
        }
    }
}

impl Batch {
    pub(super) fn new(group: Group, position: Option<Position>) -> Arc<Self> {
        Arc::new(Self {
            group,
            sent_at: OnceLock::new(),
            subscribers: Arc::new(Subscribers::at(position).into()),
            ids: Mutex::default(),
        })
    }
}

impl Batches {
    /// Whether these IDs would lie in so many waiting batches that their look-up takes more than
    /// one turn longer than alone. Filling the open batch and then new ones never does.
    pub(super) fn are_too_spread<'a>(
        &self,
        ids: impl Iterator<Item = &'a str>,
        empty: Room,
        may_join: impl Fn(&Batch) -> bool,
    ) -> bool {
        let mut waiting = HashSet::default();
        let mut open = self.open.as_ref().map(|(batch, room)| (batch, *room));
        let (mut alone, mut rest) = (Requests::new(empty), Requests::new(empty));
        for id in ids {
            alone.add(id);
            let joined = self.by_id.get(id).filter(|batch| may_join(batch));
            if joined.is_none() {
                open.take_if(|(_, room)| !room.take(id));
            }
            match joined.or(open.map(|(batch, _)| batch)) {
                Some(batch) if batch.sent_at.get().is_some() => {}
                Some(batch) => drop(waiting.insert(Arc::as_ptr(batch))),
                None => rest.add(id),
            }
        }
        waiting.len() + rest.count > alone.count + 1
    }

    /// Puts the ID where it already is, if that is open or it `may_join` that. Otherwise it goes
    /// in the open batch, or else in one that `start` makes.
    pub(super) fn place<E>(
        &mut self,
        id: &str,
        mut empty: Room,
        may_join: impl Fn(&Batch) -> bool,
        start: impl FnOnce() -> Result<Arc<Batch>, E>,
    ) -> Result<(Arc<str>, Arc<Batch>), E> {
        if let Some((id, batch)) = self.by_id.get_key_value(id)
            && (may_join(batch) || self.is_open(batch))
        {
            return Ok((Arc::clone(id), Arc::clone(batch)));
        }
        let batch = match self.take_room(id) {
            Some(open) => open,
            None => {
                let new = start()?;
                // An ID that is too long for any request still gets one, and Nadeo's answer.
                self.open = empty.take(id).then(|| (Arc::clone(&new), empty));
                new
            }
        };
        Ok((self.insert(id, &batch), batch))
    }

    /// Adds IDs to a batch that is still open, for as long as it has room, and gives those added.
    pub(super) fn fill<'a>(
        &mut self,
        batch: &Arc<Batch>,
        ids: impl Iterator<Item = &'a str>,
    ) -> Vec<Arc<str>> {
        let mut added = Vec::new();
        for id in ids {
            if self.by_id.contains_key(id) {
                continue;
            }
            if !self.is_open(batch) || self.take_room(id).is_none() {
                break;
            }
            added.push(self.insert(id, batch));
        }
        added
    }

    /// The batch takes no more IDs. Those that it no longer `brings` are free again.
    pub(super) fn close(&mut self, batch: &Arc<Batch>, brings: impl Fn(&str) -> bool) {
        if self.is_open(batch) {
            self.open = None;
        }
        for id in batch.ids.lock().extract_if(.., |id| !brings(id)) {
            // A newer batch may have taken the ID over.
            if self
                .by_id
                .get(&id)
                .is_some_and(|its| Arc::ptr_eq(its, batch))
            {
                self.by_id.remove(&id);
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    fn is_open(&self, batch: &Arc<Batch>) -> bool {
        self.open
            .as_ref()
            .is_some_and(|(open, _)| Arc::ptr_eq(open, batch))
    }

    fn take_room(&mut self, id: &str) -> Option<Arc<Batch>> {
        let (batch, room) = self.open.as_mut()?;
        room.take(id).then(|| Arc::clone(batch))
    }

    fn insert(&mut self, id: &str, batch: &Arc<Batch>) -> Arc<str> {
        let id = Arc::<str>::from(id);
        batch.ids.lock().push(Arc::clone(&id));
        self.by_id.insert(Arc::clone(&id), Arc::clone(batch));
        id
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nadeo::List;

    /// Each new batch has room for three, and is named after its first ID.
    fn place(batches: &mut Batches, id: usize) -> Arc<Batch> {
        let rule = "commas = 'l'\nids = 'uid'\nmax = 3\nanswer = { shape = 'object' }";
        let room = toml::from_str::<List>(rule).unwrap().room("/", "");
        let start = || Ok::<_, ()>(Batch::new(Group::Private(id), None));
        batches
            .place(&id.to_string(), room, |_| true, start)
            .unwrap()
            .1
    }

    fn names<const N: usize>(batches: &mut Batches, ids: [usize; N]) -> [usize; N] {
        ids.map(|id| match place(batches, id).group {
            Group::Private(name) => name,
            _ => unreachable!(),
        })
    }

    #[test]
    fn ids_fill_batches_in_turn_and_are_asked_for_once() {
        let mut batches = Batches::default();
        assert_eq!(names(&mut batches, [1, 2, 2, 3, 4]), [1, 1, 1, 1, 4]);
        let second = place(&mut batches, 4);
        batches.close(&second, |_| true);
        assert_eq!(
            names(&mut batches, [4, 5]),
            [4, 5],
            "one in flight is joined, but takes no more"
        );
    }

    #[test]
    fn an_id_that_was_left_behind_is_placed_anew_and_nothing_leaks() {
        let mut batches = Batches::default();
        let first = [1, 2].map(|id| place(&mut batches, id));
        batches.close(&first[0], |id| id == "1");
        assert_eq!(names(&mut batches, [1, 2]), [1, 2]);
        batches.close(&first[0], |_| false);
        assert_eq!(names(&mut batches, [2]), [2]);
        let second = place(&mut batches, 2);
        batches.close(&second, |_| false);
        assert!(batches.is_empty() && batches.open.is_none());
    }
}
