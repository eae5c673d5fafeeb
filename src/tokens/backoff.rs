//! How long to wait before the next login or refresh. It is saved, so it outlives the process.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::auth::{AuthError, AuthFailure, RenewalKind};
use super::pair::CLOCK_SLACK;
use crate::clock::Moment;

/// Each further failure doubles the wait.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_IF_FAILED: Duration = Duration::from_mins(5);
/// For a refused login that has never worked here. Wrong credentials stay wrong, and trying them
/// often could get the account locked.
const FIRST_WAIT_IF_NEVER_ACCEPTED: Duration = Duration::from_mins(1);
/// Refused logins back off up to this, and no other wait is longer, not even a `Retry-After`.
const MAX_BACKOFF: Duration = Duration::from_mins(15);
/// After a failure to connect, if nobody waits.
const RECONNECT: Duration = Duration::from_secs(15);
/// Renewals that 401s may force in a row, before they are spaced out.
const FREE_FORCED: u32 = 5;
/// By these words in an error, `get` knows that waiting will not help.
pub(crate) const LASTING_REFUSAL: &str = "was refused:";

/// This is a stored format: see docs/internals/formats.md.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Backoff {
    /// Counts the changes, so of two the higher is the newer.
    pub(crate) stamp: u64,
    /// Tries in a row that gave no token.
    pub(super) failures: u32,
    /// Renewals in a row that a 401 forced.
    pub(super) forced: u32,
    /// How the last try failed, and what callers are told.
    pub(super) last: AuthFailure,
    pub(super) why: Option<Arc<str>>,
    wait_ms: u32,
    #[serde(skip)]
    pub(super) at: Moment,
    /// `at` on the vault's clock.
    pub(super) at_ms: i64,
}

impl Backoff {
    /// `None` if the last try did not fail.
    pub(super) fn until(&self, is_awaited: bool) -> Option<Moment> {
        let wait = match self.last {
            AuthFailure::Unreachable if is_awaited => FIRST_WAIT,
            AuthFailure::Unreachable => RECONNECT,
            _ => Duration::from_millis(self.wait_ms.into()).min(MAX_BACKOFF),
        };
        self.why.as_ref().map(|_| self.at + wait)
    }

    /// How old a token must be before a 401 may have it renewed.
    pub(super) fn least_age(&self) -> Duration {
        let over = self.forced.checked_sub(FREE_FORCED);
        over.map_or(Duration::ZERO, |over| {
            doubled(FIRST_WAIT, over + 1).min(LONGEST_IF_FAILED)
        })
    }

    /// Credentials that have worked get quick tries first, as the fault may be Nadeo's own.
    pub(super) fn fail(
        &mut self,
        step: RenewalKind,
        error: &AuthError,
        has_worked: bool,
        now: Moment,
    ) {
        let is_refused_login = step == RenewalKind::Login && error.kind == AuthFailure::Refused;
        let wait = match (is_refused_login, has_worked) {
            (true, false) => doubled(FIRST_WAIT_IF_NEVER_ACCEPTED, self.failures),
            // One refusal may be the end of an outage, whose failures must not count against it.
            (true, true) if self.last == AuthFailure::Refused => doubled(FIRST_WAIT, self.failures),
            _ => doubled(FIRST_WAIT, self.failures).min(LONGEST_IF_FAILED),
        };
        let (call, why) = (step.name(), &error.why);
        self.why = Some(Arc::from(match error.kind {
            _ if is_refused_login && wait < FIRST_WAIT_IF_NEVER_ACCEPTED => "the login was refused, though it has worked before. If this lasts, check `password` or `oauth_client_secret`".into(),
            AuthFailure::Refused => format!("the {call} {LASTING_REFUSAL} {why}"),
            _ => format!("the {call} failed: {why}. The proxy keeps trying by itself"),
        }));
        self.last = error.kind;
        self.wait_ms = wait.max(error.retry_after.unwrap_or_default()).as_millis() as u32;
        self.at = now;
        // A failure to connect costs Nadeo nothing, and may be this process's own.
        if error.kind != AuthFailure::Unreachable {
            self.stamp = self.stamp.saturating_add(1);
            self.failures = self.failures.saturating_add(1);
        }
    }

    pub(super) fn end(&mut self, forced: u32) {
        if self.failures > 0 || self.forced != forced {
            self.stamp = self.stamp.saturating_add(1);
        }
        self.forced = forced;
        self.forget();
    }

    /// Ends it for this process, and leaves the saved one as it is.
    pub(super) fn forget(&mut self) {
        *self = Self {
            stamp: self.stamp,
            forced: self.forced,
            ..Self::default()
        };
    }

    /// `epoch_ms` is what the clock shared with the future reader says at `now`.
    pub(crate) fn save(&self, now: Moment, epoch_ms: i64) -> Self {
        Self {
            at_ms: self.at.to_millis(now, epoch_ms),
            ..self.clone()
        }
    }

    pub(crate) fn restore(self, now: Moment, epoch_ms: i64) -> Self {
        let at = match Moment::from_millis(self.at_ms, now, epoch_ms) {
            // The clock was set back, and the wait may be long over.
            at if at > now + CLOCK_SLACK => now - MAX_BACKOFF,
            at => at.min(now),
        };
        Self { at, ..self }
    }
}

fn doubled(first: Duration, times: u32) -> Duration {
    (first * (1 << times.min(10))).min(MAX_BACKOFF)
}

#[cfg(test)]
mod tests {
    use super::AuthFailure::*;
    use super::*;

    #[test]
    fn waits_double_up_to_their_longest() {
        for (kind, has_worked, expected) in [
            (Other, false, [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]),
            (Refused, true, [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 900]),
            (
                Refused,
                false,
                [60, 120, 240, 480, 900, 900, 900, 900, 900, 900, 900],
            ),
            (Unreachable, false, [1; 11]),
        ] {
            let error = AuthError {
                kind,
                why: String::new(),
                retry_after: None,
            };
            let (mut backoff, now) = (Backoff::default(), Moment::default());
            for seconds in expected {
                backoff.fail(RenewalKind::Login, &error, has_worked, now);
                assert_eq!(backoff.until(true).unwrap().since(now).as_secs(), seconds);
            }
        }
    }
}
