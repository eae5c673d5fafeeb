//! Keeps the pace at Nadeo's end, whatever connections do.
//!
//! A request leaves when it gets a connection, which may be long after its slot. Left alone, all
//! that wait for a stalled handshake would arrive together when it ends.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use http::{Request, Response, Uri};
use hyper::body::Incoming;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::{Connect, capture_connection};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};
use tokio_util::task::AbortOnDropHandle;
use tower::{BoxError, Service, ServiceExt};

use super::body::Body;
use super::error::WireError;
use crate::budget::{Budget, Destination, QueueError};

/// Under the default `timeout`, so that a lost network is not taken for a silent Nadeo.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(20);
/// A stalled HTTP/2 connection takes any number of requests, and delivers them together. So one
/// that leaves a request unanswered for this long gets no more. The answer may still come.
const STALL: Duration = Duration::from_secs(1);

/// Marks a request that can go back to the queue, if it cannot leave soon after its slot.
#[derive(Clone, Copy)]
pub(crate) struct Requeue(pub(crate) Destination);

#[derive(Default)]
struct Wakeup(Notify);

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

/// hyper's pool hands a request to a connection only while the request's future is polled. So
/// until it has one, the future is polled only in a slot.
pub(super) async fn send<C>(
    client: &Client<C, Body>,
    budget: &Arc<Budget>,
    mut request: Request<Body>,
) -> Result<Response<Incoming>, WireError>
where
    C: Connect + Clone + Send + Sync + 'static,
{
    let mut slot = Instant::now();
    let to = request.extensions().get().map(|Requeue(to)| *to);
    let connection = capture_connection(&mut request);
    let mut response = client.request(request);
    let wakeup = Arc::new(Wakeup::default());
    let waker = Waker::from(Arc::clone(&wakeup));
    loop {
        if let Poll::Ready(result) = response.poll_unpin(&mut Context::from_waker(&waker)) {
            return Ok(result?);
        }
        if connection.connection_metadata().is_some() {
            break;
        }
        wakeup.0.notified().await;
        slot = match budget.leave_late(slot, to).await {
            Ok(moved) => moved,
            Err(QueueError::ShuttingDown) => {
                return Err(WireError::Unreachable("the proxy is shutting down".into()));
            }
            Err(_) => return Err(WireError::MissedSlot),
        };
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

/// Connects in a task of its own, so that a handshake goes on while its request is not polled.
pub(super) async fn connect<S>(connector: S, to: Uri) -> Result<S::Response, BoxError>
where
    S: Service<Uri, Error = BoxError, Response: Send, Future: Send> + Send + 'static,
{
    let task = tokio::spawn(timeout(HANDSHAKE_TIMEOUT, connector.oneshot(to)));
    AbortOnDropHandle::new(task).await??
}
