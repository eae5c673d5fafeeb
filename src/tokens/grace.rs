//! How long a token may last if the host's clock was wrong to age it.
//!
//! A jump of the clock looks just like a sleep. With a password it costs a login, but a pasted
//! token would be lost. So one that cannot be renewed is tried, and Nadeo judges. Time that
//! passed on the monotonic clock always counts.

use std::time::Duration;

use super::pair::{ACCESS_LIFE, Token, TokenPair, until};
use crate::clock::{Clock, Moment, millis};

/// The clocks, read together.
#[derive(Clone, Copy, Default)]
pub(super) struct ClockReading {
    pub(super) now: Moment,
    jumped: Duration,
    unix_ms: i64,
}

/// The deadlines of a pair's tokens.
#[derive(Default)]
pub(super) struct Grace {
    access: Option<Deadline>,
    refresh: Option<Deadline>,
    /// The forward jumps that have been observed.
    jumped: Duration,
}

struct Deadline {
    token: Token,
    /// On the monotonic clock.
    latest: Moment,
    /// On the wall clock, which may yet be set back to before it.
    unix_ms: i64,
    /// The token looked expired from the first, so `latest` allows it a whole life.
    is_guess: bool,
}

impl ClockReading {
    pub(super) fn of(clock: &Clock) -> Self {
        let now = clock.now();
        Self {
            now,
            jumped: clock.jumped(),
            unix_ms: clock.unix_millis(),
        }
    }

    fn monotonic(self) -> Moment {
        self.now - self.jumped
    }
}

impl Grace {
    /// Notes the tokens that are new, and what a corrected clock says of the others. True if the
    /// clock has jumped forward.
    pub(super) fn observe(&mut self, pair: &TokenPair, at: ClockReading) -> bool {
        self.access = Deadline::follow(self.access.take(), pair.access.as_ref(), at);
        self.refresh = Deadline::follow(self.refresh.take(), pair.refresh.as_ref(), at);
        std::mem::replace(&mut self.jumped, at.jumped) < at.jumped
    }

    /// `pair` as if the clock had not jumped. Once Nadeo has `rejected` the access token, a token
    /// must also be unexpired by the wall clock.
    pub(super) fn extend(&self, pair: &TokenPair, rejected: bool, at: ClockReading) -> TokenPair {
        let is_unproven = !rejected
            && self
                .access
                .as_ref()
                .is_some_and(|access| at.monotonic() < access.latest);
        let mut pair = pair.clone();
        for (token, deadline) in [
            (&mut pair.access, &self.access),
            (&mut pair.refresh, &self.refresh),
        ] {
            if let Some(token) = token
                && let Some(deadline) = deadline
                && deadline.is_for(token)
                && (is_unproven || at.unix_ms < deadline.unix_ms)
            {
                token.expires = deadline.latest + at.jumped;
            }
        }
        pair
    }
}

impl Deadline {
    fn new(token: &Token, at: ClockReading) -> Self {
        let left = token.expires.since(at.now);
        let overdue = at.now.since(token.expires);
        let is_guess = left.is_zero();
        let most = if is_guess {
            until(&token.jwt, "exp", at.unix_ms / 1000).unwrap_or(ACCESS_LIFE)
        } else {
            left
        };
        Self {
            token: token.clone(),
            latest: at.monotonic() + most,
            unix_ms: at.unix_ms.saturating_add(millis(left) - millis(overdue)),
            is_guess,
        }
    }

    fn follow(known: Option<Self>, token: Option<&Token>, at: ClockReading) -> Option<Self> {
        let token = token?;
        let mut deadline = known
            .filter(|known| known.is_for(token))
            .unwrap_or_else(|| Self::new(token, at));
        if deadline.is_guess && at.unix_ms < deadline.unix_ms {
            let left = Duration::from_millis(deadline.unix_ms.abs_diff(at.unix_ms));
            deadline.latest = deadline.latest.min(at.monotonic() + left);
            deadline.is_guess = false;
        }
        Some(deadline)
    }

    fn is_for(&self, token: &Token) -> bool {
        self.token.jwt.expose() == token.jwt.expose()
    }
}
