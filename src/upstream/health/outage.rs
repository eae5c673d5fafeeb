//! When an API counts as down, and which requests may try it. No I/O.

use std::time::Duration;

use tokio::time::Instant;

use super::hold::{Cause, Hold};
use crate::nadeo::Api;
use crate::upstream::call::Call;
use crate::upstream::class::Sign;

/// In a row. Fewer raise no question, since private clubs and unknown maps fail honestly.
const MANY_FAILURES: u32 = 5;
/// Between the probes of an API that is not down, so that a scan of private IDs pays for few.
pub(crate) const PROBE_INTERVAL: Duration = Duration::from_secs(30);
pub(super) const FIRST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_mins(1);
/// A ban lasts long, and more requests may prolong it.
pub(super) const LONGEST_WAIT_IF_BANNED: Duration = Duration::from_mins(5);
/// How long others wait for the answer to a try or a probe.
pub(super) const ANSWER_WAIT: Duration = Duration::from_secs(2);
/// With no failure for this long, the count and the outage are forgotten.
pub(super) const FORGET_AFTER: Duration = Duration::from_mins(10);
/// When this many routes have failed, the others get no try of their own.
pub(super) const MAX_FAILED_ROUTES: usize = 16;
pub(super) const MAX_ROUTE_WAITS: usize = 128;
/// In [`Failures::tries`].
pub(super) const OWNERS: usize = 0;
pub(super) const NAMED: usize = 1;

#[derive(Clone, Default, PartialEq)]
pub(super) struct ApiState {
    pub(super) failures: Option<Failures>,
    pub(super) no_probe_before: Option<Instant>,
    /// The waits that 503s have asked for, newest first.
    pub(super) route_waits: Vec<(u64, Instant)>,
}

/// Since the last good answer.
#[derive(Clone, PartialEq)]
pub(super) struct Failures {
    pub(super) count: u32,
    /// Of the last.
    pub(super) cause: Cause,
    pub(super) last: Instant,
    /// A try or a probe is out, and others wait for it until then.
    pub(super) answer_by: Option<Instant>,
    /// The owner's, and those that named clients share, so that visitors cannot use up the owner's.
    pub(super) tries: [Tries; 2],
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct Tries {
    /// Those that have failed, or had their try.
    pub(super) routes: Vec<u64>,
    pub(super) outage: Option<Outage>,
}

/// What the rules need of a request.
#[derive(Clone, Copy)]
pub(super) struct Request {
    /// See [`Call::route_digest`].
    route: u64,
    /// Which of [`Failures::tries`] it uses.
    tries: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Outage {
    /// The wait that ends at `next_try`.
    pub(super) wait: Duration,
    pub(super) next_try: Instant,
    /// The last try may have failed for its URL's sake.
    pub(super) needs_probe: bool,
}

/// What a request does next.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NextStep {
    Send,
    /// The API is down, and this request tries it: as the first on its route, or after a wait.
    TryRoute,
    TryAfterWait,
    /// A probe goes first.
    Probe,
    /// It waits for the answer to a try or a probe. If it cannot, this is why.
    AwaitAnswer(Instant, Option<Hold>),
    Held(Hold),
}

impl Request {
    pub(super) fn of(call: &Call) -> Self {
        Self {
            route: call.route_digest(),
            tries: if call.payer.is_named() { NAMED } else { OWNERS },
        }
    }
}

impl ApiState {
    pub(super) fn is_clear(&self) -> bool {
        self.failures.is_none() && self.route_waits.is_empty()
    }

    pub(super) fn forget_old(&mut self, now: Instant) {
        self.failures.take_if(|run| now - run.last >= FORGET_AFTER);
        self.no_probe_before.take_if(|until| *until <= now);
        self.route_waits.retain(|(_, until)| now < *until);
    }

    pub(super) fn cause(&self) -> Option<Cause> {
        Some(self.failures.as_ref()?.cause)
    }

    pub(super) fn route_wait(&self, route: u64, now: Instant) -> Option<Instant> {
        let mut waits = self.route_waits.iter();
        let (_, until) = waits.find(|(held, until)| *held == route && now < *until)?;
        Some(*until)
    }

    /// As the owner meets it.
    pub(super) fn outage(&self, api: Api) -> Option<Hold> {
        let failures = self.failures.as_ref()?;
        failures.tries[OWNERS].hold(api, failures.cause)
    }

    pub(super) fn step(&self, api: Api, request: Request, now: Instant) -> NextStep {
        if let Some(until) = self.route_wait(request.route, now) {
            return NextStep::Held(asked_wait(api, until));
        }
        let Some(failures) = &self.failures else {
            return NextStep::Send;
        };
        let tries = &failures.tries[request.tries];
        let hold = tries.hold(api, failures.cause);
        if hold.is_some() && tries.has_one_for(request.route) {
            return NextStep::TryRoute;
        }
        if let Some(until) = failures.answer_by.filter(|until| now < *until) {
            return NextStep::AwaitAnswer(until, hold);
        }
        let may_probe = self.no_probe_before.is_none_or(|until| until <= now);
        match tries.outage.zip(hold) {
            None if failures.count >= MANY_FAILURES && may_probe => NextStep::Probe,
            None => NextStep::Send,
            Some((outage, _)) if outage.needs_probe => NextStep::Probe,
            Some((outage, _)) if outage.next_try <= now => NextStep::TryAfterWait,
            Some((_, hold)) => NextStep::Held(hold),
        }
    }

    /// The request has its slot, and takes `step`. What follows a failure is set up here, so that
    /// it holds even if the process ends before the answer.
    pub(super) fn take(&mut self, step: NextStep, request: Request, now: Instant) {
        let Some(failures) = &mut self.failures else {
            return;
        };
        let Tries { routes, outage } = &mut failures.tries[request.tries];
        match (step, outage) {
            (NextStep::TryRoute, _) => routes.push(request.route),
            (NextStep::TryAfterWait, Some(outage)) => {
                let longest = match failures.cause {
                    Cause::Status(403) => LONGEST_WAIT_IF_BANNED,
                    _ => LONGEST_WAIT,
                };
                outage.wait = (outage.wait * 2).min(longest);
                outage.next_try = now + outage.wait;
                outage.needs_probe = true;
            }
            (NextStep::Probe, Some(outage)) => outage.needs_probe = false,
            (NextStep::Probe, None) => self.no_probe_before = Some(now + PROBE_INTERVAL),
            _ => return,
        }
        failures.answer_by = Some(now + ANSWER_WAIT);
    }

    /// Most answers are good ones from an API that works, and need no turn at the file.
    pub(super) fn is_changed_by(&self, step: NextStep, sign: Sign) -> bool {
        let ends_failures = sign == Sign::Works && self.failures.is_some();
        step != NextStep::Send || ends_failures || matches!(sign, Sign::Fails(_))
    }

    /// The request that took `step` has ended.
    pub(super) fn record(&mut self, step: NextStep, sign: Sign, request: Request, now: Instant) {
        if step != NextStep::Send {
            self.stop_awaiting_answer();
        }
        match sign {
            Sign::Works => self.on_good_answer(),
            Sign::Fails(cause) => self.on_failure(cause, request, now),
            Sign::NotSent => self.give_back(step, request, now),
            Sign::Unknown => {}
        }
    }

    /// The request of `step` never reached Nadeo.
    fn give_back(&mut self, step: NextStep, request: Request, now: Instant) {
        let Some(failures) = &mut self.failures else {
            return;
        };
        let Tries { routes, outage } = &mut failures.tries[request.tries];
        match (step, outage) {
            (NextStep::TryRoute, _) => routes.retain(|tried| *tried != request.route),
            (NextStep::TryAfterWait, Some(outage)) => {
                outage.wait = (outage.wait / 2).max(FIRST_WAIT);
                outage.next_try = now;
                outage.needs_probe = false;
            }
            _ => {}
        }
    }

    pub(super) fn stop_awaiting_answer(&mut self) {
        if let Some(failures) = &mut self.failures {
            failures.answer_by = None;
        }
    }

    pub(super) fn on_good_answer(&mut self) {
        let ended = self.failures.take();
        if ended.is_some_and(|failures| failures.tries[OWNERS].outage.is_some()) {
            self.no_probe_before = None;
        }
    }

    pub(super) fn on_failure(&mut self, cause: Cause, request: Request, now: Instant) {
        let failures = self.failures.get_or_insert(Failures {
            count: 0,
            cause,
            last: now,
            answer_by: None,
            tries: Default::default(),
        });
        failures.count = failures.count.saturating_add(1);
        failures.cause = cause;
        failures.last = now;
        let tries = &mut failures.tries[request.tries];
        if tries.has_one_for(request.route) {
            tries.routes.push(request.route);
        }
    }

    /// Whether no good answer has come since probes were due.
    pub(super) fn keeps_failing(&self) -> bool {
        let failures = self.failures.as_ref();
        failures.is_some_and(|failures| failures.count >= MANY_FAILURES)
    }

    pub(super) fn on_failed_probes(&mut self, now: Instant) {
        if self.keeps_failing()
            && let Some(failures) = &mut self.failures
        {
            for tries in &mut failures.tries {
                tries.outage.get_or_insert(Outage {
                    wait: FIRST_WAIT,
                    next_try: now + FIRST_WAIT,
                    needs_probe: false,
                });
            }
        }
    }

    pub(super) fn hold_route(&mut self, route: u64, until: Instant) {
        self.route_waits
            .retain(|(held, ends)| *held != route || *ends > until);
        self.route_waits.insert(0, (route, until));
        self.route_waits.truncate(MAX_ROUTE_WAITS);
    }
}

impl Tries {
    fn hold(&self, api: Api, cause: Cause) -> Option<Hold> {
        Some(Hold {
            api,
            cause,
            is_retry_after: false,
            until: self.outage?.next_try,
        })
    }

    fn has_one_for(&self, route: u64) -> bool {
        self.routes.len() < MAX_FAILED_ROUTES && !self.routes.contains(&route)
    }
}

pub(super) fn asked_wait(api: Api, until: Instant) -> Hold {
    Hold {
        api,
        cause: Cause::Status(503),
        is_retry_after: true,
        until,
    }
}
