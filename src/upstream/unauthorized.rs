//! The 401 rule: tells a bad token from a route that answers 401 whatever the token.
//!
//! 1. A 401 has the token renewed and the request replayed. The old token serves meanwhile.
//! 2. If the route answers 401 to the newer token too, that was a false alarm. Its 401s are then
//!    relayed with no renewal, for a while that grows with each false alarm in a row. A token
//!    that was taken over from another process proves nothing, and is renewed in its turn.
//! 3. A 401 for the very URL that last worked ends that while early.
//! 4. Routes that have never worked share an allowance of renewals, so that many such routes cost
//!    no more than a few.
//! 5. A route that has worked gets one more renewal before its first false alarm, since the newer
//!    token may have been revoked too.
//!
//! This file only decides. The keeper hears of it through one [`Rejection`].

use std::hash::{BuildHasher, Hash, Hasher};
use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;

use super::call::Call;
use super::retry::Attempt;
use crate::nadeo::Audience;
use crate::nadeo::path::segments;
use crate::tokens::{AccessToken, Rejection};

const MAX_ROUTES: usize = 2048;
/// How long after a renewal a second 401 counts as a false alarm.
const CHECK_FOR: Duration = Duration::from_mins(2);
/// How long a route's 401s are relayed, after each false alarm in a row.
const RELAY_MINUTES: [u64; 4] = [10, 60, 360, 1440];
/// Shorter for a route that has worked, whose next 401 is more likely to be real.
const RELAY_MINUTES_IF_WORKED: [u64; 4] = [1, 5, 15, 30];
const ALLOWANCE: usize = 2;
const ALLOWANCE_PERIOD: Duration = Duration::from_mins(10);

#[derive(Default)]
pub(super) struct UnauthorizedRule {
    routes: HashMap<u64, RouteState>,
    allowances: HashMap<Audience, Allowance>,
}

#[derive(Default)]
struct RouteState {
    phase: Phase,
    has_worked: bool,
    /// A digest of the target that last worked.
    last_good: Option<u64>,
    false_alarms: usize,
    /// The newer token that was renewed too, if one was since a renewal last helped.
    renewed_again: Option<u64>,
}

#[derive(Clone, Copy, Default)]
enum Phase {
    #[default]
    Normal,
    /// The route had this token renewed. Its answer to a newer one settles the matter.
    Checking { serial: u64, until: Instant },
    /// Its 401s are its own answers.
    Relaying { until: Instant },
}

/// The tokens that were lately renewed on the word of a route that never worked, and when.
#[derive(Default)]
struct Allowance(Vec<(u64, Instant)>);

/// One request's answer, as far as the rule cares.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    audience: Audience,
    route: u64,
    target: u64,
    /// Of the token that it carried.
    serial: u64,
    is_adopted: bool,
}

impl UnauthorizedRule {
    pub(super) fn sample(&self, call: &Call, token: &AccessToken) -> Sample {
        let digests = self.routes.hasher();
        let mut route = digests.build_hasher();
        (call.route.id, &call.method).hash(&mut route);
        if call.route.pattern.is_family() {
            for segment in segments(call.target.path()).filter(|segment| !is_id(segment)) {
                segment.hash(&mut route);
            }
        }
        Sample {
            audience: call.api().audience(),
            route: route.finish(),
            target: digests.hash_one(call.target.as_str()),
            serial: token.serial,
            is_adopted: token.is_adopted,
        }
    }

    pub(super) fn on_success(&mut self, sample: Sample) {
        let route = route_state(&mut self.routes, sample.route);
        route.has_worked = true;
        route.last_good = Some(sample.target);
        if let Phase::Checking { serial, .. } = route.phase
            && sample.serial > serial
        {
            // The token really was bad.
            route.phase = Phase::Normal;
            route.false_alarms = 0;
            route.renewed_again = None;
            self.allowances
                .entry(sample.audience)
                .or_default()
                .refund(serial);
        }
    }

    /// `None` if the 401 is the route's own answer.
    pub(super) fn on_unauthorized(
        &mut self,
        sample: Sample,
        attempt: Attempt,
        now: Instant,
    ) -> Option<Rejection> {
        let route = route_state(&mut self.routes, sample.route);
        let worked_last_time = route
            .last_good
            .take_if(|target| *target == sample.target)
            .is_some();
        if let Phase::Relaying { until } = route.phase {
            if now < until && !worked_last_time {
                return None;
            }
            route.phase = Phase::Normal;
        }

        if !sample.is_adopted
            && route.is_false_alarm(sample.serial, attempt, now)
            && !route.take_second_renewal(sample.serial)
        {
            route.start_relaying(now);
            return None;
        }
        let allowance = self.allowances.entry(sample.audience).or_default();
        if !route.has_worked && !allowance.take(sample.serial, now) {
            return None;
        }
        route.phase = Phase::Checking {
            serial: sample.serial,
            until: now + CHECK_FOR,
        };
        Some(Rejection {
            serial: sample.serial,
            route_has_worked: route.has_worked,
        })
    }
}

impl RouteState {
    fn take_second_renewal(&mut self, serial: u64) -> bool {
        self.has_worked && *self.renewed_again.get_or_insert(serial) == serial
    }

    fn is_false_alarm(&self, serial: u64, attempt: Attempt, now: Instant) -> bool {
        let fails_newer_token = match self.phase {
            Phase::Checking {
                serial: checked,
                until,
            } => serial > checked && now < until,
            Phase::Normal | Phase::Relaying { .. } => false,
        };
        match attempt {
            Attempt::Replay => true,
            Attempt::Only => fails_newer_token,
            // A route that has worked gets its replay first: this may be a second revocation.
            Attempt::First => fails_newer_token && !self.has_worked,
        }
    }

    fn start_relaying(&mut self, now: Instant) {
        let minutes = if self.has_worked {
            RELAY_MINUTES_IF_WORKED
        } else {
            RELAY_MINUTES
        };
        self.phase = Phase::Relaying {
            until: now + Duration::from_mins(minutes[self.false_alarms]),
        };
        self.false_alarms = (self.false_alarms + 1).min(minutes.len() - 1);
    }
}

impl Allowance {
    /// A token is charged once, however many routes reject it.
    fn take(&mut self, serial: u64, now: Instant) -> bool {
        self.0.retain(|(_, at)| now - *at < ALLOWANCE_PERIOD);
        if self.0.iter().any(|(charged, _)| *charged == serial) {
            return true;
        }
        if self.0.len() >= ALLOWANCE {
            return false;
        }
        self.0.push((serial, now));
        true
    }

    fn refund(&mut self, serial: u64) {
        self.0.retain(|(charged, _)| *charged != serial);
    }
}

/// A segment that looks like an ID does not make another route.
fn is_id(segment: &[u8]) -> bool {
    segment.len() >= 20 || segment.iter().any(u8::is_ascii_digit)
}

fn route_state(routes: &mut HashMap<u64, RouteState>, route: u64) -> &mut RouteState {
    if routes.len() >= MAX_ROUTES && !routes.contains_key(&route) {
        // Routes that work are the ones worth remembering, unless they alone fill the map.
        routes.retain(|_, state| state.has_worked);
        if routes.len() >= MAX_ROUTES / 2 {
            routes.clear();
        }
    }
    routes.entry(route).or_default()
}

#[cfg(test)]
mod tests {
    use super::Attempt::*;
    use super::*;

    #[derive(Clone, Copy, Debug)]
    enum Then {
        Works,
        Renews(Attempt),
        Relays(Attempt),
    }
    use Then::*;

    /// The minute, the route, the target, the token's serial, and what happens.
    type Row = (u64, u64, u64, u64, Then);

    fn play(rows: &[Row]) {
        let start = Instant::now();
        let mut rule = UnauthorizedRule::default();
        for row @ &(minute, route, target, serial, then) in rows {
            let sample = Sample {
                audience: Audience::Live,
                route,
                target,
                serial,
                is_adopted: false,
            };
            let now = start + Duration::from_mins(minute);
            match then {
                Works => rule.on_success(sample),
                Renews(attempt) => assert!(
                    rule.on_unauthorized(sample, attempt, now).is_some(),
                    "{row:?}"
                ),
                Relays(attempt) => assert!(
                    rule.on_unauthorized(sample, attempt, now).is_none(),
                    "{row:?}"
                ),
            }
        }
    }

    #[test]
    fn false_alarms_are_relayed_for_longer_each_time() {
        play(&[
            (0, 1, 1, 1, Renews(First)),
            (0, 1, 1, 2, Relays(Replay)),
            (9, 1, 2, 2, Relays(First)),
            (10, 1, 1, 2, Renews(First)),
            (10, 1, 2, 3, Relays(First)),
            (69, 1, 1, 3, Relays(First)),
            (70, 1, 1, 3, Renews(First)),
        ]);
    }

    #[test]
    fn the_url_that_last_worked_is_believed_at_any_time() {
        play(&[
            (0, 1, 1, 1, Works),
            (0, 1, 2, 1, Renews(First)),
            (0, 1, 2, 2, Renews(Replay)),
            (0, 1, 2, 3, Relays(Replay)),
            (0, 1, 3, 3, Relays(First)),
            (0, 1, 1, 3, Renews(First)),
        ]);
    }

    #[test]
    fn a_route_that_worked_gets_one_more_renewal_once() {
        play(&[
            (0, 1, 1, 1, Works),
            (0, 1, 2, 1, Renews(First)),
            (0, 1, 3, 1, Renews(First)),
            (0, 1, 2, 2, Renews(Replay)),
            (0, 1, 3, 2, Renews(Replay)),
            (0, 1, 2, 3, Relays(Replay)),
            (1, 1, 2, 3, Renews(First)),
            (1, 1, 3, 4, Relays(Replay)),
        ]);
    }

    #[test]
    fn routes_that_never_worked_share_an_allowance_that_a_true_alarm_refunds() {
        play(&[
            (0, 1, 1, 1, Renews(First)),
            (0, 2, 1, 2, Renews(First)),
            (0, 3, 1, 3, Relays(First)),
            (0, 2, 1, 3, Works),
            (0, 3, 1, 3, Renews(First)),
            (0, 4, 1, 4, Relays(First)),
            (10, 4, 1, 4, Renews(First)),
        ]);
    }
}
