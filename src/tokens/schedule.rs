//! What a keeper does next and when, as pure functions of `now`.

use std::time::Duration;

use super::chain::Chain;
use crate::clock::Moment;

const MAX_BACKOFF: Duration = Duration::from_mins(5);
const MAX_RETRY_AFTER: Duration = Duration::from_mins(10);
/// Wrong credentials stay wrong, and trying them often could get the account locked.
const REFUSED_LOGIN_RETRY: Duration = Duration::from_mins(15);
/// Refusals in a row, about a minute's worth, before credentials that have worked get the blame.
const REFUSALS_BEFORE_BLAME: u32 = 6;
/// After this many failures in a row, the fault may lie with the refresh route alone.
const FAILURES_BEFORE_LOGIN: u32 = 8;
/// Renewals that 401s may force in quick succession, before they are spaced out.
const FREE_FORCED: u32 = 5;
const FORCED_CALM: Duration = Duration::from_mins(2);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    Refresh,
    Login,
}

#[derive(Debug, PartialEq)]
pub(super) struct Plan {
    pub(super) step: Step,
    pub(super) at: Moment,
}

#[derive(Debug, Default)]
pub(super) struct Schedule {
    can_login: bool,
    /// The login has worked, so a refusal may well be Nadeo's own fault.
    has_worked: bool,
    refused_logins: u32,
    failures: u32,
    /// The last refresh was refused before it was due.
    was_early: bool,
    refresh_refused: bool,
    not_before: Moment,
    /// Recent renewals that a 401 forced.
    forced: u32,
    last_forced: Moment,
}

impl Schedule {
    pub(super) fn new(can_login: bool) -> Self {
        Self {
            can_login,
            ..Self::default()
        }
    }

    /// For the same credentials, read anew.
    pub(super) fn restart(&mut self) {
        *self = Self {
            has_worked: self.has_worked,
            ..Self::new(self.can_login)
        };
    }

    pub(super) fn trust_login(&mut self) {
        self.has_worked = true;
    }

    pub(super) fn blames_login(&self) -> bool {
        !self.has_worked || self.refused_logins > REFUSALS_BEFORE_BLAME
    }

    pub(super) fn can_login(&self) -> bool {
        self.can_login
    }

    /// Whether the tokens in hand are all that there is, for now.
    pub(super) fn cannot_renew(&self, chain: &Chain) -> bool {
        !self.can_login && (chain.refresh.is_none() || self.failures > 0)
    }

    /// After a jump of the clock, failures from before it are old news. False if a wait still holds.
    pub(super) fn forget_failures(&mut self, now: Moment) -> bool {
        if now < self.not_before {
            return false;
        }
        self.failures = 0;
        self.refresh_refused = false;
        true
    }

    /// `None` when nothing is left to renew with. `rejected` is whether Nadeo turned the access
    /// token down.
    pub(super) fn plan(&self, chain: &Chain, rejected: bool, now: Moment) -> Option<Plan> {
        let serving = chain
            .access
            .as_ref()
            .is_some_and(|token| token.is_live(now));
        let live_refresh = chain
            .refresh
            .as_ref()
            .is_some_and(|token| token.is_live(now));
        let step = if self.can_login {
            let stuck = !serving
                && self.failures >= FAILURES_BEFORE_LOGIN
                && self.failures.is_multiple_of(2);
            if live_refresh && !self.refresh_refused && !stuck {
                Step::Refresh
            } else {
                Step::Login
            }
        } else if live_refresh || (chain.refresh.is_some() && !self.refresh_refused) {
            // It may look expired only because the host's clock is wrong, so Nadeo gets to say.
            Step::Refresh
        } else {
            return None;
        };
        let due = match (serving, rejected) {
            (false, _) => now,
            (true, true) => self.next_forced().min(chain.renew_at),
            (true, false) => chain.renew_at,
        };
        Some(Plan {
            step,
            at: due.max(self.not_before),
        })
    }

    fn next_forced(&self) -> Moment {
        match self.forced.checked_sub(FREE_FORCED) {
            Some(over) => self.last_forced + Duration::from_secs(2 << over.min(5)),
            None => self.last_forced,
        }
    }

    pub(super) fn succeeded(&mut self, was_forced: bool, now: Moment) {
        self.failures = 0;
        self.refused_logins = 0;
        self.refresh_refused = false;
        self.not_before = Moment::default();
        if was_forced {
            let was_calm = now.since(self.last_forced) > FORCED_CALM;
            self.forced = if was_calm { 1 } else { self.forced + 1 };
            self.last_forced = now;
        }
    }

    /// No answer, or a senseless one.
    pub(super) fn failed(&mut self, now: Moment) {
        self.back_off(now);
    }

    /// Nadeo said when to come back.
    pub(super) fn hold_off(&mut self, wait: Duration, now: Moment) {
        self.not_before = self.not_before.max(now + wait.min(MAX_RETRY_AFTER));
    }

    /// Nadeo said no.
    pub(super) fn refused(&mut self, step: Step, chain: &Chain, now: Moment) {
        // After a refused login the refresh token gets another try: it may only have been early.
        self.refresh_refused = step == Step::Refresh;
        match step {
            Step::Login if self.has_worked => {
                let wait = Duration::from_secs(1 << self.refused_logins.min(10));
                self.not_before = now + wait.min(REFUSED_LOGIN_RETRY);
                self.refused_logins = self.refused_logins.saturating_add(1);
            }
            Step::Login => self.not_before = now + REFUSED_LOGIN_RETRY,
            Step::Refresh if self.can_login => {}
            Step::Refresh => {
                let is_early = now < chain.renew_at;
                // Early refusals are to be expected, and must not slow the refresh that is due.
                if self.was_early && !is_early {
                    self.failures = 0;
                }
                self.was_early = is_early;
                self.back_off(now);
                if is_early {
                    self.not_before = self.not_before.min(chain.renew_at);
                }
            }
        }
    }

    fn back_off(&mut self, now: Moment) {
        let ceiling = Duration::from_secs(1 << self.failures.min(10))
            .mul_f64(1.25)
            .min(MAX_BACKOFF);
        self.not_before = now + ceiling.mul_f64(1.0 - 0.2 * fastrand::f64());
        self.failures = self.failures.saturating_add(1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn backoff_grows_from_a_second_to_five_minutes() {
        let (mut schedule, now) = (Schedule::new(true), Moment::default());
        let waits: Vec<Duration> = (0..40)
            .map(|_| {
                schedule.failed(now);
                schedule
                    .plan(&Chain::default(), false, now)
                    .unwrap()
                    .at
                    .since(now)
            })
            .collect();
        assert!((1000..=1250).contains(&waits[0].as_millis()));
        assert!(waits[..9].is_sorted());
        assert!(
            waits[9..]
                .iter()
                .all(|wait| (240..=300).contains(&wait.as_secs()))
        );
        assert!(waits[9..].iter().any(|wait| *wait != waits[9]), "no jitter");
    }
}
