//! Whose request leaves next: renewals, then resends, then a lane for each caller, served in turn,
//! and last the callers of low priority, in turn too, but for their tenth. A shared request waits in
//! the lane of each of its callers, and the one whose turn comes first pays.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use tokio::time::Instant;

use super::lane::{Lane, LaneState, Overload, Position, Stage};
use super::ledger::Urgency;
use super::low_share::LowShare;
use super::pace::Pace;
use super::payer::{Caller, Payer, Priority, Quota};
use super::queued::Queued;

const MAX_COUNT: usize = 16_384;
/// With this many, a request's turn comes as soon as a newcomer's would.
const MAX_SHARED_LANES: usize = 16;

pub(super) struct Queue<T> {
    requests: HashMap<Position, Queued<T>>,
    /// Without the suspended requests. An empty lane is removed.
    lanes: HashMap<Lane, LaneState>,
    /// The callers' lanes, in the order of their turns.
    turns: BTreeMap<u64, Lane>,
    /// The lane just served goes to the back only at the next slot, so that a caller who arrives
    /// meanwhile gets that slot.
    served: Option<Lane>,
    /// Of the lanes that have yet to have a turn.
    newcomers: Option<Overload>,
    /// Requests that somebody waits for, and that are not suspended.
    wanted: usize,
    low_lanes: usize,
    low_share: LowShare,
    counter: u64,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self {
            requests: HashMap::new(),
            lanes: HashMap::new(),
            turns: BTreeMap::new(),
            served: None,
            newcomers: None,
            wanted: 0,
            low_lanes: 0,
            low_share: LowShare::default(),
            counter: 0,
        }
    }
}

impl<T> Queue<T> {
    pub(super) fn len(&self) -> usize {
        self.requests.len()
    }

    /// Those that somebody waits for, and that could leave now.
    pub(super) fn wanted(&self) -> usize {
        self.wanted
    }

    /// When a request can next use a slot, and how this process asks for that.
    pub(super) fn demand(
        &mut self,
        now: Instant,
        pace: impl Fn() -> Pace,
    ) -> Option<(Instant, Urgency)> {
        if self.lanes.contains_key(&Lane::Urgent) {
            return Some((now, Urgency::Urgent));
        }
        let mut earliest = [None, None];
        for lane in self.lanes.keys() {
            let at = lane.ready_at(now);
            if at == now && lane.priority() == Priority::Normal {
                return Some((now, Urgency::Normal));
            }
            let earliest = &mut earliest[lane.priority() as usize];
            *earliest = Some(at.min(earliest.unwrap_or(at)));
        }
        let [normal, low] = earliest;
        let low = low.map(|ready_at| {
            let (at, urgency) = self.low_share.demand(pace(), now);
            (at.max(ready_at), urgency)
        });
        let normal = normal.map(|at| (at, Urgency::Normal));
        normal.into_iter().chain(low).min_by_key(|(at, _)| *at)
    }

    /// The slots that pass while `others` of normal priority leave.
    pub(super) fn with_low_share(&self, others: usize) -> usize {
        match self.low_lanes {
            0 => others,
            _ => others + self.low_share.slots_among(others),
        }
    }

    /// No caller may hold more places than are still free, so one cannot shut the others out.
    pub(super) fn has_room(&self, payer: &Payer) -> bool {
        self.len() + self.lane_len(payer) < MAX_COUNT
    }

    /// How many would leave before a request of normal priority that `payer` adds now.
    pub(super) fn ahead_of(&self, payer: &Payer) -> usize {
        let rounds = self.lane_len(payer) + 1;
        let before = |(lane, state): (&Lane, &LaneState)| match lane {
            Lane::Urgent | Lane::Resend => state.positions.len(),
            _ if lane.priority() == Priority::Low => 0,
            Lane::Caller(_) | Lane::Throttled => state.positions.len().min(rounds),
        };
        let ahead: usize = self.lanes.iter().map(before).sum();
        ahead.min(self.wanted)
    }

    /// Behind those that began to wait no later than `since`, and suspended. With no payer it is urgent.
    pub(super) fn add(
        &mut self,
        stage: Stage,
        payers: Vec<Payer>,
        since: Instant,
        item: T,
    ) -> Position {
        let number = self.next_number();
        let position = Position { since, number };
        let lanes = match &payers[..] {
            [] => vec![Lane::Urgent],
            payers => payers.iter().map(|payer| Lane::of(stage, payer)).collect(),
        };
        let request = Queued {
            item,
            payers,
            lanes,
            is_suspended: true,
        };
        request.take_place();
        self.requests.insert(position, request);
        position
    }

    pub(super) fn suspend(&mut self, position: Position) {
        self.change(position, |request| request.is_suspended = true);
    }

    pub(super) fn resume(&mut self, position: Position) {
        self.change(position, |request| request.is_suspended = false);
    }

    /// The request waits in the lane of `payer` too.
    pub(super) fn share(&mut self, position: Position, payer: &Payer) {
        self.change(position, |request| {
            // Payers that are held back must not keep out one that is not.
            let has_room = request.payers.len() < MAX_SHARED_LANES
                || (payer.is_unlimited() && !request.payers.iter().any(Payer::is_unlimited));
            if has_room && !request.payers.contains(payer) {
                request.payers.push(payer.clone());
                request.lanes.push(Lane::of(Stage::New, payer));
            }
        });
    }

    /// The request leaves the lane of `payer`, unless that is its last.
    pub(super) fn unshare(&mut self, position: Position, payer: &Payer) {
        if let Some(request) = self.requests.get(&position)
            && request.payers.len() > 1
            && let Some(at) = request.payers.iter().position(|its| its == payer)
        {
            self.leave_lane(&request.lanes[at].clone(), position);
            self.change(position, |request| {
                request.payers.remove(at);
                request.lanes.remove(at);
            });
        }
    }

    pub(super) fn remove(&mut self, position: Position) -> Option<T> {
        Some(self.take(position)?.item)
    }

    pub(super) fn remove_where(&mut self, unwanted: impl Fn(&T) -> bool) -> Vec<T> {
        let found = self.requests.iter().filter(|(_, it)| unwanted(&it.item));
        let positions: BTreeSet<Position> = found.map(|(position, _)| *position).collect();
        let removed = positions.into_iter().map(|position| self.remove(position));
        removed.flatten().collect()
    }

    /// Its caller has given up.
    pub(super) fn abandon(&mut self, position: Position, now: Instant) {
        if let Some(overload) = Overload::after_hang_up(position, now)
            && let Some(request) = self.requests.get(&position)
            && !request.is_suspended
            && let Some(state) = self.lanes.get_mut(&request.lanes[0])
        {
            state.overload = Some(overload);
            // A named client may have given up on its own rate, which says nothing of the queue.
            if !state.has_had_turn && !request.payers.first().is_some_and(Payer::is_named) {
                self.newcomers = state.overload;
            }
        }
        self.remove(position);
    }

    /// The request that leaves now, and its callers. The first of them pays.
    pub(super) fn pop(&mut self, now: Instant) -> Option<(T, Vec<Payer>)> {
        let oldest = |lane: Lane| Some((self.lanes.get(&lane)?.oldest()?, lane));
        let [first, second] = match self.low_share.is_owed() {
            true => [Priority::Low, Priority::Normal],
            false => [Priority::Normal, Priority::Low],
        };
        let (position, lane) = oldest(Lane::Urgent)
            .or_else(|| oldest(Lane::Resend))
            .or_else(|| self.take_turn(first, now))
            .or_else(|| self.take_turn(second, now))?;
        match lane.priority() {
            Priority::Low => self.low_share = LowShare::default(),
            Priority::Normal if self.low_lanes > 0 => self.low_share.pass_over(),
            Priority::Normal => {}
        }
        let Queued {
            item,
            mut payers,
            lanes,
            ..
        } = self.take(position)?;
        if let Some(winner) = lanes.iter().position(|its| *its == lane)
            && winner < payers.len()
        {
            payers.swap(0, winner);
        }
        if let Some(quota) = payers.first().and_then(|payer| payer.quota.as_ref()) {
            quota.spend(now);
        }
        Some((item, payers))
    }

    /// Of the named clients whose requests wait.
    pub(super) fn quotas(&self) -> impl Iterator<Item = &Quota> {
        self.lanes.keys().filter_map(|lane| match lane {
            Lane::Caller(payer) => payer.quota.as_deref(),
            _ => None,
        })
    }

    pub(super) fn by_caller(&self) -> Vec<(Caller, usize)> {
        let mut counts = HashMap::<Caller, usize>::new();
        for (lane, state) in &self.lanes {
            if let Lane::Caller(payer) = lane
                && !payer.is_refresh
            {
                *counts.entry(Arc::clone(&payer.caller)).or_default() += state.positions.len();
            }
        }
        counts.into_iter().collect()
    }

    fn take_turn(&mut self, priority: Priority, now: Instant) -> Option<(Position, Lane)> {
        if let Some(served) = self.served.take() {
            self.send_to_back(served);
        }
        let ready = || {
            let lanes = self.turns.values();
            let ready =
                lanes.filter(|lane| lane.priority() == priority && lane.ready_at(now) == now);
            ready.map(|lane| (lane, &self.lanes[lane]))
        };
        let in_turn = ready()
            .find_map(|(lane, state)| Some((state.worth_sending(self.newcomers, now)?, lane)));
        let newest = || {
            let newest = ready().filter_map(|(lane, state)| Some((state.newest()?, lane)));
            newest.max_by_key(|(position, _)| *position)
        };
        let (position, lane) = in_turn.or_else(newest)?;
        let lane = lane.clone();
        self.lanes.get_mut(&lane)?.has_had_turn = true;
        self.served = Some(lane.clone());
        Some((position, lane))
    }

    fn take(&mut self, position: Position) -> Option<Queued<T>> {
        self.suspend(position);
        let request = self.requests.remove(&position)?;
        request.free_place();
        Some(request)
    }

    /// Changes a request, and brings the lanes into line with it.
    fn change(&mut self, position: Position, change: impl FnOnce(&mut Queued<T>)) {
        let Some(mut request) = self.requests.remove(&position) else {
            return;
        };
        self.wanted -= usize::from(request.is_wanted());
        request.free_place();
        change(&mut request);
        request.take_place();
        self.wanted += usize::from(request.is_wanted());
        for lane in &request.lanes {
            if request.is_suspended {
                self.leave_lane(lane, position);
            } else {
                self.enter_lane(lane, position);
            }
        }
        self.requests.insert(position, request);
    }

    fn enter_lane(&mut self, lane: &Lane, position: Position) {
        if let Some(state) = self.lanes.get_mut(lane) {
            state.positions.insert(position);
        } else {
            let turn = self.next_number();
            if matches!(lane, Lane::Caller(_) | Lane::Throttled) {
                self.turns.insert(turn, lane.clone());
            }
            let state = LaneState {
                positions: [position].into(),
                turn,
                has_had_turn: false,
                overload: None,
            };
            self.lanes.insert(lane.clone(), state);
            self.low_lanes += usize::from(lane.priority() == Priority::Low);
        }
        if *lane == Lane::Throttled {
            self.served = Some(Lane::Throttled);
        }
    }

    fn leave_lane(&mut self, lane: &Lane, position: Position) {
        let Some(state) = self.lanes.get_mut(lane) else {
            return;
        };
        state.positions.remove(&position);
        if state.positions.is_empty() {
            self.turns.remove(&state.turn);
            self.lanes.remove(lane);
            self.low_lanes -= usize::from(lane.priority() == Priority::Low);
            if self.low_lanes == 0 {
                self.low_share = LowShare::default();
            }
        }
    }

    fn send_to_back(&mut self, lane: Lane) {
        let turn = self.next_number();
        if let Some(state) = self.lanes.get_mut(&lane) {
            self.turns.remove(&state.turn);
            state.turn = turn;
            self.turns.insert(turn, lane);
        }
    }

    fn lane_len(&self, payer: &Payer) -> usize {
        let state = self.lanes.get(&Lane::of(Stage::New, payer));
        state.map_or(0, |state| state.positions.len())
    }

    fn next_number(&mut self) -> u64 {
        self.counter += 1;
        self.counter
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    impl<T> Queue<T> {
        fn push(&mut self, caller: &str, item: T, since: Instant) -> Position {
            let position = self.add(Stage::New, vec![payer(caller)], since, item);
            self.resume(position);
            position
        }

        fn next(&mut self, now: Instant) -> Option<T> {
            Some(self.pop(now)?.0)
        }
    }

    fn payer(name: &str) -> Payer {
        Payer {
            caller: name.into(),
            quota: None,
            priority: Priority::Normal,
            is_refresh: false,
        }
    }

    #[test]
    fn urgent_requests_go_first_and_then_callers_take_turns() {
        let now = Instant::now();
        let mut queue = Queue::default();
        for item in ["a1", "a2", "a3"] {
            queue.push("a", item, now);
        }
        let merged = queue.push("a", "a4, which c has joined", now);
        assert_eq!(queue.next(now), Some("a1"));
        queue.push("b", "b1", now);
        queue.push("b", "b2", now);
        queue.share(merged, &payer("c"));
        let renewal = queue.add(Stage::New, Vec::new(), now, "renewal");
        queue.resume(renewal);

        let order: Vec<_> = std::iter::from_fn(|| queue.next(now)).collect();
        assert_eq!(
            order,
            ["renewal", "b1", "a4, which c has joined", "a2", "b2", "a3"]
        );
        assert!(queue.lanes.is_empty() && queue.turns.is_empty());
    }

    #[test]
    fn after_a_hang_up_the_patient_go_first_and_then_the_newest() {
        let start = Instant::now();
        let mut queue = Queue::default();
        let positions = [0, 5, 6, 8, 9]
            .map(|second| queue.push("a", second, start + Duration::from_secs(second)));
        let now = start + Duration::from_secs(10);
        queue.abandon(positions[1], now);
        assert_eq!(
            std::iter::from_fn(|| queue.next(now)).collect::<Vec<_>>(),
            [0, 9, 8, 6]
        );
    }

    #[test]
    fn one_caller_cannot_fill_the_queue() {
        let mut queue = Queue::default();
        while queue.has_room(&payer("bulk")) {
            queue.push("bulk", (), Instant::now());
        }
        assert_eq!(queue.len(), MAX_COUNT / 2);
        assert!(queue.has_room(&payer("bot")));
    }
}
