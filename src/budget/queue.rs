//! Whose request leaves next: renewals, then resends, then a lane for each caller, served in turn,
//! and last the requests that only refresh the cache.
//!
//! A lane is first in, first out, until its caller starts to give up. The oldest request is then
//! the one about to be given up, and a slot spent on it is wasted, so the newest goes first
//! (adaptive LIFO). One that has already outlasted the others is patient, and keeps its turn.
//! Lanes that have yet to have a turn count as one in this.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

const MAX_COUNT: usize = 16_384;
/// A caller who leaves sooner was not put off by the wait.
const MIN_PATIENCE: Duration = Duration::from_secs(1);
/// How long one hang-up shapes the order.
const OVERLOAD_LASTS: Duration = Duration::from_secs(30);

/// The name under which a caller takes turns.
pub(crate) type Caller = Arc<str>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lane {
    /// Token renewals, and the controls of an API that may be down.
    Urgent,
    /// Requests that had reached the front once already.
    Resend,
    Caller(Caller),
    /// Requests that got their first 429. Every caller has a turn before them.
    Throttled,
    /// Requests that nobody waits for.
    Spare,
}

/// A request's place in its lane. The lower is the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Position {
    /// When the request first began to wait.
    pub(super) since: Instant,
    number: u64,
}

pub(super) struct Queue<T> {
    lanes: HashMap<Lane, Waiting<T>>,
    /// The callers' lanes, in the order of their turns.
    turns: BTreeMap<u64, Lane>,
    /// The lane just served goes to the back only at the next slot, so that a caller who arrives
    /// meanwhile gets that slot.
    served: Option<Lane>,
    places: HashMap<Position, Lane>,
    /// Of the lanes that have yet to have a turn.
    newcomers: Option<Overload>,
    counter: u64,
}

struct Waiting<T> {
    items: BTreeMap<Position, T>,
    turn: u64,
    has_had_turn: bool,
    overload: Option<Overload>,
}

#[derive(Clone, Copy)]
struct Overload {
    /// How long the last caller to give up had waited.
    patience: Duration,
    until: Instant,
}

impl<T> Queue<T> {
    pub(super) fn new() -> Self {
        Self {
            lanes: HashMap::new(),
            turns: BTreeMap::new(),
            served: None,
            places: HashMap::new(),
            newcomers: None,
            counter: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    /// Those that somebody waits for.
    pub(super) fn wanted(&self) -> usize {
        self.len() - self.lane_len(&Lane::Spare)
    }

    pub(super) fn has_urgent(&self) -> bool {
        self.lanes.contains_key(&Lane::Urgent)
    }

    /// No caller may hold more places than are still free, so one cannot shut the others out.
    pub(super) fn has_room(&self, lane: &Lane) -> bool {
        self.len() + self.lane_len(lane) < MAX_COUNT
    }

    /// How many would leave before a request that is added to `lane` now.
    pub(super) fn ahead_of(&self, lane: &Lane) -> usize {
        let rounds = self.lane_len(lane) + 1;
        let before = |(lane, waiting): (&Lane, &Waiting<T>)| match lane {
            Lane::Urgent | Lane::Resend => waiting.items.len(),
            Lane::Caller(_) | Lane::Throttled => waiting.items.len().min(rounds),
            Lane::Spare => 0,
        };
        self.lanes.iter().map(before).sum()
    }

    /// A position behind those that began to wait no later than `since`.
    pub(super) fn position(&mut self, since: Instant) -> Position {
        let number = self.next_number();
        Position { since, number }
    }

    pub(super) fn pop(&mut self, now: Instant) -> Option<T> {
        let first = self
            .oldest(&Lane::Urgent)
            .or_else(|| self.oldest(&Lane::Resend));
        let position = first
            .or_else(|| self.take_turn(now))
            .or_else(|| self.oldest(&Lane::Spare))?;
        self.remove(position)
    }

    fn take_turn(&mut self, now: Instant) -> Option<Position> {
        if let Some(served) = self.served.take() {
            self.send_to_back(served);
        }
        let in_turn = self
            .turns
            .values()
            .find_map(|lane| self.worth_sending(lane, now));
        let newest = || {
            self.turns
                .values()
                .filter_map(|lane| self.newest(lane))
                .max()
        };
        let position = in_turn.or_else(newest)?;
        let lane = self.places.get(&position)?;
        self.lanes.get_mut(lane)?.has_had_turn = true;
        self.served = Some(lane.clone());
        Some(position)
    }

    /// A request whose caller should still be there for the answer.
    fn worth_sending(&self, lane: &Lane, now: Instant) -> Option<Position> {
        let waiting = self.lanes.get(lane)?;
        let overload = if waiting.has_had_turn {
            waiting.overload
        } else {
            self.newcomers
        };
        let Some(Overload { patience, .. }) = overload.filter(|overload| now < overload.until)
        else {
            return self.oldest(lane);
        };
        let has_outlasted = |position: &Position| now - position.since > patience + patience / 4;
        let is_young = |position: &Position| now - position.since < patience / 2;
        let patient = self.oldest(lane).filter(has_outlasted);
        patient.or_else(|| self.newest(lane).filter(is_young))
    }

    /// Its caller has given up.
    pub(super) fn abandon(&mut self, position: Position, now: Instant) {
        let patience = now - position.since;
        let waiting = self
            .places
            .get(&position)
            .and_then(|lane| self.lanes.get_mut(lane));
        if let Some(waiting) = waiting.filter(|_| patience >= MIN_PATIENCE) {
            let until = now + OVERLOAD_LASTS;
            waiting.overload = Some(Overload { patience, until });
            if !waiting.has_had_turn {
                self.newcomers = waiting.overload;
            }
        }
        self.remove(position);
    }

    pub(super) fn remove(&mut self, position: Position) -> Option<T> {
        let lane = self.places.remove(&position)?;
        let waiting = self.lanes.get_mut(&lane)?;
        let item = waiting.items.remove(&position)?;
        if waiting.items.is_empty() {
            self.turns.remove(&waiting.turn);
            self.lanes.remove(&lane);
        }
        Some(item)
    }

    /// Moves a request to the lane of `caller`, if it leaves sooner from there.
    pub(super) fn promote(&mut self, position: Position, caller: &Caller) {
        let to = Lane::Caller(Arc::clone(caller));
        let is_sooner = match self.places.get(&position) {
            Some(from @ Lane::Caller(_)) => self.lanes[from]
                .items
                .range(..position)
                .nth(self.lane_len(&to))
                .is_some(),
            Some(Lane::Spare) => true,
            _ => false,
        };
        if is_sooner && let Some(item) = self.remove(position) {
            self.insert(position, to, item);
        }
    }

    pub(super) fn remove_where(&mut self, unwanted: impl Fn(&T) -> bool) -> Vec<T> {
        let all = self.lanes.values().flat_map(|waiting| &waiting.items);
        let positions: Vec<Position> = all
            .filter(|(_, item)| unwanted(item))
            .map(|(position, _)| *position)
            .collect();
        positions
            .into_iter()
            .filter_map(|position| self.remove(position))
            .collect()
    }

    pub(super) fn by_caller(&self) -> Vec<(Caller, usize)> {
        let count = |(lane, waiting): (&Lane, &Waiting<T>)| match lane {
            Lane::Caller(caller) => Some((Arc::clone(caller), waiting.items.len())),
            _ => None,
        };
        self.lanes.iter().filter_map(count).collect()
    }

    fn oldest(&self, lane: &Lane) -> Option<Position> {
        self.lanes.get(lane)?.items.keys().next().copied()
    }

    fn newest(&self, lane: &Lane) -> Option<Position> {
        self.lanes.get(lane)?.items.keys().next_back().copied()
    }

    fn lane_len(&self, lane: &Lane) -> usize {
        self.lanes
            .get(lane)
            .map_or(0, |waiting| waiting.items.len())
    }

    pub(super) fn insert(&mut self, position: Position, lane: Lane, item: T) {
        let turn = self.next_number();
        if matches!(lane, Lane::Caller(_) | Lane::Throttled) && !self.lanes.contains_key(&lane) {
            self.turns.insert(turn, lane.clone());
        }
        if lane == Lane::Throttled {
            self.served = Some(Lane::Throttled);
        }
        let empty = || Waiting {
            items: BTreeMap::new(),
            turn,
            has_had_turn: false,
            overload: None,
        };
        self.lanes
            .entry(lane.clone())
            .or_insert_with(empty)
            .items
            .insert(position, item);
        self.places.insert(position, lane);
    }

    fn send_to_back(&mut self, lane: Lane) {
        let turn = self.next_number();
        if let Some(waiting) = self.lanes.get_mut(&lane) {
            self.turns.remove(&waiting.turn);
            waiting.turn = turn;
            self.turns.insert(turn, lane);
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

    impl<T> Queue<T> {
        fn push(&mut self, lane: Lane, item: T, since: Instant) -> Position {
            let position = self.position(since);
            self.insert(position, lane, item);
            position
        }
    }

    fn lane(name: &str) -> Lane {
        Lane::Caller(name.into())
    }

    #[test]
    fn urgent_requests_go_first_and_then_callers_take_turns() {
        let now = Instant::now();
        let mut queue = Queue::new();
        for item in ["a1", "a2", "a3"] {
            queue.push(lane("a"), item, now);
        }
        let merged = queue.push(lane("a"), "a4, which c has joined", now);
        assert_eq!(queue.pop(now), Some("a1"));
        queue.push(lane("b"), "b1", now);
        queue.push(lane("b"), "b2", now);
        queue.promote(merged, &"c".into());
        queue.push(Lane::Urgent, "renewal", now);

        let order: Vec<_> = std::iter::from_fn(|| queue.pop(now)).collect();
        assert_eq!(
            order,
            ["renewal", "b1", "a4, which c has joined", "a2", "b2", "a3"]
        );
        assert!(queue.lanes.is_empty() && queue.turns.is_empty());
    }

    #[test]
    fn after_a_hang_up_the_patient_go_first_and_then_the_newest() {
        let start = Instant::now();
        let mut queue = Queue::new();
        let positions = [0, 5, 6, 8, 9]
            .map(|second| queue.push(lane("a"), second, start + Duration::from_secs(second)));
        let now = start + Duration::from_secs(10);
        queue.abandon(positions[1], now);
        assert_eq!(
            std::iter::from_fn(|| queue.pop(now)).collect::<Vec<_>>(),
            [0, 9, 8, 6]
        );
    }

    #[test]
    fn one_caller_cannot_fill_the_queue() {
        let mut queue = Queue::new();
        while queue.has_room(&lane("bulk")) {
            queue.push(lane("bulk"), (), Instant::now());
        }
        assert_eq!(queue.len(), MAX_COUNT / 2);
        assert!(queue.has_room(&lane("bot")));
    }
}
