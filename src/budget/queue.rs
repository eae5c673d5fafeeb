//! Whose request leaves next: a lane for each caller, served in turn, after the urgent lane.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

const MAX_COUNT: usize = 16_384;
const MAX_BYTES: usize = 64 << 20;

/// The name under which a caller takes turns.
pub(crate) type Caller = Arc<str>;

pub(super) struct Queue<T> {
    /// `None` is the urgent lane.
    lanes: HashMap<Option<Caller>, Lane<T>>,
    /// The callers, in the order of their turns.
    turns: BTreeMap<u64, Caller>,
    /// The caller just served goes to the back only at the next slot, so that one who arrives
    /// meanwhile gets that slot.
    served: Option<Caller>,
    places: HashMap<u64, Option<Caller>>,
    bytes: usize,
    counter: u64,
}

struct Lane<T> {
    waiting: BTreeMap<u64, (T, usize)>,
    bytes: usize,
    turn: u64,
}

impl<T> Queue<T> {
    pub(super) fn new() -> Self {
        Self {
            lanes: HashMap::new(),
            turns: BTreeMap::new(),
            served: None,
            places: HashMap::new(),
            bytes: 0,
            counter: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    pub(super) fn has_urgent(&self) -> bool {
        self.lanes.contains_key(&None)
    }

    /// No caller may hold more than is still free, so one cannot shut the others out.
    pub(super) fn has_room(&self, caller: &Caller, bytes: usize) -> bool {
        let (count, held) = self
            .lanes
            .get(&Some(Arc::clone(caller)))
            .map_or((0, 0), |lane| (lane.waiting.len(), lane.bytes));
        self.len() + count < MAX_COUNT && self.bytes + held + bytes <= MAX_BYTES
    }

    /// How many would leave before a request that `caller` adds now.
    pub(super) fn ahead_of(&self, caller: &Caller) -> usize {
        let rounds = self.lane_len(caller) + 1;
        let before = |(name, lane): (&Option<Caller>, &Lane<T>)| match name {
            None => lane.waiting.len(),
            Some(_) => lane.waiting.len().min(rounds),
        };
        self.lanes.iter().map(before).sum()
    }

    pub(super) fn push(&mut self, caller: Option<Caller>, item: T, bytes: usize) -> u64 {
        let id = self.next_number();
        self.insert(id, caller, item, bytes);
        id
    }

    pub(super) fn pop(&mut self) -> Option<T> {
        let mut name = None;
        if !self.has_urgent() {
            if let Some(served) = self.served.take() {
                self.send_to_back(served);
            }
            name = Some(Arc::clone(self.turns.first_key_value()?.1));
            self.served.clone_from(&name);
        }
        let id = *self.lanes.get(&name)?.waiting.first_key_value()?.0;
        self.remove(id).map(|(item, _)| item)
    }

    pub(super) fn remove(&mut self, id: u64) -> Option<(T, usize)> {
        let name = self.places.remove(&id)?;
        let lane = self.lanes.get_mut(&name)?;
        let (item, bytes) = lane.waiting.remove(&id)?;
        lane.bytes -= bytes;
        self.bytes -= bytes;
        if lane.waiting.is_empty() {
            self.turns.remove(&lane.turn);
            self.lanes.remove(&name);
        }
        Some((item, bytes))
    }

    /// Moves a request to the lane of `caller`, if it leaves sooner from there.
    pub(super) fn promote(&mut self, id: u64, caller: &Caller) {
        let Some(lane) = self.places.get(&id).and_then(|name| self.lanes.get(name)) else {
            return;
        };
        if lane
            .waiting
            .range(..id)
            .nth(self.lane_len(caller))
            .is_some()
            && let Some((item, bytes)) = self.remove(id)
        {
            self.insert(id, Some(Arc::clone(caller)), item, bytes);
        }
    }

    pub(super) fn remove_where(&mut self, unwanted: impl Fn(&T) -> bool) -> Vec<T> {
        let all = self.lanes.values().flat_map(|lane| &lane.waiting);
        let ids: Vec<u64> = all
            .filter(|(_, (item, _))| unwanted(item))
            .map(|(id, _)| *id)
            .collect();
        ids.into_iter()
            .filter_map(|id| self.remove(id))
            .map(|(item, _)| item)
            .collect()
    }

    pub(super) fn by_caller(&self) -> Vec<(Caller, usize)> {
        self.turns
            .values()
            .map(|caller| (Arc::clone(caller), self.lane_len(caller)))
            .collect()
    }

    fn lane_len(&self, caller: &Caller) -> usize {
        self.lanes
            .get(&Some(Arc::clone(caller)))
            .map_or(0, |lane| lane.waiting.len())
    }

    fn insert(&mut self, id: u64, name: Option<Caller>, item: T, bytes: usize) {
        let turn = self.next_number();
        let lane = self.lanes.entry(name.clone()).or_insert_with(|| {
            self.turns.extend(name.clone().map(|caller| (turn, caller)));
            Lane {
                waiting: BTreeMap::new(),
                bytes: 0,
                turn,
            }
        });
        lane.waiting.insert(id, (item, bytes));
        lane.bytes += bytes;
        self.bytes += bytes;
        self.places.insert(id, name);
    }

    fn send_to_back(&mut self, caller: Caller) {
        let turn = self.next_number();
        if let Some(lane) = self.lanes.get_mut(&Some(Arc::clone(&caller))) {
            self.turns.remove(&std::mem::replace(&mut lane.turn, turn));
            self.turns.insert(turn, caller);
        }
    }

    fn next_number(&mut self) -> u64 {
        self.counter += 1;
        self.counter
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urgent_requests_go_first_and_then_callers_take_turns() {
        let mut queue = Queue::new();
        for item in ["a1", "a2", "a3"] {
            queue.push(Some("a".into()), item, 0);
        }
        let merged = queue.push(Some("a".into()), "a4, which c has joined", 0);
        assert_eq!(queue.pop(), Some("a1"));
        queue.push(Some("b".into()), "b1", 0);
        queue.push(Some("b".into()), "b2", 0);
        queue.promote(merged, &"c".into());
        queue.push(None, "renewal", 0);

        let order: Vec<_> = std::iter::from_fn(|| queue.pop()).collect();
        assert_eq!(
            order,
            ["renewal", "b1", "a4, which c has joined", "a2", "b2", "a3"]
        );
        assert!(queue.lanes.is_empty() && queue.turns.is_empty());
    }

    #[test]
    fn one_caller_cannot_fill_the_queue_by_count_or_by_bytes() {
        for (bytes, most) in [(0, MAX_COUNT / 2), (1 << 20, 32)] {
            let (mut queue, bulk) = (Queue::new(), Caller::from("bulk"));
            while queue.has_room(&bulk, bytes) {
                queue.push(Some(Arc::clone(&bulk)), (), bytes);
            }
            assert_eq!(queue.len(), most);
            assert!(queue.has_room(&"bot".into(), bytes));
        }
    }
}
