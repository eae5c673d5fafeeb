//! What a replica knows of Redis, and whether it can be relied on right now. No I/O but the log.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::protocol::{PaceReply, PaceRequest, Standing, Want};
use super::share::{ABSENT_AFTER, ClockAnchor, HELD_FOR, SETTLING, Share};
use crate::budget::Rate;

/// Operators filter on this, so it does not follow the module's name.
const LOG_TARGET: &str = "nadeo_proxy::cluster::link";

pub(super) struct State {
    /// Why Redis is away, if it is.
    pub(super) outage: Option<String>,
    /// When the budget's key was made. A new one means that Redis was emptied.
    epoch: Option<u64>,
    /// When Redis began to come and go, and when it will have been steady for long enough.
    unsettled: Range<Instant>,
    /// The end of a pause that this replica heard of first, and passes on.
    pub(super) own_pause: Instant,
    /// The same for a slot that this replica put off.
    own_next: Instant,
    /// It has been on its own since Redis last took in all of its debt.
    unshared_debt: bool,
    /// Kept to remind a Redis that has lost them.
    members: Vec<String>,
    leaving: bool,
    pub(super) share: Share,
}

impl State {
    pub(super) fn new(share: Share, now: Instant) -> Self {
        Self {
            outage: None,
            epoch: None,
            unsettled: now..now,
            own_pause: now,
            own_next: now,
            unshared_debt: false,
            members: Vec::new(),
            leaving: false,
            share,
        }
    }

    pub(super) fn is_up(&self) -> bool {
        self.outage.is_none()
    }

    /// Whether it sends on its own share. While Redis settles, others may not be back yet.
    pub(super) fn is_alone(&self, now: Instant) -> bool {
        !self.is_up() || self.is_settling(now)
    }

    fn is_settling(&self, now: Instant) -> bool {
        now < self.unsettled.end
    }

    /// A Redis that never settles must not put renewals off for good.
    pub(super) fn holds_renewals(&self, now: Instant) -> bool {
        self.is_settling(now) && now - self.unsettled.start < 3 * SETTLING
    }

    pub(super) fn postpone(&mut self, until: Instant) {
        self.own_next = self.own_next.max(until);
        self.share.pace.next = self.share.pace.next.max(until);
    }

    pub(super) fn leave(&mut self, now: Instant) {
        self.leaving = true;
        self.share.held_until = now;
    }

    pub(super) fn request<'a>(
        &self,
        replica: &'a str,
        want: Want,
        now: Instant,
    ) -> PaceRequest<'a> {
        let share = &self.share;
        let alone = self.is_alone(now);
        let mut next = self.own_next;
        if self.unshared_debt && !alone {
            // Its last request on its own may have just left.
            next = next.max(share.pace.next.min(now + self.gap()));
        }
        let mut request = PaceRequest::new(replica, want, share.pace, self.own_pause, now);
        request.standing = Standing {
            count: if share.is_held(now) { share.count } else { 0 },
            alone,
            leaving: self.leaving,
            unshared_debt: self.unshared_debt,
            new_next: next - now,
            epoch: self.epoch.unwrap_or_default(),
            heard: share.anchor.redis,
            members: self.members.clone(),
        };
        request
    }

    pub(super) fn record_reply(&mut self, asked: &Standing, reply: &PaceReply, now: Instant) {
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
        let was_held = self.share.is_held(now);
        if reply.count > 0 && !self.leaving {
            self.share.count = reply.count;
            self.share.rank = reply.rank;
            self.share.held_until = now + HELD_FOR;
        }
        self.members.clone_from(&reply.members);
        self.share.usable = f64::from(reply.usable_ppm) / 1e6;
        self.share.anchor = ClockAnchor {
            local: now,
            redis: reply.time,
        };
        self.share.others_busy = reply.others_busy;

        let alone = asked.alone || self.is_alone(now);
        self.unshared_debt = alone;
        let pace = &mut self.share.pace;
        pace.pause_ends = self.own_pause.max(now + reply.pause);
        if !alone {
            pace.next = self.own_next.max(now + reply.next);
            pace.debt_ends = now + reply.debt;
        } else if !was_held {
            // A new share comes with the debt that the others have run up.
            pace.debt_ends = pace.debt_ends.max(now + reply.debt);
        }
    }

    pub(super) fn record_outage(&mut self, why: &str, now: Instant) {
        let pace = if self.share.is_held(now) {
            format!("1/{} of the rate", self.share.count)
        } else {
            "a trickle".into()
        };
        let outage = format!(
            "Redis is away ({why}), so this replica keeps to {pace} and renews its own tokens; check Redis and `redis_url`"
        );
        if !self.is_alone(now) {
            // Others may have just been given a slot, and need a moment to notice and leave room.
            let notice = self.epoch.map_or(Duration::ZERO, |_| ABSENT_AFTER);
            let next = now + self.gap().max(notice);
            self.share.pace.next = self.share.pace.next.max(next);
        }
        self.unshared_debt = true;
        if self.is_up() {
            tracing::warn!(target: LOG_TARGET, "{outage}");
            // A restart may be over before anyone needs to renew alone.
            if self.epoch.is_some() {
                self.unsettle(now);
            }
        }
        self.outage = Some(outage);
    }

    fn gap(&self) -> Duration {
        self.share.pace.rate.map(Rate::gap).unwrap_or_default()
    }

    fn unsettle(&mut self, now: Instant) {
        if !self.is_settling(now) {
            self.unsettled.start = now;
        }
        self.unsettled.end = now + SETTLING;
    }
}
