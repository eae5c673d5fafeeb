//! A batch's callers, and what each is given. Each holds a receiver, and hangs up by dropping it.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::oneshot;

use crate::budget::QueueError;
use crate::nadeo::Items;
use crate::reuse::answer::{Answer, Fetched};
use crate::reuse::plan::LookUp;
use crate::upstream::UpstreamError;

type Delivery = Result<Brought, UpstreamError>;

pub(super) struct Caller {
    pub(super) look_up: Arc<LookUp>,
    /// Those of its IDs that are in this batch.
    pub(super) ids: Vec<Arc<str>>,
    reply: oneshot::Sender<Delivery>,
}

/// In the order in which they came.
#[derive(Default)]
pub(super) struct Waiters(pub(super) Vec<Caller>);

/// The items that one request brought.
pub(crate) struct Part {
    pub(crate) items: Items,
    pub(crate) callers: usize,
    pub(crate) at_nadeo: Duration,
    pub(crate) may_be_kept: bool,
}

pub(crate) enum Brought {
    /// In the order of the look-up's IDs.
    Parts(Vec<Arc<Part>>),
    /// Nadeo's answer to the very request that the caller wrote.
    Answer(Fetched),
    /// Nadeo's error for another request, which holds for the caller too.
    Error(Answer),
    /// Nothing that the caller can use.
    Nothing,
}

/// A look-up's place in each of its batches. Dropping it takes the caller's IDs out again.
#[derive(Default)]
pub(crate) struct Seats {
    receivers: Vec<oneshot::Receiver<Delivery>>,
    /// The look-up started a batch, so a request counts as its own.
    pub(crate) started_one: bool,
}

impl Waiters {
    /// Ready once all have hung up. It is enough to watch the last.
    pub(super) fn poll_abandoned(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while let Some(last) = self.0.last_mut() {
            std::task::ready!(last.reply.poll_closed(cx));
            self.0.pop();
        }
        Poll::Ready(())
    }

    /// Those who still wait.
    pub(super) fn present(&mut self) -> &mut Vec<Caller> {
        self.0.retain(|caller| !caller.reply.is_closed());
        &mut self.0
    }
}

impl Seats {
    pub(super) fn take(
        &mut self,
        waiters: &mut Waiters,
        look_up: &Arc<LookUp>,
        ids: Vec<Arc<str>>,
    ) {
        // Sweeping before the list grows keeps it in proportion to those who still wait.
        if waiters.0.len() == waiters.0.capacity() {
            waiters.present();
        }
        let (reply, receiver) = oneshot::channel();
        let look_up = Arc::clone(look_up);
        waiters.0.push(Caller {
            look_up,
            ids,
            reply,
        });
        self.receivers.push(receiver);
    }

    /// Anything but a part ends the wait for the other parts.
    pub(crate) async fn wait(self) -> Delivery {
        let mut parts = Vec::new();
        for receiver in self.receivers {
            match receiver.await.map_err(|_| QueueError::ShuttingDown)?? {
                Brought::Parts(part) => parts.extend(part),
                other => return Ok(other),
            }
        }
        Ok(Brought::Parts(parts))
    }
}

impl Caller {
    pub(super) fn give(self, delivery: Delivery) {
        let _ = self.reply.send(delivery);
    }
}
