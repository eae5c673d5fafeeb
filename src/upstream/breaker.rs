//! When an API counts as failing everything, and how often it is then probed. No I/O.
//!
//! A run of failures only raises the question, since private clubs and unknown maps fail honestly.
//! Probes of routes that should work settle it.

use std::time::Duration;

use http::{Response, StatusCode};
use tokio::time::Instant;

use super::call::UpstreamError;
use crate::budget::Cause;
use crate::wire::{self, Body, WireError};

/// Failures in a row that call for a probe. After each false alarm it takes twice as many.
const FIRST_THRESHOLD: u32 = 5;
const MAX_THRESHOLD: u32 = 40;
const FALSE_ALARM_COUNTS_FOR: Duration = Duration::from_mins(10);
const FIRST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_mins(1);
/// A ban lasts long, and knocking may prolong it.
const LONGEST_WAIT_IF_BANNED: Duration = Duration::from_mins(5);
/// How often the route that is known to work is replaced by a more recent one.
const KNOWN_GOOD_FOR: Duration = Duration::from_mins(1);

#[derive(Default)]
pub(super) struct Breaker {
    /// What the last 503 with a `Retry-After` asked for.
    pub(super) retry_at: Option<Instant>,
    failures: u32,
    /// The raised threshold, and until when it holds.
    raised: Option<(u32, Instant)>,
    /// The target of a GET that worked, and when.
    known_good: Option<(String, Instant)>,
}

/// `None` if the API did its job, whether or not the caller likes the answer.
pub(super) fn failure(attempted: &Result<Response<Body>, UpstreamError>) -> Option<Cause> {
    let response = match attempted {
        Ok(response) => response,
        Err(UpstreamError::Wire(WireError::Silent)) => return Some(Cause::Silence),
        Err(UpstreamError::Wire(WireError::NoSocket(_) | WireError::MissedSlot)) => return None,
        Err(UpstreamError::Wire(_)) => return Some(Cause::NoConnection),
        Err(_) => return None,
    };
    match response.status() {
        status if status == StatusCode::FORBIDDEN || status.is_server_error() => {
            Some(Cause::Status(status.as_u16()))
        }
        StatusCode::OK if wire::is_web_page(response.headers()) => Some(Cause::WebPage),
        _ => None,
    }
}

/// The wait after this many waits in one outage.
pub(super) fn probe_wait(waits: u32, cause: Cause) -> Duration {
    let longest = if cause == Cause::Status(403) {
        LONGEST_WAIT_IF_BANNED
    } else {
        LONGEST_WAIT
    };
    (FIRST_WAIT * (1 << waits.min(10))).min(longest)
}

impl Breaker {
    /// `good_target` is set for a GET that could serve as a probe.
    pub(super) fn on_answer(&mut self, good_target: Option<&str>, now: Instant) {
        self.failures = 0;
        let is_old = self
            .known_good
            .as_ref()
            .is_none_or(|(_, at)| now - *at > KNOWN_GOOD_FOR);
        if let Some(target) = good_target.filter(|_| is_old) {
            self.known_good = Some((target.to_owned(), now));
        }
    }

    pub(super) fn on_failure(&mut self) {
        self.failures = self.failures.saturating_add(1);
    }

    pub(super) fn needs_probe(&self, now: Instant) -> bool {
        self.failures >= self.threshold(now)
    }

    /// A probe worked at the first try, so the failures were honest.
    pub(super) fn on_false_alarm(&mut self, now: Instant) {
        let threshold = (self.threshold(now) * 2).min(MAX_THRESHOLD);
        self.raised = Some((threshold, now + FALSE_ALARM_COUNTS_FOR));
    }

    pub(super) fn known_good(&self) -> Option<&str> {
        self.known_good.as_ref().map(|(target, _)| target.as_str())
    }

    fn threshold(&self, now: Instant) -> u32 {
        let raised = self.raised.filter(|(_, until)| now < *until);
        raised.map_or(FIRST_THRESHOLD, |(threshold, _)| threshold)
    }
}
