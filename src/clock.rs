//! The clock that judges how old a token or a cached answer is.
//!
//! Tokio's clock stands still while a laptop sleeps, and the wall clock can be set back. This one
//! runs with the first and follows only the forward jumps of the second, so an age is never
//! underestimated. What the wall clock actually reads does not matter.

use std::ops::{Add, Sub};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::time::Instant;

/// Smaller differences between the two clocks are noise, until they add up.
const JUMP_MS: i64 = 500;

#[derive(Clone)]
pub(crate) struct Clock(Arc<Inner>);

struct Inner {
    wall: Box<dyn Fn() -> SystemTime + Send + Sync>,
    /// Time since the machine started, which all of its processes agree on.
    uptime: Box<dyn Fn() -> Option<Duration> + Send + Sync>,
    start: Instant,
    /// Wall time less monotonic time, as of the last jump.
    offset: AtomicI64,
    /// The sum of the forward jumps.
    slept: AtomicI64,
}

/// A point on a [`Clock`], in milliseconds. It means nothing to another process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(i64);

impl Clock {
    pub(crate) fn system() -> Self {
        Self::with_uptime(SystemTime::now, system_uptime)
    }

    #[cfg(test)]
    pub(crate) fn new(wall: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        Self::with_uptime(wall, || None)
    }

    pub(crate) fn with_uptime(
        wall: impl Fn() -> SystemTime + Send + Sync + 'static,
        uptime: impl Fn() -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Inner {
            uptime: Box::new(uptime),
            offset: AtomicI64::new(unix_millis(wall())),
            wall: Box::new(wall),
            start: Instant::now(),
            slept: AtomicI64::new(0),
        }))
    }

    pub(crate) fn now(&self) -> Moment {
        let running = millis(self.0.start.elapsed());
        let offset = self.unix_millis() - running;
        if (offset - self.0.offset.load(Relaxed)).abs() > JUMP_MS {
            let jump = offset - self.0.offset.swap(offset, Relaxed);
            self.0.slept.fetch_add(jump.max(0), Relaxed);
        }
        Moment(running + self.0.slept.load(Relaxed))
    }

    /// Adds to every age, as a sleep of the machine does. The wall clock stays as it is.
    pub(crate) fn skip(&self, span: Duration) {
        self.0.slept.fetch_add(millis(span), Relaxed);
    }

    pub(crate) fn uptime(&self) -> Option<Duration> {
        (self.0.uptime)()
    }

    pub(crate) fn wall(&self) -> SystemTime {
        (self.0.wall)()
    }

    pub(crate) fn unix_millis(&self) -> i64 {
        unix_millis(self.wall())
    }

    pub(crate) fn unix_seconds(&self) -> i64 {
        self.unix_millis() / 1000
    }

    /// The sum of the forward jumps, as of the last call of [`Self::now`].
    pub(crate) fn jumped(&self) -> Duration {
        Duration::from_millis(self.0.slept.load(Relaxed).unsigned_abs())
    }

    /// What the wall clock reads at `moment`, in Unix milliseconds.
    pub(crate) fn to_unix_millis(&self, moment: Moment) -> i64 {
        moment.to_millis(self.now(), self.unix_millis())
    }
}

#[cfg(unix)]
fn system_uptime() -> Option<Duration> {
    use rustix::time::{ClockId, clock_gettime};
    // Both of these go on counting while the machine sleeps.
    #[cfg(target_os = "linux")]
    let clock = ClockId::Boottime;
    #[cfg(not(target_os = "linux"))]
    let clock = ClockId::Monotonic;
    clock_gettime(clock).try_into().ok()
}

#[cfg(not(unix))]
fn system_uptime() -> Option<Duration> {
    None
}

impl Moment {
    /// Zero if `earlier` is not earlier.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(u64::try_from(self.0.saturating_sub(earlier.0)).unwrap_or(0))
    }

    /// This moment on another clock, which reads `now_ms` at `now`.
    pub(crate) fn to_millis(self, now: Self, now_ms: i64) -> i64 {
        now_ms.saturating_add(self.0.saturating_sub(now.0))
    }

    pub(crate) fn from_millis(ms: i64, now: Self, now_ms: i64) -> Self {
        Self(now.0.saturating_add(ms.saturating_sub(now_ms)))
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(millis(span)))
    }
}

impl Sub<Duration> for Moment {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis(span)))
    }
}

pub(crate) fn millis(span: Duration) -> i64 {
    i64::try_from(span.as_millis()).unwrap_or(i64::MAX)
}

pub(crate) fn unix_millis(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or(0, millis)
}

/// Unix seconds as RFC 3339, clamped to the years that the format can show.
pub(crate) fn rfc3339(unix_seconds: i64) -> String {
    let seconds = unix_seconds.clamp(0, 253_402_300_799).unsigned_abs();
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds)).to_string()
}

/// A span for people to read, in whole seconds.
pub(crate) fn format_duration(span: Duration) -> String {
    humantime::format_duration(Duration::from_secs(span.as_secs())).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_sleep_counts_even_after_the_wall_clock_was_set_back() {
        let hours = Arc::new(AtomicI64::new(100));
        let reading = Arc::clone(&hours);
        let clock = Clock::new(move || {
            UNIX_EPOCH + Duration::from_hours(reading.load(Relaxed).unsigned_abs())
        });
        let start = clock.now();

        hours.store(90, Relaxed);
        assert_eq!(clock.now(), start);
        hours.store(92, Relaxed);
        assert_eq!(clock.now().since(start), Duration::from_hours(2));
    }
}
