//! What a replica knows of the others, and the share that it keeps to without Redis.
//!
//! Each replica owns every n-th tick of one grid on Redis's clock. So even with nobody to ask,
//! their requests stay evenly spaced.

use std::time::Duration;

use tokio::time::Instant;

use crate::budget::{Pace, Rate};

/// The number of replicas that one assumes if it has never reached Redis.
const CAUTIOUS_COUNT: u32 = 8;

pub(super) struct Share {
    /// The whole budget, as last seen.
    pub(super) pace: Pace,
    pub(super) count: u32,
    pub(super) rank: u32,
    /// Other replicas that are in line for a slot.
    pub(super) others_busy: u32,
    pub(super) anchor: ClockAnchor,
}

/// What Redis's clock read at an instant of ours.
pub(super) struct ClockAnchor {
    pub(super) local: Instant,
    pub(super) redis: Duration,
}

impl Share {
    pub(super) fn cautious(rate: Option<Rate>, now: Instant, unix: Duration) -> Self {
        let rank = fastrand::u32(..CAUTIOUS_COUNT);
        Self {
            pace: Pace::starting(rate, now),
            count: CAUTIOUS_COUNT,
            rank,
            others_busy: 0,
            anchor: ClockAnchor {
                local: now,
                redis: unix,
            },
        }
    }

    pub(super) fn redis_time(&self, now: Instant) -> Duration {
        self.anchor.redis + (now - self.anchor.local)
    }

    /// The pace of one of `replicas` that split the budget evenly.
    pub(super) fn pace_among(&self, replicas: u32) -> Pace {
        Pace {
            rate: self.pace.rate.map(|rate| rate.shared_by(replicas)),
            ..self.pace
        }
    }

    /// `Ok` on one of this replica's ticks, with how late it is. Otherwise the wait for the next.
    pub(super) fn tick(&self, now: Instant) -> Result<Duration, Duration> {
        let Some(gap) = self.pace.rate.map(Rate::gap) else {
            return Ok(Duration::ZERO);
        };
        let period = gap * self.count.max(1);
        let phase = (self.redis_time(now) + period).saturating_sub(gap * self.rank);
        let late = Duration::from_nanos((phase.as_nanos() % period.as_nanos()) as u64);
        let tolerance = (gap / 4).clamp(Duration::from_millis(3), Duration::from_millis(25));
        if late > tolerance {
            return Err(period - late);
        }
        Ok(late)
    }

    /// Takes a slot from this replica's share, or says how long to wait.
    pub(super) fn take_alone(&mut self, now: Instant) -> Result<(), Duration> {
        let mut pace = self.pace_among(self.count);
        let wait = pace.wait(now, 0);
        if !wait.is_zero() {
            return Err(wait);
        }
        let late = self.tick(now)?;
        pace.spend(now - late);
        self.pace = Pace {
            rate: self.pace.rate,
            ..pace
        };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replicas_that_cannot_talk_still_use_the_budget_evenly() {
        let start = Instant::now();
        let rate = Rate {
            burst: 2.0,
            sustained: 1.0,
        };
        let mut sent = Vec::new();
        for rank in 0..3 {
            let mut share = Share {
                count: 3,
                rank,
                ..Share::cautious(Some(rate), start, Duration::from_millis(1_234_567))
            };
            let mut now = start;
            while now < start + Duration::from_mins(10) {
                match share.take_alone(now) {
                    Ok(()) => sent.push(now),
                    Err(wait) => now += wait + Duration::from_millis(1),
                }
            }
        }
        sent.sort();
        assert!(
            sent.windows(2)
                .all(|pair| pair[1] - pair[0] >= Duration::from_millis(495))
        );
        assert!(
            (655..=665).contains(&sent.len()),
            "{} in ten minutes",
            sent.len()
        );
    }
}
