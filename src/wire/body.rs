//! The one body type, in memory or streaming.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, BodyStream, StreamBody};
use hyper::body::{Body as HttpBody, Frame, Incoming, SizeHint};
use tower::BoxError;
use tower_http::timeout::TimeoutBody;

use super::error::BodyError;

/// The buffers that a stream fills on its way through.
const STREAM_WEIGHT: usize = 192 * 1024;

/// Bytes that are already here, followed by a stream if there is more.
#[derive(Default)]
pub(crate) struct Body {
    ready: Bytes,
    rest: Option<UnsyncBoxBody<Bytes, BodyError>>,
    /// Of the whole body, where the stream does not know it. It is read only before the first frame.
    len: Option<u64>,
}

pub(crate) enum Buffered {
    Whole(Bytes),
    /// The body again, with nothing lost.
    TooLarge(Body),
}

impl Body {
    pub(crate) fn stream<B>(body: B) -> Self
    where
        B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        let rest = (!body.is_end_stream()).then(|| body.map_err(BodyError::unbox).boxed_unsync());
        Self {
            ready: Bytes::new(),
            rest,
            len: None,
        }
    }

    /// A small answer arrives with its head, and then needs no stream and no timer.
    pub(crate) fn incoming(mut body: Incoming) -> Self {
        match body.frame().now_or_never().flatten() {
            Some(Ok(frame)) => Self {
                ready: frame.into_data().unwrap_or_default(),
                ..Self::stream(body)
            },
            Some(Err(error)) => Self::stream(StreamBody::new(stream::iter([Err(error)]))),
            None => Self::stream(body),
        }
    }

    /// For a stream that has lost track of its length.
    pub(crate) fn with_len(self, len: Option<u64>) -> Self {
        Self { len, ..self }
    }

    /// What is in memory comes in frames of at most `size` bytes.
    pub(crate) fn in_pieces(mut self, size: usize) -> Self {
        if self.ready.len() <= size {
            return self;
        }
        let ready = std::mem::take(&mut self.ready);
        let pieces = (0..ready.len()).step_by(size).map(move |start| {
            let end = ready.len().min(start + size);
            Ok(Frame::data(ready.slice(start..end)))
        });
        let frames = stream::iter(pieces).chain(BodyStream::new(self));
        Self::stream(StreamBody::new(frames))
    }

    /// All of it, if it is in memory.
    pub(crate) fn whole(&self) -> Option<&Bytes> {
        self.rest.is_none().then_some(&self.ready)
    }

    /// About the most memory that it takes while it is being sent.
    pub(crate) fn weight(&self) -> usize {
        self.ready.len()
            + if self.rest.is_some() {
                STREAM_WEIGHT
            } else {
                0
            }
    }

    /// Fails when the sender is silent for `limit`.
    pub(crate) fn with_idle_timeout(self, limit: Duration) -> Self {
        if self.rest.is_none() {
            self
        } else {
            Self::stream(TimeoutBody::new(limit, self))
        }
    }
}

impl<T: Into<Bytes>> From<T> for Body {
    fn from(bytes: T) -> Self {
        Self {
            ready: bytes.into(),
            rest: None,
            len: None,
        }
    }
}

impl HttpBody for Body {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        if !self.ready.is_empty() {
            return Poll::Ready(Some(Ok(Frame::data(std::mem::take(&mut self.ready)))));
        }
        self.rest
            .as_mut()
            .map_or(Poll::Ready(None), |rest| Pin::new(rest).poll_frame(cx))
    }

    fn is_end_stream(&self) -> bool {
        self.ready.is_empty() && self.rest.as_ref().is_none_or(HttpBody::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        if let Some(len) = self.len {
            return SizeHint::with_exact(len);
        }
        let rest = self
            .rest
            .as_ref()
            .map_or(Some(0), |rest| rest.size_hint().exact());
        rest.map_or_else(SizeHint::new, |rest| {
            SizeHint::with_exact(rest + self.ready.len() as u64)
        })
    }
}

/// Reads a body into memory, unless it turns out to be longer than `limit`.
pub(crate) async fn buffer(mut body: Body, limit: usize) -> Result<Buffered, BodyError> {
    if body.size_hint().lower() > limit as u64 {
        return Ok(Buffered::TooLarge(body));
    }
    let mut read = Vec::new();
    while let Some(frame) = body.frame().await {
        let Ok(data) = frame?.into_data() else {
            continue;
        };
        if read.is_empty() && data.len() <= limit && body.is_end_stream() {
            return Ok(Buffered::Whole(data));
        }
        read.extend_from_slice(&data);
        if read.len() > limit {
            return Ok(Buffered::TooLarge(Body {
                ready: read.into(),
                ..body
            }));
        }
    }
    Ok(Buffered::Whole(read.into()))
}
