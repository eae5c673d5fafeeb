//! Tells a 401 that means "bad token" from a route that answers 401 whatever the token.
//!
//! The first 401 on a route puts it on trial: the token is renewed. If the route answers 401 to
//! the newer token too, its 401s are simply relayed for a growing while. Routes that have never
//! worked also share a small allowance, so that many such routes cost no more than a few.

use std::hash::{BuildHasher, Hash, Hasher};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Call;

const MAX_ROUTES: usize = 2048;
const TRIAL: Duration = Duration::from_mins(2);
/// How long a route's 401s are ignored, after each false alarm in a row.
const QUIET_MINUTES: [u64; 4] = [10, 60, 360, 1440];
/// Shorter for a route that has worked, whose next 401 is more likely to be real.
const QUIET_MINUTES_IF_WORKED: [u64; 4] = [1, 5, 15, 30];
/// Renewals that routes which never worked may cause for one audience, and in how long.
const ALLOWANCE: (usize, Duration) = (2, Duration::from_mins(10));

#[derive(Default)]
pub(super) struct Suspects(Mutex<Inner>);

#[derive(Default)]
struct Inner {
    routes: HashMap<u64, Record>,
    /// For each audience, the tokens lately doubted on the word of a route that never worked.
    unproven: [Vec<(u64, Instant)>; 3],
}

#[derive(Default)]
struct Record {
    has_worked: bool,
    /// A digest of the target that last worked. A 401 for that one is believed at any time.
    last_good: Option<u64>,
    /// The token that this route cast doubt on, and until when the verdict is awaited.
    trial: Option<(u64, Instant)>,
    false_alarms: usize,
    quiet_until: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Try {
    First,
    Replay,
    /// The body streamed, so there will be no replay.
    Only,
}

/// The token may be to blame.
pub(super) struct Doubt {
    pub(super) route_has_worked: bool,
}

impl Suspects {
    pub(super) fn accepted(&self, call: &Call, serial: u64) {
        let mut inner = self.0.lock();
        let (record, target) = record(&mut inner.routes, call);
        (record.has_worked, record.last_good) = (true, Some(target));
        if let Some((doubted, _)) = record.trial.take_if(|(doubted, _)| serial > *doubted) {
            // The token really was bad, so the alarm was true and the allowance well spent.
            (record.false_alarms, record.quiet_until) = (0, None);
            inner.unproven[call.api().audience() as usize].retain(|(token, _)| *token != doubted);
        }
    }

    /// `None` if the 401 is the route's own answer.
    pub(super) fn refused(
        &self,
        call: &Call,
        serial: u64,
        attempt: Try,
        now: Instant,
    ) -> Option<Doubt> {
        let Inner { routes, unproven } = &mut *self.0.lock();
        let (record, target) = record(routes, call);
        if record.last_good.take_if(|good| *good == target).is_some() {
            record.quiet_until = None;
        }
        if record.quiet_until.is_some_and(|until| now < until) {
            return None;
        }
        // Where it can, a route that has worked awaits the replay: it may be a second revocation.
        let fails_newer_token = record
            .trial
            .is_some_and(|(doubted, until)| serial > doubted && now < until);
        if attempt == Try::Replay
            || (fails_newer_token && (attempt == Try::Only || !record.has_worked))
        {
            let minutes = if record.has_worked {
                QUIET_MINUTES_IF_WORKED
            } else {
                QUIET_MINUTES
            };
            record.quiet_until = Some(now + Duration::from_mins(minutes[record.false_alarms]));
            record.false_alarms = (record.false_alarms + 1).min(minutes.len() - 1);
            record.trial = None;
            return None;
        }
        let doubted = &mut unproven[call.api().audience() as usize];
        doubted.retain(|(_, at)| now - *at < ALLOWANCE.1);
        if !record.has_worked && doubted.iter().all(|(token, _)| *token != serial) {
            if doubted.len() >= ALLOWANCE.0 {
                return None;
            }
            doubted.push((serial, now));
        }
        record.trial = Some((serial, now + TRIAL));
        Some(Doubt {
            route_has_worked: record.has_worked,
        })
    }
}

/// The record of a call's route, and a digest of its target.
fn record<'a>(routes: &'a mut HashMap<u64, Record>, call: &Call) -> (&'a mut Record, u64) {
    let mut hasher = routes.hasher().build_hasher();
    (call.api(), &call.method, &call.route.template).hash(&mut hasher);
    if call.route.is_family() {
        // A segment that looks like an ID does not make another route.
        let is_word = |segment: &&str| {
            segment.len() < 20 && !segment.bytes().any(|byte| byte.is_ascii_digit())
        };
        call.target
            .path()
            .split('/')
            .filter(is_word)
            .for_each(|segment| segment.hash(&mut hasher));
    }
    let (key, target) = (
        hasher.finish(),
        routes.hasher().hash_one(call.target.as_str()),
    );
    if routes.len() >= MAX_ROUTES && !routes.contains_key(&key) {
        // Routes that work are the ones worth remembering, unless they alone fill the map.
        routes.retain(|_, record| record.has_worked);
        if routes.len() >= MAX_ROUTES / 2 {
            routes.clear();
        }
    }
    (routes.entry(key).or_default(), target)
}
