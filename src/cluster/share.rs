//! What a replica knows of the others, and the share that it keeps to without Redis.
//!
//! Each replica owns every n-th tick of one grid on Redis's clock. So even with nobody to ask,
//! their requests stay evenly spaced.

use std::time::Duration;

use tokio::time::Instant;

use crate::budget::{Pace, Rate};

/// A replica with no share takes at most one in this many of the sustained rate.
pub(super) const TRICKLE_COUNT: u32 = 8;
/// The others leave room for a replica that has been silent for this long.
pub(super) const ABSENT_AFTER: Duration = Duration::from_secs(1);
/// How long a share outlasts the last word from Redis. A crash costs the others about as long.
pub(super) const HELD_FOR: Duration = Duration::from_mins(1);
/// How long the others leave room: until the share has surely lapsed.
pub(super) const RESERVED_FOR: Duration = HELD_FOR.saturating_add(Duration::from_secs(5));
/// Long enough for every replica to notice a change in Redis, and to put its tokens back.
pub(super) const SETTLING: Duration = Duration::from_secs(2);

pub(super) struct Share {
    /// The whole budget, as last seen.
    pub(super) pace: Pace,
    pub(super) count: u32,
    pub(super) rank: u32,
    /// After this the others no longer leave room for it.
    pub(super) held_until: Instant,
    /// The part of the rate that replicas can take through Redis.
    pub(super) usable: f64,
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
        let rank = fastrand::u32(..TRICKLE_COUNT);
        Self {
            pace: Pace::starting(rate, now),
            count: TRICKLE_COUNT,
            rank,
            held_until: now,
            usable: 1.0,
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

    pub(super) fn is_held(&self, now: Instant) -> bool {
        now < self.held_until
    }

    fn count_at(&self, now: Instant) -> u32 {
        if self.is_held(now) {
            return self.count;
        }
        self.count.max(TRICKLE_COUNT)
    }

    /// The pace that this replica can expect through Redis.
    pub(super) fn pace_connected(&self) -> Pace {
        let mut pace = self.pace_among(self.others_busy + 1);
        if let Some(rate) = &mut pace.rate {
            rate.peak *= self.usable;
            rate.sustained *= self.usable;
        }
        pace
    }

    /// The pace that this replica can expect on its own. A trickle has no burst left.
    pub(super) fn pace_alone(&self, now: Instant) -> Pace {
        let mut pace = self.pace_among(self.count_at(now));
        if !self.is_held(now) {
            let credit = pace.rate.map(Rate::credit).unwrap_or_default();
            pace.debt_ends = pace.debt_ends.max(now + credit);
        }
        pace
    }

    /// The pace of one of `replicas` that split the budget evenly.
    fn pace_among(&self, replicas: u32) -> Pace {
        Pace {
            rate: self.pace.rate.map(|rate| rate.shared_by(replicas)),
            ..self.pace
        }
    }

    /// `Ok` on one of this replica's ticks, with how late it is. Otherwise the wait for the next.
    fn tick(&self, now: Instant) -> Result<Duration, Duration> {
        let Some(gap) = self.pace.rate.map(Rate::gap) else {
            return Ok(Duration::ZERO);
        };
        let period = gap * self.count_at(now).max(1);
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
        let mut pace = self.pace_among(self.count_at(now));
        let wait = pace.wait(now, 0);
        if !wait.is_zero() {
            return Err(wait);
        }
        let late = self.tick(now)?;
        pace.spend(now - late);
        // Spaced out and not booked as debt, which would cost everyone their burst later.
        if !self.is_held(now) {
            let cost = pace.rate.map(Rate::cost).unwrap_or_default();
            pace.next = pace.next.max(now - late + cost);
        }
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
    fn a_share_that_lapsed_or_was_never_held_is_a_trickle_with_no_burst() {
        let start = Instant::now();
        let rate = Rate {
            peak: 10.0,
            sustained: 2.0,
        };
        for count in [1, 3, TRICKLE_COUNT] {
            let mut share = Share {
                count,
                rank: 0,
                ..Share::cautious(Some(rate), start, Duration::ZERO)
            };
            let mut now = start;
            let mut sent = 0;
            while now < start + Duration::from_mins(2) {
                match share.take_alone(now) {
                    Ok(()) => sent += 1,
                    Err(wait) => now += wait,
                }
            }
            assert!((25..=30).contains(&sent), "{sent} in two minutes");
        }
    }

    #[test]
    fn replicas_that_cannot_talk_still_use_the_budget_evenly() {
        let start = Instant::now();
        let rate = Rate {
            peak: 2.0,
            sustained: 1.0,
        };
        let mut sent = Vec::new();
        for rank in 0..3 {
            let mut share = Share {
                count: 3,
                held_until: start + Duration::from_mins(10),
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
