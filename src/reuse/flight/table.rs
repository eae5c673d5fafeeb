//! Which request will bring each ID. This is plain bookkeeping, with no I/O.
//!
//! IDs fill one batch after another, each as far as Nadeo's limits allow. That is both merging,
//! when the IDs are several callers', and splitting, when they are one caller's.

use std::sync::Arc;

use foldhash::HashMap;

use crate::nadeo::Room;
use crate::reuse::cache::CacheKey;

/// It wraps round long after its batch has gone.
pub(super) type BatchId = u32;

/// `T` is what the owner keeps with each batch.
pub(crate) struct BatchTable<T> {
    batches: HashMap<BatchId, Batch<T>>,
    groups: HashMap<Group, Index>,
    last_id: BatchId,
}

/// Look-ups may share a batch when this is equal.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Group {
    /// Look-ups on one list, with the same scope and language.
    List(CacheKey),
    /// Equal requests.
    Equal(CacheKey),
    /// One look-up that shares with nobody.
    Private(BatchId),
}

pub(super) struct Batch<T> {
    pub(super) ids: Vec<Arc<str>>,
    pub(super) state: T,
    pub(super) group: Group,
}

#[derive(Default)]
struct Index {
    /// The batch that still takes more IDs, and its room.
    open: Option<(BatchId, Room)>,
    /// The batch, waiting or in flight, that holds each ID, and the ID's position there.
    places: HashMap<Arc<str>, Place>,
    batches: usize,
}

#[derive(Clone, Copy)]
struct Place {
    batch: BatchId,
    position: u32,
}

impl<T> Default for BatchTable<T> {
    fn default() -> Self {
        Self {
            batches: HashMap::default(),
            groups: HashMap::default(),
            last_id: 0,
        }
    }
}

impl<T: Default> BatchTable<T> {
    pub(super) fn private_group(&mut self) -> Group {
        self.last_id = self.last_id.wrapping_add(1);
        Group::Private(self.last_id)
    }

    pub(super) fn has(&self, group: &Group) -> bool {
        self.groups.contains_key(group)
    }

    /// Puts each ID where it already is, else in the open batch, else in a new one. Gives those
    /// batches, each with the positions of these IDs in it.
    pub(super) fn place(
        &mut self,
        group: &Group,
        ids: &[&str],
        empty: Room,
    ) -> Vec<(BatchId, Vec<u32>)> {
        let mut placed: Vec<(BatchId, Vec<u32>)> = Vec::new();
        if ids.is_empty() {
            return placed;
        }
        let index = self.groups.entry(group.clone()).or_default();
        for id in ids {
            let place = index.places.get(*id).copied().unwrap_or_else(|| {
                let batch_id = index.take_room(id).unwrap_or_else(|| {
                    self.last_id = self.last_id.wrapping_add(1);
                    index.open_batch(self.last_id, empty, id)
                });
                let batch = self.batches.entry(batch_id).or_insert_with(|| Batch {
                    ids: Vec::new(),
                    state: T::default(),
                    group: group.clone(),
                });
                index.add(id, batch_id, &mut batch.ids)
            });
            match placed.iter_mut().rfind(|(batch, _)| *batch == place.batch) {
                Some((_, positions)) => positions.push(place.position),
                None => placed.push((place.batch, vec![place.position])),
            }
        }
        placed
    }

    pub(super) fn get_mut(&mut self, id: BatchId) -> Option<&mut Batch<T>> {
        self.batches.get_mut(&id)
    }

    /// Adds IDs to a batch that is still open, for as long as it has room. Those that are in a
    /// batch already are passed over.
    pub(super) fn fill<'a>(&mut self, id: BatchId, more: impl Iterator<Item = &'a str>) {
        let Some(batch) = self.batches.get_mut(&id) else {
            return;
        };
        let Some(index) = self.groups.get_mut(&batch.group) else {
            return;
        };
        if index.open.is_none_or(|(open, _)| open != id) {
            return;
        }
        for extra in more {
            if index.places.contains_key(extra) {
                continue;
            }
            if index.take_room(extra).is_none() {
                return;
            }
            index.add(extra, id, &mut batch.ids);
        }
    }

    /// The batch leaves, with the IDs at the `wanted` positions. The others are free again.
    pub(super) fn close(&mut self, id: BatchId, wanted: &[bool]) {
        let Some(batch) = self.batches.get(&id) else {
            return;
        };
        let Some(index) = self.groups.get_mut(&batch.group) else {
            return;
        };
        index.open.take_if(|(open, _)| *open == id);
        for (unwanted, _) in batch.ids.iter().zip(wanted).filter(|(_, wanted)| !**wanted) {
            index.forget(unwanted, id);
        }
    }

    pub(super) fn remove(&mut self, id: BatchId) -> Option<Batch<T>> {
        let batch = self.batches.remove(&id)?;
        let index = self.groups.get_mut(&batch.group)?;
        index.open.take_if(|(open, _)| *open == id);
        for held in &batch.ids {
            index.forget(held, id);
        }
        index.batches -= 1;
        if index.batches == 0 {
            self.groups.remove(&batch.group);
        }
        Some(batch)
    }

    pub(super) fn len(&self) -> usize {
        self.batches.len()
    }
}

impl Index {
    /// `ids` are those of `batch`.
    fn add(&mut self, id: &str, batch: BatchId, ids: &mut Vec<Arc<str>>) -> Place {
        let position = ids.len() as u32;
        let place = Place { batch, position };
        let id = Arc::<str>::from(id);
        ids.push(Arc::clone(&id));
        self.places.insert(id, place);
        place
    }

    fn take_room(&mut self, id: &str) -> Option<BatchId> {
        let (batch, room) = self.open.as_mut()?;
        room.take(id).then_some(*batch)
    }

    /// An ID that is too long for any request still gets a batch, and Nadeo's answer.
    fn open_batch(&mut self, batch: BatchId, mut room: Room, first: &str) -> BatchId {
        self.open = room.take(first).then_some((batch, room));
        self.batches += 1;
        batch
    }

    /// The ID may have moved on to another batch.
    fn forget(&mut self, id: &str, batch: BatchId) {
        if self
            .places
            .get(id)
            .is_some_and(|place| place.batch == batch)
        {
            self.places.remove(id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nadeo::List;

    fn room_for_three() -> Room {
        let rule = "commas = 'l'\nids = 'uid'\nmax = 3\nanswer = { shape = 'object' }";
        toml::from_str::<List>(rule).unwrap().room("/", "")
    }

    fn batches(table: &mut BatchTable<()>, group: &Group, ids: &[&str]) -> Vec<BatchId> {
        let placed = table.place(group, ids, room_for_three()).into_iter();
        placed
            .flat_map(|(batch, positions)| vec![batch; positions.len()])
            .collect()
    }

    #[test]
    fn ids_fill_batches_in_turn_and_are_asked_for_once() {
        let mut table = BatchTable::default();
        let group = Group::Private(0);
        assert_eq!(batches(&mut table, &group, &["a", "b"]), [1, 1]);
        assert_eq!(batches(&mut table, &group, &["b", "c", "d"]), [1, 1, 2]);
        assert_eq!(batches(&mut table, &Group::Private(9), &["a"]), [3]);

        table.close(2, &[true]);
        assert_eq!(
            batches(&mut table, &group, &["d", "e"]),
            [2, 4],
            "one in flight is joined, but takes no more"
        );
    }

    #[test]
    fn an_id_that_was_left_behind_is_placed_anew_and_nothing_leaks() {
        let mut table = BatchTable::default();
        let group = Group::Private(0);
        batches(&mut table, &group, &["a", "b"]);
        table.close(1, &[true, false]);
        assert_eq!(batches(&mut table, &group, &["a", "b"]), [1, 2]);
        table.remove(1);
        assert_eq!(batches(&mut table, &group, &["b"]), [2]);
        table.remove(2);
        assert!(table.batches.is_empty() && table.groups.is_empty());
    }
}
