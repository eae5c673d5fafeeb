//! What a replica knows of Redis, and whether it can be relied on right now. No I/O but the log.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::protocol::Reply;
use super::share::{ClockAnchor, Share};
use crate::budget::Rate;

/// Operators filter on this, so it does not follow the module's name.
const LOG_TARGET: &str = "nadeo_proxy::cluster::link";
/// Long enough for every replica to notice a change in Redis, and to put its tokens back.
const SETTLING: Duration = Duration::from_secs(2);

pub(super) struct State {
    /// Why Redis is away, if it is.
    pub(super) outage: Option<String>,
    /// When the budget's key was made. A new one means that Redis was emptied.
    epoch: Option<u64>,
    /// When Redis began to come and go, and when it will have been steady for long enough.
    unsettled: Range<Instant>,
    /// The end of a pause that this replica heard of first, and passes on.
    pub(super) own_pause: Instant,
    pub(super) share: Share,
}

impl State {
    pub(super) fn new(share: Share, now: Instant) -> Self {
        Self {
            outage: None,
            epoch: None,
            unsettled: now..now,
            own_pause: now,
            share,
        }
    }

    pub(super) fn is_up(&self) -> bool {
        self.outage.is_none()
    }

    pub(super) fn is_settling(&self, now: Instant) -> bool {
        now < self.unsettled.end
    }

    /// A Redis that never settles must not put renewals off for good.
    pub(super) fn holds_renewals(&self, now: Instant) -> bool {
        self.is_settling(now) && now - self.unsettled.start < 3 * SETTLING
    }

    pub(super) fn record_reply(&mut self, reply: &Reply, now: Instant) {
        let returned = self.outage.take().is_some();
        let emptied = self.epoch.is_some_and(|known| known != reply.epoch);
        self.epoch = Some(reply.epoch);
        if returned || emptied {
            self.unsettle(now);
            tracing::info!(
                target: LOG_TARGET,
                "Redis {}; sharing the budget and tokens through it again",
                if returned { "answers" } else { "was emptied" }
            );
        }
        // Until all have reported back, the count from before is the better one.
        if !self.is_settling(now) {
            self.share.count = reply.count;
            self.share.rank = reply.rank;
        }
        self.share.anchor = ClockAnchor {
            local: now,
            redis: reply.time,
        };
        self.share.others_busy = reply.others_busy;
        self.share.pace.next = now + reply.next;
        self.share.pace.debt_ends = now + reply.debt;
        self.share.pace.pause_ends = self.own_pause.max(now + reply.pause);
    }

    pub(super) fn record_outage(&mut self, why: &str, now: Instant) {
        let outage = format!(
            "Redis is away ({why}), so this replica keeps to 1/{} of the rate and renews its own tokens; check Redis and `redis_url`",
            self.share.count
        );
        if self.is_up() {
            tracing::warn!(target: LOG_TARGET, "{outage}");
            // Another replica may have just been given a slot.
            self.share.pace.next = now + self.share.pace.rate.map(Rate::gap).unwrap_or_default();
            // A restart may be over before anyone needs to renew alone.
            if self.epoch.is_some() {
                self.unsettle(now);
            }
        }
        self.outage = Some(outage);
    }

    fn unsettle(&mut self, now: Instant) {
        if !self.is_settling(now) {
            self.unsettled.start = now;
        }
        self.unsettled.end = now + SETTLING;
    }
}
