//! Applies the rules to requests and answers, and tells those who wait when something changes.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::Method;
use http::uri::PathAndQuery;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;
use tokio::sync::futures::Notified;
use tokio::time::Instant;

use super::file::HealthFile;
use super::hold::{Cause, HoldKey, KnownHold};
use super::old_holds::ScopedHold;
use super::outage::{ApiState, NextStep, Request, asked_wait};
use super::weighing::Circumstances;
use crate::budget::Budget;
use crate::clock::Clock;
use crate::nadeo::Api;
use crate::state::shared_file::{Busy, when_free};
use crate::tokens::AccessToken;
use crate::upstream::call::Call;
use crate::upstream::class::{Class, Sign};

/// How old the view of the file may be, for anything but a change.
const REFRESH: Duration = Duration::from_millis(100);
/// After a 429 that names no wait.
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(64);
/// Log filters name these.
const OUTAGE_TARGET: &str = "nadeo_proxy::upstream::prober";
const WAIT_TARGET: &str = "nadeo_proxy::upstream::exchange";

pub(crate) struct Health {
    state: Mutex<Tracked>,
    /// By API.
    changed: [Notify; 4],
    hold_key: HoldKey,
    budget: Arc<Budget>,
}

struct Tracked {
    apis: [ApiState; 4],
    file: HealthFile,
    old_holds: Vec<ScopedHold>,
    refreshed: Option<Instant>,
    last_sent: RequestNumber,
    /// By API: the last request to get a good answer.
    last_good: [RequestNumber; 4],
    /// By API: the last GET that worked.
    known_good: [Option<(PathAndQuery, RequestNumber)>; 4],
    /// Unless something was answered since.
    last_429: Option<Instant>,
    /// A change may have met a busy file.
    needs_saving: bool,
}

/// Requests are numbered as they leave, so that an answer counts only against those before it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RequestNumber(u64);

/// What a request that has its slot is to do with it.
pub(crate) enum Claim {
    Send(Permit),
    /// Send a probe in its place, and report with [`Health::end_probes`].
    Probe,
    /// Give it up, and wait again.
    Wait,
}

/// Leave to send one request. [`Health::record`] takes it back.
pub(crate) struct Permit {
    pub(crate) number: RequestNumber,
    step: NextStep,
}

impl Health {
    pub(crate) fn new(
        hold_key: HoldKey,
        folder: Option<PathBuf>,
        budget: Arc<Budget>,
        clock: Clock,
    ) -> Self {
        let state = Tracked {
            apis: Default::default(),
            file: HealthFile::new(folder, &hold_key, clock),
            old_holds: Vec::new(),
            refreshed: None,
            last_sent: RequestNumber::default(),
            last_good: Default::default(),
            known_good: Default::default(),
            last_429: None,
            needs_saving: false,
        };
        Self {
            state: state.into(),
            changed: Default::default(),
            hold_key,
            budget,
        }
    }

    /// What would happen if the request had its slot now. This claims nothing.
    pub(crate) fn step(&self, call: &Call) -> NextStep {
        let now = Instant::now();
        self.fresh(now).step(call, now)
    }

    pub(crate) fn changed(&self, api: Api) -> Notified<'_> {
        self.changed[api as usize].notified()
    }

    /// For a request whose slot has come. After this, only a wait that Nadeo asks for stops it.
    pub(crate) fn claim(&self, call: &Call) -> Claim {
        let now = Instant::now();
        let mut state = self.fresh(now);
        let mut step = state.step(call, now);
        if matches!(
            step,
            NextStep::TryRoute | NextStep::TryAfterWait | NextStep::Probe
        ) {
            // Asked again under the file's lock, as another process may have been quicker.
            let request = Request::of(call);
            step = self.change(&mut state, call.api(), now, |api| {
                let step = api.step(call.api(), request, now);
                api.take(step, request, now);
                step
            });
        }
        match step {
            NextStep::Send | NextStep::TryRoute | NextStep::TryAfterWait => {
                Claim::Send(state.permit(step))
            }
            NextStep::Probe => Claim::Probe,
            NextStep::AwaitAnswer(..) | NextStep::Held(_) => Claim::Wait,
        }
    }

    /// A probe is sent though its API is down. `None` if Nadeo has asked its route to wait.
    pub(crate) fn permit_probe(&self, probe: &Call) -> Option<Permit> {
        (!self.is_asked_to_wait(probe)).then(|| self.state.lock().permit(NextStep::Send))
    }

    pub(crate) fn is_asked_to_wait(&self, call: &Call) -> bool {
        matches!(self.step(call), NextStep::Held(hold) if hold.is_retry_after)
    }

    /// Everyone waits after a 429, and the route after a 503 that names a wait.
    pub(crate) fn note_wait(&self, call: &Call, class: Class) {
        match class {
            Class::Throttled(wait) => {
                let now = Instant::now();
                let last = self.state.lock().last_429.replace(now).unwrap_or(now);
                let doubled = (2 * (now - last)).clamp(FIRST_PAUSE, LONGEST_PAUSE);
                self.budget.pause(wait.unwrap_or(doubled));
                self.state.lock().needs_saving = true;
            }
            Class::Unavailable(Some(wait)) => {
                let now = Instant::now();
                tracing::warn!(target: WAIT_TARGET, "{}", asked_wait(call.api(), now + wait));
                self.change(&mut self.state.lock(), call.api(), now, |api| {
                    api.hold_route(call.route_digest(), now + wait);
                });
            }
            _ => {}
        }
    }

    /// Returns what it was counted as.
    pub(in crate::upstream) fn record(
        &self,
        call: &Call,
        permit: Permit,
        token: Option<&AccessToken>,
        class: Class,
    ) -> Sign {
        let now = Instant::now();
        let mut state = self.fresh(now);
        let index = call.api() as usize;
        let circumstances = Circumstances {
            dead_token: token.and_then(|token| state.dead_token(call.api(), token)),
            needs_token: call.needs_token(),
            is_overtaken: permit.number < state.last_good[index],
        };
        let sign = circumstances.weigh(class);
        if class.sign() == Sign::Works && !matches!(sign, Sign::Fails(_)) {
            state.last_429 = None;
        }
        if sign == Sign::Works {
            state.last_good[index] = state.last_good[index].max(permit.number);
            let is_own_get = call.method == Method::GET && call.target != call.api().probe_target();
            if class.is_success() && is_own_get {
                state.known_good[index] = Some((call.target.clone(), permit.number));
            }
        }
        if state.apis[index].is_changed_by(permit.step, sign) {
            let request = Request::of(call);
            self.change(&mut state, call.api(), now, |api| {
                api.record(permit.step, sign, request, now)
            });
        }
        sign
    }

    /// Nadeo turns this token down, and no other can be had.
    pub(crate) fn note_dead_token(&self, call: &Call, token: &AccessToken) {
        let now = Instant::now();
        let cause = Cause::DeadToken(token.digest());
        self.change(&mut self.state.lock(), call.api(), now, |api| {
            // Once the cause is known, `record` counts the 401s.
            if api.cause() != Some(cause) {
                api.on_failure(cause, Request::of(call), now);
            }
        });
    }

    /// A new token ends the outage that the one before it caused.
    pub(crate) fn note_token(&self, api: Api, token: &AccessToken) {
        let now = Instant::now();
        let mut state = self.fresh(now);
        if let Some(Cause::DeadToken(dead)) = state.apis[api as usize].cause()
            && dead != token.digest()
        {
            self.change(&mut state, api, now, ApiState::on_good_answer);
        }
    }

    pub(crate) fn is_dead(&self, api: Api, token: &AccessToken) -> bool {
        self.state.lock().dead_token(api, token).is_some()
    }

    pub(crate) fn keeps_failing(&self, api: Api) -> bool {
        self.fresh(Instant::now()).apis[api as usize].keeps_failing()
    }

    pub(crate) fn is_down(&self, api: Api) -> bool {
        self.state.lock().apis[api as usize].outage(api).is_some()
    }

    /// With `have_failed`, the API is down unless another request has had a good answer.
    pub(crate) fn end_probes(&self, api: Api, have_failed: bool) {
        let now = Instant::now();
        self.change(&mut self.state.lock(), api, now, |api| {
            api.stop_awaiting_answer();
            if have_failed {
                api.on_failed_probes(now);
            }
        });
    }

    pub(crate) fn known_good(&self, api: Api) -> Option<(PathAndQuery, RequestNumber)> {
        self.state.lock().known_good[api as usize].clone()
    }

    pub(crate) fn last_sent(&self) -> RequestNumber {
        self.state.lock().last_sent
    }

    /// Whether a request that left after `number` has had a good answer, on any API.
    pub(crate) fn has_answered_since(&self, number: RequestNumber) -> bool {
        self.state
            .lock()
            .last_good
            .iter()
            .any(|good| *good > number)
    }

    /// All that are in force, for the status.
    pub(crate) fn holds(&self) -> Vec<KnownHold> {
        let state = self.fresh(Instant::now());
        let mut holds = Vec::new();
        let mut add = |hold, last_failure| holds.push(KnownHold { hold, last_failure });
        for old in state.old_holds.iter() {
            add(old.hold, None);
        }
        for (api, known) in Api::ALL.into_iter().zip(&state.apis) {
            if let Some(outage) = known.outage(api) {
                add(outage, known.failures.as_ref().map(|it| it.last));
            }
            for (_, until) in &known.route_waits {
                add(asked_wait(api, *until), None);
            }
        }
        holds
    }

    pub(in crate::upstream) fn forget(&self) {
        let state = &mut *self.state.lock();
        for api in Api::ALL {
            self.change(state, api, Instant::now(), std::mem::take);
        }
        state.last_429 = None;
    }

    /// A caller's answer waits for this, since a cron job ends with it.
    pub(crate) async fn save(&self) {
        if std::mem::take(&mut self.state.lock().needs_saving) {
            when_free(|| self.reload(&mut self.state.lock(), Instant::now())).await;
            self.budget.save().await;
        }
    }

    /// The state, with what other processes have saved.
    fn fresh(&self, now: Instant) -> MutexGuard<'_, Tracked> {
        let mut state = self.state.lock();
        if state.refreshed.is_none_or(|at| now - at >= REFRESH) {
            state.refreshed = Some(now);
            let old_holds = self.budget.old_holds();
            let read = |old| ScopedHold::read(old, &self.hold_key);
            state.old_holds = old_holds.iter().filter_map(read).collect();
            let _ = self.reload(&mut state, now);
        }
        state
    }

    fn reload(&self, state: &mut Tracked, now: Instant) -> Result<(), Busy> {
        let before = state.apis.clone();
        state.file.try_change(&mut state.apis, now, |_| {})?;
        self.announce(&before, &state.apis);
        Ok(())
    }

    /// While the file is busy, the change is made in memory, and [`Self::save`] writes it later.
    fn change<T>(
        &self,
        state: &mut Tracked,
        api: Api,
        now: Instant,
        change: impl Fn(&mut ApiState) -> T,
    ) -> T {
        let before = state.apis.clone();
        let change = |apis: &mut [ApiState; 4]| change(&mut apis[api as usize]);
        let changed = state.file.try_change(&mut state.apis, now, change);
        state.needs_saving |= changed.is_err();
        let result = changed.unwrap_or_else(|Busy| change(&mut state.apis));
        self.announce(&before, &state.apis);
        result
    }

    fn announce(&self, before: &[ApiState; 4], after: &[ApiState; 4]) {
        for (api, (before, after)) in Api::ALL.into_iter().zip(before.iter().zip(after)) {
            if before != after {
                log_outage(api, before, after);
                self.changed[api as usize].notify_waiters();
            }
        }
    }
}

impl Permit {
    /// An outage may be that of an address from which Nadeo has moved.
    pub(crate) fn needs_new_connection(&self) -> bool {
        self.step == NextStep::TryAfterWait
    }
}

impl Tracked {
    fn step(&self, call: &Call, now: Instant) -> NextStep {
        let holds = self.old_holds.iter().filter(|old| old.covers(call));
        let holds = holds.map(|old| old.hold).filter(|hold| now < hold.until);
        if let Some(hold) = holds.max_by_key(|hold| (hold.is_retry_after, hold.until)) {
            return NextStep::Held(hold);
        }
        match &self.apis[call.api() as usize] {
            api if api.is_clear() => NextStep::Send,
            api => api.step(call.api(), Request::of(call), now),
        }
    }

    /// The cause of the API's failures, if that is this token.
    fn dead_token(&self, api: Api, token: &AccessToken) -> Option<Cause> {
        let cause = self.apis[api as usize].cause();
        cause.filter(|cause| *cause == Cause::DeadToken(token.digest()))
    }

    fn permit(&mut self, step: NextStep) -> Permit {
        self.last_sent.0 += 1;
        let number = self.last_sent;
        Permit { number, step }
    }
}

fn log_outage(api: Api, before: &ApiState, after: &ApiState) {
    match (before.outage(api), after.outage(api)) {
        (None, Some(hold)) => tracing::warn!(target: OUTAGE_TARGET, "{hold}"),
        (Some(_), None) => {
            tracing::info!(target: OUTAGE_TARGET, "requests go to {} again", api.title());
        }
        _ => {}
    }
}
