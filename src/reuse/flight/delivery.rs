//! A batch's callers, and what each is given. Each holds a receiver, and hangs up by dropping it.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use crate::budget::QueueError;
use crate::nadeo::Items;
use crate::reuse::answer::{Answer, Fetched};
use crate::reuse::plan::LookUp;
use crate::upstream::UpstreamError;

type Delivery = Result<BatchResult, UpstreamError>;

pub(super) struct Subscriber {
    pub(super) look_up: Arc<LookUp>,
    /// Those of its IDs that are in this batch.
    pub(super) ids: Vec<Arc<str>>,
    reply: oneshot::Sender<Delivery>,
}

/// In the order in which they came.
#[derive(Default)]
pub(super) struct Subscribers(pub(super) Vec<Subscriber>);

/// The items that one request brought.
pub(crate) struct BatchItems {
    pub(crate) items: Items,
    pub(crate) callers: usize,
    pub(crate) at_nadeo: Duration,
    pub(crate) may_be_kept: bool,
}

pub(crate) enum BatchResult {
    /// In the order of the look-up's IDs.
    Parts(Vec<Arc<BatchItems>>),
    /// Nadeo's answer to the very request that the caller wrote.
    Answer(Fetched),
    /// Nadeo's error for another request, which holds for the caller too.
    Error(Answer),
    /// Nothing that the caller can use.
    Nothing,
    /// Another caller's request took too long for this one, who should send its own.
    TimedOut,
}

/// A look-up's place in each of its batches. Dropping it takes the caller's IDs out again.
#[derive(Default)]
pub(crate) struct Subscriptions {
    /// Each with the end of the wait for it, if its request had already left.
    receivers: Vec<(oneshot::Receiver<Delivery>, Option<Instant>)>,
    /// The look-up started a batch, so a request counts as its own.
    pub(crate) started_one: bool,
}

impl Subscribers {
    /// Ready once all have hung up. It is enough to watch the last.
    pub(super) fn poll_abandoned(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while let Some(last) = self.0.last_mut() {
            std::task::ready!(last.reply.poll_closed(cx));
            self.0.pop();
        }
        Poll::Ready(())
    }

    /// Those who still wait.
    pub(super) fn present(&mut self) -> &mut Vec<Subscriber> {
        self.0.retain(|caller| !caller.reply.is_closed());
        &mut self.0
    }
}

impl Subscriptions {
    pub(super) fn add(
        &mut self,
        subscribers: &mut Subscribers,
        look_up: &Arc<LookUp>,
        ids: Vec<Arc<str>>,
        deadline: Option<Instant>,
    ) {
        // Sweeping before the list grows keeps it in proportion to those who still wait.
        if subscribers.0.len() == subscribers.0.capacity() {
            subscribers.present();
        }
        let (reply, receiver) = oneshot::channel();
        let look_up = Arc::clone(look_up);
        subscribers.0.push(Subscriber {
            look_up,
            ids,
            reply,
        });
        self.receivers.push((receiver, deadline));
    }

    /// Anything but a part ends the wait for the other parts.
    pub(crate) async fn wait(self) -> Delivery {
        let mut parts = Vec::new();
        for (receiver, deadline) in self.receivers {
            let received = match deadline {
                Some(deadline) => Box::pin(timeout_at(deadline, receiver)).await,
                None => Ok(receiver.await),
            };
            let Ok(received) = received else {
                return Ok(BatchResult::TimedOut);
            };
            match received.map_err(|_| QueueError::ShuttingDown)?? {
                BatchResult::Parts(part) => parts.extend(part),
                other => return Ok(other),
            }
        }
        Ok(BatchResult::Parts(parts))
    }
}

impl Subscriber {
    pub(super) fn deliver(self, delivery: Delivery) {
        let _ = self.reply.send(delivery);
    }
}
