//! Slots from Redis, or from this replica's share while it is away.

use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::Instant;

use super::link::Link;
use super::protocol::Want;
use crate::budget::{Pace, Pacer, Replicas};

impl Pacer for Link {
    fn take(&self, urgent: bool) -> BoxFuture<'_, Result<(), Duration>> {
        Box::pin(async move {
            self.started().await;
            {
                let mut state = self.state.lock();
                let now = Instant::now();
                if state.is_alone(now) {
                    return state.share.take_alone(now);
                }
            }
            let want = if urgent { Want::Urgent } else { Want::Slot };
            match self.ask(want).await {
                Some(Duration::ZERO) => Ok(()),
                Some(wait) => Err(wait),
                // Redis just went away, so the next try is on this replica's share.
                None => Err(Duration::ZERO),
            }
        })
    }

    fn pause(&self, until: Instant) {
        let mut state = self.state.lock();
        state.own_pause = state.own_pause.max(until);
        state.share.pace.pause(until);
        self.beat_now.notify_one();
    }

    fn postpone(&self, until: Instant) {
        self.state.lock().postpone(until);
        self.beat_now.notify_one();
    }

    fn forecast(&self) -> Pace {
        let state = self.state.lock();
        let now = Instant::now();
        if state.is_alone(now) {
            return state.share.pace_alone(now);
        }
        state.share.pace_connected()
    }

    fn replicas(&self) -> Option<Replicas> {
        let state = self.state.lock();
        Some(Replicas {
            count: state.share.count,
            connected: state.is_up(),
        })
    }
}
