//! When a shared file was written, so that another process can tell how old its spans are.

use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::clock::Clock;

/// This is part of stored formats.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    unix_us: u64,
    uptime_us: Option<u64>,
}

impl Stamp {
    pub(crate) fn now(clock: &Clock) -> Self {
        Self {
            unix_us: clock.wall().duration_since(UNIX_EPOCH).map_or(0, micros),
            uptime_us: clock.uptime().map(micros),
        }
    }

    /// The lesser of what the two clocks say, since the wall clock can be set and the uptime
    /// starts again. One that has gone back says nothing.
    pub(crate) fn since(self, earlier: Self) -> Option<Duration> {
        let by_wall = self.unix_us.checked_sub(earlier.unix_us);
        let uptimes = self.uptime_us.zip(earlier.uptime_us);
        let by_uptime = uptimes.and_then(|(now, then)| now.checked_sub(then));
        let least = by_wall.into_iter().chain(by_uptime).min();
        least.map(Duration::from_micros)
    }
}

pub(crate) fn micros(span: Duration) -> u64 {
    span.as_micros() as u64
}
