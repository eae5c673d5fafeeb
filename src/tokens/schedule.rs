//! What a keeper does next and when, as a pure function of `now`.

use super::auth::{AuthFailure, RenewalKind};
use super::backoff::Backoff;
use super::pair::{Token, TokenPair};
use crate::clock::Moment;

/// After this many failures the fault may lie with the refresh route, so logins take turns with it.
const FAILURES_BEFORE_LOGIN: u32 = 4;

pub(super) struct Plan {
    pub(super) step: RenewalKind,
    pub(super) at: Moment,
}

/// `None` when nothing is left to renew with. The back-off may put it off further.
pub(super) fn plan(
    pair: &TokenPair,
    backoff: &Backoff,
    can_login: bool,
    is_rejected: bool,
    now: Moment,
) -> Option<Plan> {
    let is_live = |token: &Option<Token>| token.as_ref().is_some_and(|token| token.is_live(now));
    let was_refused = backoff.last == AuthFailure::Refused;
    let is_logins_turn =
        backoff.failures >= FAILURES_BEFORE_LOGIN && backoff.failures.is_multiple_of(2);
    let step = match (can_login, is_live(&pair.refresh)) {
        (true, true) if is_logins_turn && !was_refused => RenewalKind::Login,
        (true, false) => RenewalKind::Login,
        (_, true) => RenewalKind::Refresh,
        // It may look expired only because the host's clock is wrong, so Nadeo gets to say.
        (false, false) if pair.refresh.is_some() && !was_refused => RenewalKind::Refresh,
        (false, false) => return None,
    };
    let at = match (is_live(&pair.access), is_rejected) {
        (false, _) => now,
        (true, true) => pair.renew_at.min(pair.issued_at + backoff.least_age()),
        (true, false) => pair.renew_at,
    };
    Some(Plan { step, at })
}
