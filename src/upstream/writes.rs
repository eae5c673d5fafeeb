//! Counts the writes that may have changed something at Nadeo, so that no answer from before one
//! is reused after it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use http::Response;

use super::call::UpstreamError;
use crate::wire::{Body, WireError};

#[derive(Default)]
pub(super) struct Writes(AtomicU64);

/// Nadeo carries on with a write whose caller has gone, and that caller may read next. So dropping
/// this counts the write, which is counted again when it ends.
pub(super) struct Unanswered<'a>(Option<&'a Writes>);

impl Writes {
    pub(super) fn count(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(super) fn unanswered(&self) -> Unanswered<'_> {
        Unanswered(Some(self))
    }

    /// A write that was turned away must not cost the stale copies that an outage calls for.
    pub(super) fn ended(&self, result: &Result<Response<Body>, UpstreamError>) {
        let was_turned_away = match result {
            Ok(response) => matches!(response.status().as_u16(), 401 | 429 | 503),
            Err(error) => matches!(
                error,
                UpstreamError::Wire(
                    WireError::Unreachable(_) | WireError::NoSocket(_) | WireError::Unprocessed(_)
                )
            ),
        };
        if !was_turned_away {
            self.0.fetch_add(1, Relaxed);
        }
    }
}

impl Unanswered<'_> {
    pub(super) fn answered(mut self) {
        self.0 = None;
    }
}

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        if let Some(writes) = self.0 {
            writes.0.fetch_add(1, Relaxed);
        }
    }
}
