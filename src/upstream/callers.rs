//! A request stops waiting when nobody wants its answer. Once sent, it is seen through.

use std::future::poll_fn;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::error::UpstreamError;
use crate::budget::{Payer, Position};

/// Those who wait for one request's answer.
pub(crate) trait Callers: Sync {
    /// Ready once all have hung up.
    fn poll_gone(&self, cx: &mut Context<'_>) -> Poll<()>;

    fn includes(&self, _payer: &Payer) -> bool {
        true
    }

    /// The request has a new place in the queue, from which those who hang up are to be taken.
    fn note_position(&self, _position: Option<Position>) {}
}

/// One caller alone.
impl<T: Send> Callers for Mutex<oneshot::Sender<T>> {
    fn poll_gone(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.lock().poll_closed(cx)
    }
}

pub(crate) async fn unless_gone<T, E>(
    callers: &dyn Callers,
    wait: impl Future<Output = Result<T, E>>,
) -> Result<T, UpstreamError>
where
    UpstreamError: From<E>,
{
    tokio::select! {
        biased;
        () = poll_fn(|cx| callers.poll_gone(cx)) => Err(UpstreamError::Abandoned),
        result = wait => Ok(result?),
    }
}
