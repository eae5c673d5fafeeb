//! Applies the rules to requests and answers, and tells those who wait when something changes.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::uri::PathAndQuery;
use http::{Method, StatusCode};
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;
use tokio::sync::futures::Notified;
use tokio::time::Instant;

use super::file::HealthFile;
use super::hold::{Cause, Hold, HoldOwner};
use super::old_holds::ScopedHold;
use super::outage::{ApiState, NextStep, asked_wait};
use super::token::{RequestNumber, TokenEvidence};
use crate::budget::Budget;
use crate::clock::Clock;
use crate::nadeo::{Api, Audience};
use crate::tokens::{AccessToken, TokenStore};
use crate::upstream::call::Call;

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
    /// By audience: held while its token is probed, so that one request finds out for all.
    probing_token: [tokio::sync::Mutex<()>; 3],
    owner: HoldOwner,
    budget: Arc<Budget>,
    tokens: Arc<TokenStore>,
}

#[derive(Default)]
struct Tracked {
    apis: [ApiState; 4],
    file: Option<HealthFile>,
    old_holds: Vec<ScopedHold>,
    refreshed: Option<Instant>,
    last_sent: RequestNumber,
    /// By API: the last request to get a good answer.
    last_good: [RequestNumber; 4],
    /// By API: the last GET that worked.
    known_good: [Option<(PathAndQuery, RequestNumber)>; 4],
    /// Unless something was answered since.
    last_429: Option<Instant>,
    evidence: TokenEvidence,
}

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

#[derive(Clone, Copy)]
pub(crate) enum Observed {
    Answered(StatusCode),
    Failed(Cause),
    /// It may have reached Nadeo, but shows nothing.
    Unknown,
    NotSent,
}

impl Health {
    pub(crate) fn new(
        owner: HoldOwner,
        folder: Option<PathBuf>,
        budget: Arc<Budget>,
        tokens: Arc<TokenStore>,
        clock: Clock,
    ) -> Self {
        let file = folder.map(|folder| HealthFile::new(folder, &owner, clock));
        Self {
            state: Mutex::new(Tracked {
                file,
                ..Tracked::default()
            }),
            changed: Default::default(),
            probing_token: Default::default(),
            owner,
            budget,
            tokens,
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
            let route = call.route_digest();
            step = self.change(&mut state, call.api(), now, |api| {
                let step = api.step(call.api(), route, now);
                api.take(step, route, now);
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
    pub(crate) fn note_wait(&self, call: &Call, status: StatusCode, retry_after: Option<Duration>) {
        let now = Instant::now();
        if status == StatusCode::TOO_MANY_REQUESTS {
            let last = self.state.lock().last_429.replace(now).unwrap_or(now);
            let doubled = (2 * (now - last)).clamp(FIRST_PAUSE, LONGEST_PAUSE);
            self.budget.pause(retry_after.unwrap_or(doubled));
        } else if let Some(wait) = retry_after {
            tracing::warn!(target: WAIT_TARGET, "{}", asked_wait(call.api(), now + wait));
            self.change(&mut self.state.lock(), call.api(), now, |api| {
                api.hold_route(call.route_digest(), now + wait);
            });
        }
    }

    /// Returns the failure that it counted, if any.
    pub(crate) fn record(
        &self,
        call: &Call,
        permit: Permit,
        token: Option<&AccessToken>,
        outcome: Observed,
    ) -> Option<Cause> {
        let now = Instant::now();
        let mut state = self.fresh(now);
        let index = call.api() as usize;
        let outcome = match (outcome, state.apis[index].cause()) {
            (
                Observed::Answered(StatusCode::UNAUTHORIZED),
                Some(cause @ Cause::DeadToken(dead)),
            ) if token.is_some_and(|token| token.digest() == dead) => Observed::Failed(cause),
            (Observed::Answered(StatusCode::TOO_MANY_REQUESTS), _) => Observed::Unknown,
            (Observed::Answered(_), _) if !call.needs_token() => {
                state.last_429 = None;
                Observed::Unknown
            }
            (Observed::Failed(_), _) if permit.number < state.last_good[index] => Observed::Unknown,
            (outcome, _) => outcome,
        };
        if let Observed::Answered(status) = outcome {
            self.note_good_answer(&mut state, call, status, permit.number, now);
        }
        let is_routine = permit.step == NextStep::Send
            && match outcome {
                Observed::Answered(_) => state.apis[index].failures.is_none(),
                Observed::Failed(_) => false,
                Observed::Unknown | Observed::NotSent => true,
            };
        if !is_routine {
            let route = call.route_digest();
            self.change(&mut state, call.api(), now, |api| {
                if permit.step != NextStep::Send {
                    api.stop_awaiting_answer();
                }
                match outcome {
                    Observed::Answered(_) => api.on_good_answer(),
                    Observed::Failed(cause) => api.on_failure(cause, route, now),
                    Observed::NotSent => api.give_back(permit.step, route, now),
                    Observed::Unknown => {}
                }
            });
        }
        match outcome {
            Observed::Failed(cause) => Some(cause),
            _ => None,
        }
    }

    fn note_good_answer(
        &self,
        state: &mut Tracked,
        call: &Call,
        status: StatusCode,
        number: RequestNumber,
        now: Instant,
    ) {
        let api = call.api();
        state.last_429 = None;
        state.last_good[api as usize] = state.last_good[api as usize].max(number);
        if !status.is_success() {
            return;
        }
        if call.method == Method::GET && call.target != api.probe_target() {
            state.known_good[api as usize] = Some((call.target.clone(), number));
        }
        let route = call.route_hash();
        if state
            .evidence
            .on_success(api.audience(), route, number, now)
        {
            self.tokens.accept(api.audience());
        }
    }

    /// Nadeo turns this token down, and no other can be had.
    pub(crate) fn note_dead_token(&self, call: &Call, token: &AccessToken) {
        let now = Instant::now();
        let cause = Cause::DeadToken(token.digest());
        self.change(&mut self.state.lock(), call.api(), now, |api| {
            // Once the cause is known, `record` counts the 401s.
            if api.cause() != Some(cause) {
                api.on_failure(cause, call.route_digest(), now);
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

    pub(crate) async fn turn_to_probe(
        &self,
        audience: Audience,
    ) -> tokio::sync::MutexGuard<'_, ()> {
        self.probing_token[audience as usize].lock().await
    }

    /// Whether the token of request `number` was good, in spite of its 401. `None` if unknown.
    pub(crate) fn token_verdict(
        &self,
        call: &Call,
        token: &AccessToken,
        number: RequestNumber,
    ) -> Option<bool> {
        let audience = call.api().audience();
        let current = self.tokens.current(audience).ok().map(|token| token.serial);
        if current != Some(token.serial) || self.tokens.is_rejected(audience, token) {
            return Some(false);
        }
        let Tracked { apis, evidence, .. } = &mut *self.state.lock();
        if apis[call.api() as usize].cause() == Some(Cause::DeadToken(token.digest())) {
            return Some(false);
        }
        let (route, now) = (call.route_hash(), Instant::now());
        evidence
            .clears(audience, token.serial, route, number, now)
            .then_some(true)
    }

    /// The keeper replaces it, whether or not anyone still waits.
    pub(crate) fn reject_token(&self, audience: Audience, token: &AccessToken) {
        let state = &mut *self.state.lock();
        state.evidence.on_rejection(audience, state.last_sent);
        self.tokens.reject(audience, token);
    }

    pub(crate) fn has_worked(&self, call: &Call) -> bool {
        self.state
            .lock()
            .evidence
            .route(call.route_hash())
            .has_worked
    }

    /// The route answers 401 even to this good token.
    pub(crate) fn note_own_401(&self, call: &Call, token: &AccessToken) {
        self.state.lock().evidence.route(call.route_hash()).own_401 = Some(token.serial);
    }

    pub(crate) fn has_own_401(&self, call: &Call, token: &AccessToken) -> bool {
        self.state.lock().evidence.route(call.route_hash()).own_401 == Some(token.serial)
    }

    /// All that are in force, for the status.
    pub(crate) fn holds(&self) -> Vec<Hold> {
        let now = Instant::now();
        let state = self.fresh(now);
        let mut holds: Vec<Hold> = state.old_holds.iter().map(|old| old.hold).collect();
        for (api, known) in Api::ALL.into_iter().zip(&state.apis) {
            holds.extend(known.outage(api));
            let waits = known.route_waits.iter();
            holds.extend(waits.map(|(_, until)| asked_wait(api, *until)));
        }
        holds
    }

    /// The state, with what other processes have saved.
    fn fresh(&self, now: Instant) -> MutexGuard<'_, Tracked> {
        let mut state = self.state.lock();
        if state.refreshed.is_none_or(|at| now - at >= REFRESH) {
            state.refreshed = Some(now);
            let old_holds = self.budget.old_holds();
            let read = |old| ScopedHold::read(old, &self.owner);
            state.old_holds = old_holds.iter().filter_map(read).collect();
            self.change(&mut state, Api::Core, now, |_| {});
        }
        state
    }

    /// Reads the file, makes the change, saves it, and reports whatever is new.
    fn change<T>(
        &self,
        state: &mut Tracked,
        api: Api,
        now: Instant,
        change: impl FnOnce(&mut ApiState) -> T,
    ) -> T {
        let Tracked { apis, file, .. } = state;
        let before = apis.clone();
        let locked = file.as_mut().and_then(|file| file.open(apis, now));
        apis.iter_mut().for_each(|api| api.forget_old(now));
        let changed = &mut apis[api as usize];
        let unchanged = changed.clone();
        let result = change(changed);
        if *changed != unchanged
            && changed.cause().is_none_or(Cause::is_an_answer)
            && let Some((file, locked)) = file.as_mut().zip(locked)
        {
            let _ = file.save(locked, api, changed, now);
        }
        for (api, (before, after)) in Api::ALL.into_iter().zip(before.iter().zip(&*apis)) {
            if before != after {
                log_outage(api, before, after);
                self.changed[api as usize].notify_waiters();
            }
        }
        result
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
            api => api.step(call.api(), call.route_digest(), now),
        }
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
