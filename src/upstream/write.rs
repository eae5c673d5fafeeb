//! When a write counts as having changed something at Nadeo.

use http::{Response, StatusCode};

use super::call::{Call, UpstreamError};
use crate::state::writes::Writes;
use crate::wire::{Body, WireError};

/// Nadeo carries on with a write whose caller has gone, and that caller may read next. So dropping
/// this counts the write, which is counted again when it ends.
pub(super) struct Unanswered<'a>(Option<(&'a Writes, &'a Call)>);

/// A player's own writes change nothing of this account's.
pub(super) fn is_write(call: &Call) -> bool {
    !call.reads() && !call.personal
}

pub(super) fn may_have_taken_effect(result: &Result<Response<Body>, UpstreamError>) -> bool {
    match result {
        Ok(response) => {
            !response.status().is_client_error()
                && response.status() != StatusCode::SERVICE_UNAVAILABLE
        }
        Err(UpstreamError::Wire(error)) => {
            matches!(error, WireError::BrokeOff(_) | WireError::Silent)
        }
        Err(_) => true,
    }
}

impl<'a> Unanswered<'a> {
    pub(super) fn new(writes: &'a Writes, call: &'a Call) -> Self {
        Self(is_write(call).then_some((writes, call)))
    }

    pub(super) fn answered(mut self) {
        self.0 = None;
    }
}

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        if let Some((writes, call)) = self.0 {
            writes.record(&call.route);
        }
    }
}
