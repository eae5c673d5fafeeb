//! Counts the writes that may have changed something at Nadeo, so that no answer from before one
//! is reused after it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::Response;
use tokio::sync::oneshot;

use crate::wire::{Body, WireError};

type Exchange = BoxFuture<'static, Result<Response<Body>, WireError>>;

#[derive(Default)]
pub(super) struct Writes(Arc<AtomicU64>);

impl Writes {
    pub(super) fn count(&self) -> u64 {
        self.0.load(Relaxed)
    }

    /// Nadeo carries on with a write whose caller has gone, so the exchange does too, for up to
    /// `max_wait`. It is counted both when the caller leaves and when it ends.
    pub(super) fn see_through(&self, mut exchange: Exchange, max_wait: Duration) -> Exchange {
        let ((mut sender, receiver), count) = (oneshot::channel(), Arc::clone(&self.0));
        tokio::spawn(async move {
            let abandoned = async {
                sender.closed().await;
                count.fetch_add(1, Relaxed);
                tokio::time::sleep(max_wait).await;
            };
            let outcome = tokio::select! {
                biased;
                outcome = &mut exchange => outcome,
                () = abandoned => Err(WireError::Silent),
            };
            // A write that was turned away must not cost the stale copies that an outage calls for.
            let turned_away = match &outcome {
                Ok(response) => matches!(response.status().as_u16(), 401 | 429 | 503),
                Err(error) => matches!(error, WireError::Unreachable(_)),
            };
            count.fetch_add((!turned_away).into(), Relaxed);
            let _ = sender.send(outcome);
        });
        Box::pin(async { receiver.await.unwrap_or(Err(WireError::Silent)) })
    }
}
