//! When the next request may leave: the rule, as pure functions of `now`.
//!
//! Requests are always at least `1 / rate` apart. Each also runs up a debt of `1 / sustained_rate`
//! seconds, which time pays off. Once the debt is what a minute at full rate runs up, a request
//! waits for it to shrink, and the pace has eased to `sustained_rate`.

use std::time::Duration;

use futures_util::future::BoxFuture;

use tokio::time::Instant;

/// The longest that Nadeo can make the proxy wait.
pub(crate) const MAX_PAUSE: Duration = crate::wire::MAX_RETRY_AFTER;
/// Callers would rather sit this out than get an error.
pub(crate) const SHORT_PAUSE: Duration = Duration::from_secs(10);
const BURST_WINDOW: Duration = Duration::from_mins(1);

/// Requests a second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rate {
    /// The setting `rate`.
    pub(crate) peak: f64,
    pub(crate) sustained: f64,
}

impl Rate {
    pub(crate) fn gap(self) -> Duration {
        Duration::from_secs_f64(self.peak.recip())
    }

    /// The debt that one request runs up.
    pub(crate) fn cost(self) -> Duration {
        Duration::from_secs_f64(self.sustained.recip())
    }

    pub(crate) fn shared_by(self, processes: u32) -> Self {
        let processes = f64::from(processes.max(1));
        Self {
            peak: self.peak / processes,
            sustained: self.sustained / processes,
        }
    }

    /// The most debt under which a request may still leave.
    pub(crate) fn credit(self) -> Duration {
        BURST_WINDOW.mul_f64((self.peak / self.sustained - 1.0).max(0.0))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    /// `None` is no limit, but pauses still hold.
    pub(crate) rate: Option<Rate>,
    pub(crate) next: Instant,
    pub(crate) debt_ends: Instant,
    pub(crate) pause_ends: Instant,
}

impl Pace {
    pub(crate) fn new(rate: Option<Rate>, now: Instant) -> Self {
        Self {
            rate,
            next: now,
            debt_ends: now,
            pause_ends: now,
        }
    }

    /// For a process that knows nothing of the one before it, which may have just sent a request.
    pub(crate) fn starting(rate: Option<Rate>, now: Instant) -> Self {
        let gap = rate.map(Rate::gap).unwrap_or_default();
        Self {
            next: now + gap.min(Duration::from_secs(1)),
            ..Self::new(rate, now)
        }
    }

    /// How long a request waits if `ahead` others leave before it.
    pub(crate) fn wait(&self, now: Instant, ahead: u32) -> Duration {
        let first = self.next.max(self.pause_ends).max(now);
        let Some(rate) = self.rate else {
            return first - now;
        };
        let debt = self.debt_ends.max(first) - now + rate.cost() * ahead;
        (first - now + rate.gap() * ahead).max(debt.saturating_sub(rate.credit()))
    }

    /// How long a request waits if it may use only the first half of the burst.
    pub(super) fn spare_wait(&self, now: Instant) -> Duration {
        let credit = self.rate.map(Rate::credit).unwrap_or_default();
        self.wait(now, 0)
            .max((self.debt_ends - now).saturating_sub(credit / 2))
    }

    pub(crate) fn spend(&mut self, now: Instant) {
        if let Some(rate) = self.rate {
            self.next = now + rate.gap();
            self.debt_ends = self.debt_ends.max(now) + rate.cost();
        }
    }

    pub(crate) fn pause(&mut self, until: Instant) {
        self.pause_ends = self.pause_ends.max(until);
    }

    /// The pace that breaks neither this one nor `other`.
    pub(super) fn and(self, other: Self) -> Self {
        Self {
            rate: self.rate,
            next: self.next.max(other.next),
            debt_ends: self.debt_ends.max(other.debt_ends),
            pause_ends: self.pause_ends.max(other.pause_ends),
        }
    }

    /// How much of the burst is used up, from 0 to 1.
    pub(crate) fn burst_used(&self, now: Instant) -> f64 {
        let credit = self
            .rate
            .map(Rate::credit)
            .filter(|credit| !credit.is_zero());
        credit.map_or(0.0, |credit| {
            (self.debt_ends - now).div_duration_f64(credit).min(1.0)
        })
    }
}

/// Slots that are shared with other machines.
pub(crate) trait Pacer: Send + Sync {
    /// Takes a slot for use at once, or says how long to wait before asking again.
    fn take(&self, urgent: bool) -> BoxFuture<'_, Result<(), Duration>>;

    /// Stops all requests until then.
    fn pause(&self, until: Instant);

    /// A request left late, so no slot may come before then. This is no pause.
    fn postpone(&self, until: Instant);

    /// The pace that this process can expect.
    fn forecast(&self) -> Pace;

    /// For the status alone.
    fn replicas(&self) -> Option<Replicas>;
}

/// The processes that share a budget.
#[derive(Clone, Copy)]
pub(crate) struct Replicas {
    /// As last known.
    pub(crate) count: u32,
    pub(crate) connected: bool,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pace_eases_after_a_minute_as_forecast_and_recovers_when_idle() {
        let start = Instant::now();
        let fresh = Pace::new(
            Some(Rate {
                peak: 2.0,
                sustained: 1.0,
            }),
            start,
        );
        let (mut pace, mut now) = (fresh, start);
        for sent in 0..200 {
            now += pace.wait(now, 0);
            let expected = if sent <= 120 {
                sent * 500
            } else {
                (sent - 60) * 1000
            };
            assert_eq!((now - start).as_millis(), u128::from(expected));
            assert_eq!(fresh.wait(start, sent), now - start);
            pace.spend(now);
        }
        now += Duration::from_secs(61);
        assert_eq!(pace.wait(now, 120), Duration::from_mins(1));
    }
}
