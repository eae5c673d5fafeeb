//! A caller's body: kept for a replay if it is small, streamed once if it is not.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::body::Body as _;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::call::UpstreamError;
use crate::wire::{self, Body, BodyError, Buffered, WireError};

const MAX_BODY: usize = 100 << 20;
const MAX_REPLAY: usize = 1 << 20;
/// For all kept bodies together. Past it, a body streams and cannot be replayed.
const MAX_KEPT: usize = 64 << 20;
/// The longest that a caller may stall in the middle of a body.
const STALL: Duration = Duration::from_secs(30);

pub(crate) enum Payload {
    Kept {
        bytes: Bytes,
        _room: Option<OwnedSemaphorePermit>,
    },
    Stream {
        body: Body,
        progress: Arc<Progress>,
    },
}

#[derive(Default)]
pub(crate) struct Progress {
    moved: Notify,
    /// Set if it was the caller's side that failed.
    fault: OnceLock<UpstreamError>,
}

pub(crate) struct Uploads(Arc<Semaphore>);

impl Uploads {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Semaphore::new(MAX_KEPT)))
    }

    pub(crate) async fn read(&self, body: Body) -> Result<Payload, UpstreamError> {
        let size = body.size_hint();
        if size.lower() > MAX_BODY as u64 {
            return Err(UpstreamError::BodyTooLarge);
        }
        let body = body.with_idle_timeout(STALL);
        let most = size.exact().unwrap_or(u64::MAX).min(MAX_REPLAY as u64) as u32;
        let Ok(mut room) = Arc::clone(&self.0).try_acquire_many_owned(most) else {
            return Ok(Payload::stream(body));
        };
        match wire::buffer(body, MAX_REPLAY)
            .await
            .map_err(|_| UpstreamError::BodyBroken)?
        {
            Buffered::Whole(bytes) => Ok(Payload::Kept {
                _room: room.split(bytes.len()),
                bytes,
            }),
            Buffered::TooLarge(body) => Ok(Payload::stream(body)),
        }
    }
}

/// Reads a body of at most `limit` bytes, which is too small to count against the others.
pub(crate) async fn read_small(body: Body, limit: usize) -> Result<Option<Bytes>, UpstreamError> {
    match wire::buffer(body.with_idle_timeout(STALL), limit).await {
        Ok(Buffered::Whole(bytes)) => Ok(Some(bytes)),
        Ok(Buffered::TooLarge(_)) => Ok(None),
        Err(_) => Err(UpstreamError::BodyBroken),
    }
}

impl From<Bytes> for Payload {
    fn from(bytes: Bytes) -> Self {
        Self::Kept { bytes, _room: None }
    }
}

impl Payload {
    pub(crate) fn empty() -> Self {
        Self::Kept {
            bytes: Bytes::new(),
            _room: None,
        }
    }

    fn stream(body: Body) -> Self {
        let progress = Arc::new(Progress::default());
        let on_frame = Arc::clone(&progress);
        let on_error = Arc::clone(&progress);
        let watched = Body::stream(Limited::new(body, MAX_BODY))
            .inspect_frame(move |_| on_frame.moved.notify_one())
            .inspect_err(move |error: &BodyError| {
                let _ = on_error.fault.set(if matches!(error, BodyError::TooLong) {
                    UpstreamError::BodyTooLarge
                } else {
                    UpstreamError::BodyBroken
                });
            });
        Self::Stream {
            body: Body::stream(watched),
            progress,
        }
    }

    /// The whole body, if it was kept.
    pub(crate) fn bytes(&self) -> Option<&Bytes> {
        match self {
            Self::Kept { bytes, .. } => Some(bytes),
            Self::Stream { .. } => None,
        }
    }

    pub(super) fn can_replay(&self) -> bool {
        self.bytes().is_some()
    }

    /// The most memory that it holds while it waits.
    pub(super) fn held(&self) -> usize {
        self.bytes().map_or(MAX_REPLAY, Bytes::len)
    }

    pub(super) fn take(&mut self) -> Body {
        match self {
            Self::Kept { bytes, .. } => bytes.clone().into(),
            Self::Stream { body, .. } => std::mem::take(body),
        }
    }

    /// Waits for an exchange that sends this body. While the body moves, Nadeo is not silent.
    pub(super) async fn supervise<T>(
        &mut self,
        mut exchange: impl Future<Output = Result<T, WireError>> + Unpin,
        silence: Duration,
    ) -> Result<T, UpstreamError> {
        let Self::Stream { progress, .. } = self else {
            return timeout(silence, exchange)
                .await
                .unwrap_or(Err(WireError::Silent))
                .map_err(UpstreamError::Wire);
        };
        let moving = async {
            loop {
                tokio::select! {
                outcome = &mut exchange => break outcome,
                moved = timeout(silence, progress.moved.notified()) => if moved.is_err() {
                    break Err(WireError::Silent);
                }, }
            }
        };
        let outcome = Box::pin(moving).await;
        outcome.map_err(|error| {
            progress
                .fault
                .get()
                .cloned()
                .unwrap_or(UpstreamError::Wire(error))
        })
    }
}
