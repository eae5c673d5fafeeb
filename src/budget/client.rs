//! The HTTP client that takes a slot for each request. It keeps the pace at Nadeo's end,
//! whatever connections do.
//!
//! A request leaves when it gets a connection, which may be long after its slot. Left alone, all
//! that wait for a stalled handshake would arrive together when it ends.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_util::{FutureExt, TryFutureExt};
use http::{Request, Response};
use hyper_util::client::legacy::connect::capture_connection;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::limiter::Budget;
use super::spending::Purpose;
use super::ticket::{QueueError, Slot};
use crate::wire::{self, Body, Connector, Pool, WireError};

/// A stalled HTTP/2 connection takes any number of requests, and delivers them together. So one
/// that leaves a request unanswered for this long gets no more. The answer may still come.
const STALL: Duration = Duration::from_secs(1);
/// The longest wait for a second slot, since the request's `timeout` runs meanwhile.
const LATE_WAIT: Duration = Duration::from_secs(10);

const MAX_IDLE: usize = 256;

pub(crate) struct PacedClient {
    pool: Pool,
    budget: Arc<Budget>,
}

/// What a request does if it cannot leave soon after its slot.
#[derive(Clone, Copy)]
pub(crate) enum IfLate<'a> {
    /// It waits for as long as it takes, as it cannot be sent again.
    Wait,
    /// It fails with [`WireError::MissedSlot`].
    GiveUp {
        /// Asked just before it leaves. If true, it fails in the same way.
        is_blocked: &'a (dyn Fn() -> bool + Sync),
    },
}

#[derive(Default)]
struct Wakeup(Notify);

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

impl PacedClient {
    pub(crate) fn pooled(connector: &Connector, budget: Arc<Budget>) -> Self {
        let pool = wire::pool(connector, MAX_IDLE);
        Self { pool, budget }
    }

    /// It keeps no connection, so that no request is lost to one that has died.
    pub(crate) fn unpooled(connector: &Connector, budget: Arc<Budget>) -> Self {
        let pool = wire::pool(connector, 0);
        Self { pool, budget }
    }

    /// hyper's pool hands a request to a connection only while the request's future is polled. So
    /// until it has one, the future is polled only in a slot.
    pub(crate) async fn send(
        &self,
        slot: Slot,
        purpose: Purpose,
        mut request: Request<Body>,
        if_late: IfLate<'_>,
    ) -> Result<Response<Body>, WireError> {
        let mut slot_at = Instant::now();
        let connection = capture_connection(&mut request);
        let response = self.pool.request(request);
        let mut response = response.map_ok(|response| response.map(Body::incoming));
        let wakeup = Arc::new(Wakeup::default());
        let waker = Waker::from(Arc::clone(&wakeup));
        loop {
            let polled = response.poll_unpin(&mut Context::from_waker(&waker));
            let has_left = connection.connection_metadata().is_some();
            if has_left {
                self.budget.charge(&slot, purpose);
            }
            match polled {
                Poll::Ready(result) => return Ok(result?),
                Poll::Pending if has_left => break,
                Poll::Pending => wakeup.0.notified().await,
            }
            slot_at = Box::pin(leave_late(&self.budget, slot_at, if_late)).await?;
        }
        if let Ok(result) = timeout(STALL, &mut response).await {
            return Ok(result?);
        }
        if let Some(connected) = connection
            .connection_metadata()
            .as_ref()
            .filter(|connected| connected.is_negotiated_h2())
        {
            connected.poison();
        }
        Ok(response.await?)
    }
}

async fn leave_late(
    budget: &Budget,
    slot: Instant,
    if_late: IfLate<'_>,
) -> Result<Instant, WireError> {
    let max_wait = matches!(if_late, IfLate::GiveUp { .. }).then_some(LATE_WAIT);
    match (budget.leave_late(slot, max_wait).await, if_late) {
        (Ok(_), IfLate::GiveUp { is_blocked }) if is_blocked() => Err(WireError::MissedSlot),
        (Ok(moved), _) => Ok(moved),
        (Err(QueueError::ShuttingDown), _) => {
            Err(WireError::Unreachable("the proxy is shutting down".into()))
        }
        (Err(_), _) => Err(WireError::MissedSlot),
    }
}
