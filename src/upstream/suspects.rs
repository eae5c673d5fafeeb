//! Tells a 401 that means "bad token" from a route that always answers 401.
//!
//! The first 401 on a route puts it on trial: the token is renewed. If the route answers 401 to
//! the newer token too, its 401s are simply relayed for a growing while. Routes that have never
//! worked also share a small allowance, so that many such routes cost no more than a few.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, Hasher};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::Call;

const MAX_ROUTES: usize = 2048;
const TRIAL: Duration = Duration::from_mins(2);
const FIRST_QUIET: Duration = Duration::from_mins(10);
/// Renewals that routes which never worked may cause in [`FIRST_QUIET`], for each audience.
const ALLOWANCE: usize = 2;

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
    /// The token that this route cast doubt on, and until when the verdict is awaited.
    trial: Option<(u64, Instant)>,
    false_alarms: u32,
    quiet_until: Option<Instant>,
}

/// The token may be to blame.
pub(super) struct Doubt {
    pub(super) route_has_worked: bool,
}

impl Suspects {
    pub(super) fn accepted(&self, call: &Call, serial: u64) {
        let mut inner = self.0.lock();
        let record = record(&mut inner.routes, call);
        record.has_worked = true;
        record.false_alarms = 0;
        if let Some((doubted, _)) = record.trial.take_if(|(doubted, _)| serial > *doubted) {
            // The token really was bad, so the allowance was well spent.
            inner.unproven[call.api().audience() as usize].retain(|(token, _)| *token != doubted);
        }
    }

    /// `None` if the 401 is the route's own answer.
    pub(super) fn refused(&self, call: &Call, serial: u64, first_try: bool, now: Instant) -> Option<Doubt> {
        let Inner { routes, unproven } = &mut *self.0.lock();
        let record = record(routes, call);
        if record.quiet_until.is_some_and(|until| now < until) {
            return None;
        }
        // For a route that has worked, only a replay counts: its token may have been revoked twice.
        let fails_newer_token = record.trial.is_some_and(|(doubted, until)| serial > doubted && now < until);
        if !first_try || (fails_newer_token && !record.has_worked) {
            record.quiet_until = Some(now + FIRST_QUIET * (1 << record.false_alarms.min(7)));
            record.false_alarms += 1;
            record.trial = None;
            return None;
        }
        let doubted = &mut unproven[call.api().audience() as usize];
        doubted.retain(|(_, at)| now - *at < FIRST_QUIET);
        if !record.has_worked && doubted.iter().all(|(token, _)| *token != serial) {
            if doubted.len() >= ALLOWANCE {
                return None;
            }
            doubted.push((serial, now));
        }
        record.trial = Some((serial, now + TRIAL));
        Some(Doubt { route_has_worked: record.has_worked })
    }
}

fn record<'a>(routes: &'a mut HashMap<u64, Record>, call: &Call) -> &'a mut Record {
    let mut hasher = routes.hasher().build_hasher();
    (call.api(), &call.method, &call.route.template).hash(&mut hasher);
    if call.route.is_family() {
        // A segment that looks like an ID does not make another route.
        let is_word =
            |segment: &&str| segment.len() < 20 && !segment.bytes().any(|byte| byte.is_ascii_digit());
        call.target.path().split('/').filter(is_word).for_each(|segment| segment.hash(&mut hasher));
    }
    let key = hasher.finish();
    if routes.len() >= MAX_ROUTES && !routes.contains_key(&key) {
        // Routes that work are the ones worth remembering, unless they alone fill the map.
        routes.retain(|_, record| record.has_worked);
        if routes.len() >= MAX_ROUTES / 2 {
            routes.clear();
        }
    }
    routes.entry(key).or_default()
}
