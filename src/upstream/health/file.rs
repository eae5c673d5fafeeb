//! `health.json`, through which processes and cron jobs share what Nadeo has answered. This is a
//! released format: see docs/internals/formats.md.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::hold::{Cause, HoldKey};
use super::outage::{
    ANSWER_WAIT, ApiState, FIRST_WAIT, FORGET_AFTER, Failures, LONGEST_WAIT_IF_BANNED,
    MAX_FAILED_ROUTES, MAX_ROUTE_WAITS, NAMED, OWNERS, Outage, PROBE_INTERVAL, Tries,
};
use crate::budget::MAX_PAUSE;
use crate::clock::Clock;
use crate::nadeo::Api;
use crate::state::shared_file::{Busy, Contents, Format, SharedFile};
use crate::state::stamp::{Stamp, micros};

/// With the bounds on a record, the file stays under what [`SharedFile`] reads.
const MAX_RECORDS: usize = 32;
/// One wait differs by less than this after a trip through the file.
const DRIFT: Duration = Duration::from_secs(1);

/// If the file cannot be used, the process goes on from memory. The pace's file reports the folder.
pub(super) struct HealthFile {
    file: SharedFile<HealthFormat>,
    clock: Clock,
    /// By API.
    own: [OwnRecord; 4],
}

#[derive(Default)]
struct OwnRecord {
    name: String,
    /// As last read or written.
    record: Option<Record>,
    state: ApiState,
}

struct HealthFormat;

type Records = BTreeMap<String, Record>;

#[derive(Serialize, Deserialize)]
struct StoredHealth {
    version: u64,
    apis: Records,
}

/// Spans are in microseconds from when it was written.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Record {
    written: Stamp,
    failures: Option<StoredFailures>,
    no_probe_us: u64,
    route_waits_us: Vec<(u64, u64)>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct StoredFailures {
    count: u32,
    cause: Cause,
    /// Counts back to the last.
    ago_us: u64,
    answer_us: u64,
    #[serde(flatten)]
    owners: StoredTries,
    /// Earlier releases ignore this, and leave it out.
    named: Option<StoredTries>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct StoredTries {
    routes: Vec<u64>,
    outage: Option<StoredOutage>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct StoredOutage {
    wait_us: u64,
    next_try_us: u64,
    needs_probe: bool,
}

impl Format for HealthFormat {
    const NAME: &str = "health.json";
    const VERSION: u64 = 1;
    type View = Records;
    type Stored = StoredHealth;

    fn load(&self, contents: Contents<StoredHealth>, records: &mut Records) {
        *records = contents.valid().map(|it| it.apis).unwrap_or_default();
    }

    fn store(&self, records: &Records) -> StoredHealth {
        StoredHealth {
            version: Self::VERSION,
            apis: records.clone(),
        }
    }
}

impl HealthFile {
    pub(super) fn new(folder: Option<PathBuf>, hold_key: &HoldKey, clock: Clock) -> Self {
        let own = Api::ALL.map(|api| OwnRecord {
            name: format!("{}:{:016x}", api.name(), hold_key.digest(api)),
            ..OwnRecord::default()
        });
        let file = SharedFile::new(folder, HealthFormat, Records::new());
        Self { file, clock, own }
    }

    /// Takes up what other processes have saved, makes the change, and saves what the file lacks.
    pub(super) fn try_change<T>(
        &mut self,
        states: &mut [ApiState; 4],
        now: Instant,
        change: impl FnOnce(&mut [ApiState; 4]) -> T,
    ) -> Result<T, Busy> {
        let stamp = Stamp::now(&self.clock);
        self.file.try_change(|records| {
            for (own, state) in self.own.iter_mut().zip(&mut *states) {
                own.take_up(records, state, now, stamp);
            }
            let result = change(states);
            for (own, state) in self.own.iter_mut().zip(&*states) {
                own.save(records, state, now, stamp);
            }
            result
        })
    }
}

impl OwnRecord {
    fn take_up(&mut self, records: &Records, state: &mut ApiState, now: Instant, stamp: Stamp) {
        if let Some(record) = records.get(&self.name)
            && self.record.as_ref() != Some(record)
        {
            self.record = Some(record.clone());
            self.state = record.open(now, stamp).unwrap_or_default();
            let own = std::mem::replace(state, self.state.clone());
            // The other process may have had the lock when Nadeo asked this one to wait.
            for (route, until) in own.route_waits {
                if state
                    .route_wait(route, now)
                    .is_none_or(|saved| saved + DRIFT < until)
                {
                    state.hold_route(route, until);
                }
            }
        }
        self.state.forget_old(now);
        state.forget_old(now);
    }

    fn save(&mut self, records: &mut Records, state: &ApiState, now: Instant, stamp: Stamp) {
        if *state == self.state || !state.cause().is_none_or(Cause::is_an_answer) {
            return;
        }
        let mut others = Vec::from_iter(std::mem::take(records));
        others.sort_by_key(|(_, record)| stamp.since(record.written).unwrap_or(Duration::MAX));
        records.extend(others.into_iter().take(MAX_RECORDS - 1));
        let record = Record::new(state, now, stamp);
        records.insert(self.name.clone(), record.clone());
        self.record = Some(record);
        self.state = state.clone();
    }
}

impl Record {
    fn new(state: &ApiState, now: Instant, written: Stamp) -> Self {
        let left = |until: Instant| micros(until - now);
        let store = |tries: &Tries| StoredTries {
            routes: tries.routes.clone(),
            outage: tries.outage.map(|outage| StoredOutage {
                wait_us: micros(outage.wait),
                next_try_us: left(outage.next_try),
                needs_probe: outage.needs_probe,
            }),
        };
        let failures = state.failures.as_ref().map(|failures| StoredFailures {
            count: failures.count,
            cause: failures.cause,
            ago_us: micros(now - failures.last),
            answer_us: failures.answer_by.map_or(0, left),
            owners: store(&failures.tries[OWNERS]),
            named: Some(store(&failures.tries[NAMED])),
        });
        let waits = state.route_waits.iter();
        Self {
            written,
            failures,
            no_probe_us: state.no_probe_before.map_or(0, left),
            route_waits_us: waits.map(|(route, until)| (*route, left(*until))).collect(),
        }
    }

    /// `None` if its age is unknown, or so great that nothing of it is left.
    fn open(&self, now: Instant, stamp: Stamp) -> Option<ApiState> {
        let age = stamp
            .since(self.written)
            .filter(|age| *age < FORGET_AFTER)?;
        let span = |us: u64, most: Duration| Duration::from_micros(us).min(most);
        let at = |us: u64, most: Duration| now + span(us, most).saturating_sub(age);
        let open = |stored: &StoredTries| Tries {
            routes: Vec::from_iter(stored.routes.iter().copied().take(MAX_FAILED_ROUTES)),
            outage: stored.outage.map(|outage| Outage {
                wait: span(outage.wait_us, LONGEST_WAIT_IF_BANNED).max(FIRST_WAIT),
                next_try: at(outage.next_try_us, LONGEST_WAIT_IF_BANNED),
                needs_probe: outage.needs_probe,
            }),
        };
        let failures = self.failures.as_ref().map(|stored| Failures {
            count: stored.count,
            cause: stored.cause,
            last: now
                .checked_sub(span(stored.ago_us, FORGET_AFTER) + age)
                .unwrap_or(now),
            answer_by: Some(at(stored.answer_us, ANSWER_WAIT)),
            tries: [
                &stored.owners,
                stored.named.as_ref().unwrap_or(&stored.owners),
            ]
            .map(open),
        });
        let waits = self.route_waits_us.iter().take(MAX_ROUTE_WAITS);
        Some(ApiState {
            failures,
            no_probe_before: Some(at(self.no_probe_us, PROBE_INTERVAL)),
            route_waits: waits
                .map(|(route, us)| (*route, at(*us, MAX_PAUSE)))
                .collect(),
        })
    }
}
