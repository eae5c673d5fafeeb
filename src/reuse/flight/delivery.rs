//! What a batch gives each of its callers, and how a caller waits for all of its batches.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::sync::oneshot;

use super::request::Demand;
use super::waiters::Waiter;
use crate::budget::QueueError;
use crate::nadeo::Items;
use crate::reuse::answer::Fetched;
use crate::upstream::UpstreamError;

pub(super) type Caller = Waiter<Demand, Delivery>;
/// A part of the caller's list, or else what ends its wait for the other parts.
pub(super) type Delivery = Result<Arc<Part>, Box<Result<Brought, UpstreamError>>>;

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
    Error(Fetched),
    /// Nothing that the caller can use.
    Nothing,
}

pub(crate) struct Arrived {
    pub(crate) brought: Brought,
    /// The look-up started a batch, so a request counts as its own.
    pub(crate) started_one: bool,
}

/// A look-up's place in each of its batches. Dropping it takes the caller's IDs out again.
#[derive(Default)]
pub(crate) struct Seats {
    pub(super) receivers: Vec<oneshot::Receiver<Delivery>>,
    pub(super) started_one: bool,
}

impl Seats {
    pub(crate) async fn wait(self) -> Result<Arrived, UpstreamError> {
        let brought = match try_join_all(self.receivers.into_iter().map(receive)).await {
            Ok(parts) => Brought::Parts(parts),
            Err(end) => (*end)?,
        };
        Ok(Arrived {
            brought,
            started_one: self.started_one,
        })
    }
}

async fn receive(receiver: oneshot::Receiver<Delivery>) -> Delivery {
    let closed = |_| Err(Box::new(Err(QueueError::ShuttingDown.into())));
    receiver.await.unwrap_or_else(closed)
}

pub(super) fn give(caller: Caller, brought: Brought) {
    let _ = caller.reply.send(Err(Box::new(Ok(brought))));
}

pub(super) fn give_part(caller: Caller, part: &Arc<Part>) {
    let _ = caller.reply.send(Ok(Arc::clone(part)));
}

pub(super) fn fail(callers: Vec<Caller>, error: &UpstreamError) {
    for caller in callers {
        let _ = caller.reply.send(Err(Box::new(Err(error.clone()))));
    }
}
