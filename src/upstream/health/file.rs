//! `health.json`, through which processes and cron jobs share what Nadeo has answered. This is a
//! released format: see docs/internals/formats.md.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::hold::{Cause, HoldOwner};
use super::outage::{
    ANSWER_WAIT, ApiState, FIRST_WAIT, FORGET_AFTER, Failures, LONGEST_WAIT_IF_BANNED,
    MAX_FAILED_ROUTES, MAX_ROUTE_WAITS, Outage, PROBE_INTERVAL,
};
use crate::budget::MAX_PAUSE;
use crate::clock::Clock;
use crate::nadeo::Api;
use crate::state::locked_file::{Contents, Locked, SharedFile};
use crate::state::stamp::{Stamp, micros};

const NAME: &str = "health.json";
const VERSION: u64 = 1;
/// With the bounds on a record, the file stays under what [`SharedFile`] reads.
const MAX_RECORDS: usize = 32;

/// If the file cannot be used, the process goes on from memory. The pace's file reports the folder.
pub(super) struct HealthFile {
    file: SharedFile,
    clock: Clock,
    /// By API: the name of our record, and the record as last read or written.
    names: [String; 4],
    seen: [Option<Record>; 4],
    /// The file as last read. While it is the same, it need not be parsed.
    bytes: Vec<u8>,
    records: BTreeMap<String, Record>,
}

#[derive(Serialize, Deserialize)]
struct StoredHealth {
    version: u64,
    apis: BTreeMap<String, Record>,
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
    routes: Vec<u64>,
    answer_us: u64,
    outage: Option<StoredOutage>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct StoredOutage {
    wait_us: u64,
    next_try_us: u64,
    needs_probe: bool,
}

impl HealthFile {
    pub(super) fn new(folder: PathBuf, owner: &HoldOwner, clock: Clock) -> Self {
        Self {
            file: SharedFile::new(folder, NAME),
            clock,
            names: Api::ALL.map(|api| format!("{}:{:016x}", api.name(), owner.digest(api))),
            seen: Default::default(),
            bytes: Vec::new(),
            records: BTreeMap::new(),
        }
    }

    /// Locks the file, and takes up the records that another process has changed.
    pub(super) fn open(&mut self, states: &mut [ApiState; 4], now: Instant) -> Option<Locked> {
        let locked = self.file.try_lock().ok()??;
        if locked.bytes == self.bytes {
            return Some(locked);
        }
        self.records = match locked.parse::<StoredHealth>(VERSION).ok()? {
            Contents::Valid(stored) => stored.apis,
            Contents::Empty | Contents::Damaged => BTreeMap::new(),
        };
        self.bytes.clone_from(&locked.bytes);
        let stamp = Stamp::now(&self.clock);
        for ((name, seen), state) in self.names.iter().zip(&mut self.seen).zip(states) {
            if let Some(record) = self.records.get(name)
                && seen.as_ref() != Some(record)
            {
                *state = record.open(now, stamp).unwrap_or_default();
                *seen = Some(record.clone());
            }
        }
        Some(locked)
    }

    pub(super) fn save(
        &mut self,
        locked: Locked,
        api: Api,
        state: &ApiState,
        now: Instant,
    ) -> io::Result<()> {
        let stamp = Stamp::now(&self.clock);
        let mut others = Vec::from_iter(self.records.clone());
        others.sort_by_key(|(_, record)| stamp.since(record.written).unwrap_or(Duration::MAX));
        others.truncate(MAX_RECORDS - 1);
        let mut apis = BTreeMap::from_iter(others);
        let record = Record::new(state, now, stamp);
        let name = self.names[api as usize].clone();
        apis.insert(name, record.clone());
        locked.write(&StoredHealth {
            version: VERSION,
            apis,
        })?;
        self.seen[api as usize] = Some(record);
        Ok(())
    }
}

impl Record {
    fn new(state: &ApiState, now: Instant, written: Stamp) -> Self {
        let left = |until: Instant| micros(until - now);
        let failures = state.failures.as_ref().map(|failures| StoredFailures {
            count: failures.count,
            cause: failures.cause,
            ago_us: micros(now - failures.last),
            routes: failures.routes.clone(),
            answer_us: failures.answer_by.map_or(0, left),
            outage: failures.outage.map(|outage| StoredOutage {
                wait_us: micros(outage.wait),
                next_try_us: left(outage.next_try),
                needs_probe: outage.needs_probe,
            }),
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
        let failures = self.failures.as_ref().map(|stored| Failures {
            count: stored.count,
            cause: stored.cause,
            last: now
                .checked_sub(span(stored.ago_us, FORGET_AFTER) + age)
                .unwrap_or(now),
            routes: stored
                .routes
                .iter()
                .copied()
                .take(MAX_FAILED_ROUTES)
                .collect(),
            answer_by: Some(at(stored.answer_us, ANSWER_WAIT)),
            outage: stored.outage.map(|outage| Outage {
                wait: span(outage.wait_us, LONGEST_WAIT_IF_BANNED).max(FIRST_WAIT),
                next_try: at(outage.next_try_us, LONGEST_WAIT_IF_BANNED),
                needs_probe: outage.needs_probe,
            }),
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
