//! A caller's body: kept for a replay if it is small, streamed once if it is not.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::body::Body as _;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::error::UpstreamError;
use crate::budget::Caller;
use crate::memory::{Memory, Part, Reservation};
use crate::wire::{self, Body, BodyError, Buffered, WireError};

const MAX_BODY: usize = 100 << 20;
const MAX_REPLAY: usize = 1 << 20;
/// The longest that a caller may stall in the middle of a body.
const STALL: Duration = Duration::from_secs(30);

pub(crate) struct Payload {
    contents: PayloadBody,
    _reserved: Option<Reservation>,
}

enum PayloadBody {
    Kept(Bytes),
    Stream {
        body: Body,
        progress: Arc<UploadProgress>,
    },
}

#[derive(Default)]
struct UploadProgress {
    moved: Notify,
    /// Set if it was the caller's side that failed.
    fault: OnceLock<UpstreamError>,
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
        Self {
            contents: PayloadBody::Kept(bytes),
            _reserved: None,
        }
    }
}

impl Payload {
    pub(crate) fn empty() -> Self {
        Bytes::new().into()
    }

    /// With a `limit`, it is never streamed.
    pub(crate) async fn read(
        body: Body,
        memory: &Memory,
        caller: &Caller,
        limit: Option<usize>,
    ) -> Result<Self, UpstreamError> {
        let size = body.size_hint();
        if size.lower() > limit.unwrap_or(MAX_BODY) as u64 {
            return Err(UpstreamError::BodyTooLarge);
        }
        let kept = limit.unwrap_or(MAX_REPLAY);
        let most = size.exact().unwrap_or(u64::MAX).min(kept as u64) as usize;
        let mut reserved = memory.reserve(caller, Part::Body, most)?;
        let buffered = wire::buffer(body.with_idle_timeout(STALL), kept).await;
        let contents = match buffered.map_err(|_| UpstreamError::BodyBroken)? {
            Buffered::Whole(bytes) => {
                if let Some(reserved) = &mut reserved {
                    reserved.shrink_to(bytes.len());
                }
                PayloadBody::Kept(bytes)
            }
            Buffered::TooLarge(_) if limit.is_some() => return Err(UpstreamError::BodyTooLarge),
            Buffered::TooLarge(body) => Self::stream(body),
        };
        Ok(Self {
            contents,
            _reserved: reserved,
        })
    }

    fn stream(body: Body) -> PayloadBody {
        let progress = Arc::new(UploadProgress::default());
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
        PayloadBody::Stream {
            body: Body::stream(watched),
            progress,
        }
    }

    /// The whole body, if it was kept.
    pub(crate) fn bytes(&self) -> Option<&Bytes> {
        match &self.contents {
            PayloadBody::Kept(bytes) => Some(bytes),
            PayloadBody::Stream { .. } => None,
        }
    }

    pub(super) fn can_replay(&self) -> bool {
        self.bytes().is_some()
    }

    pub(super) fn take(&mut self) -> Body {
        match &mut self.contents {
            PayloadBody::Kept(bytes) => bytes.clone().into(),
            PayloadBody::Stream { body, .. } => std::mem::take(body),
        }
    }

    /// Waits for an exchange that sends this body. While the body moves, Nadeo is not silent.
    pub(super) async fn supervise<T>(
        &mut self,
        mut exchange: impl Future<Output = Result<T, WireError>> + Unpin,
        silence: Duration,
    ) -> Result<T, UpstreamError> {
        let PayloadBody::Stream { progress, .. } = &self.contents else {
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
