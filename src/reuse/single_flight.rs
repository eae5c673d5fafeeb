//! Equal GETs that overlap in time make one request.
//!
//! The request is a future that its callers hold together. Any of them drives it, so it survives
//! whoever hangs up, and it leaves the queue with the last of them.

use std::sync::Arc;

use foldhash::HashMap;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared, WeakShared};
use http::StatusCode;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Answer;
use crate::budget::TicketId;
use crate::upstream::{Call, Payload, Reply, Upstream, UpstreamError};

type Request = BoxFuture<'static, Result<Outcome, UpstreamError>>;
type Key = (u64, Arc<str>);

/// Bounded by the number of connections, each of which has one request at a time.
pub(super) struct SingleFlight {
    upstream: Arc<Upstream>,
    under_way: Mutex<HashMap<Key, Flight>>,
}

struct Flight {
    request: WeakShared<Request>,
    ticket: Option<TicketId>,
}

#[derive(Clone)]
enum Outcome {
    Whole(Arc<Answer>),
    TooLong(Arc<Mutex<Option<Reply>>>),
}

pub(super) enum Fetched {
    Whole { answer: Arc<Answer>, shared: bool },
    Streaming(Reply),
}

/// Takes a request off the list when it ends or is given up.
struct Listed(Arc<SingleFlight>, Key);

impl Drop for Listed {
    fn drop(&mut self) {
        self.0.under_way.lock().remove(&self.1);
    }
}

impl Fetched {
    pub(super) fn status(&self) -> StatusCode {
        match self {
            Self::Whole { answer, .. } => answer.status,
            Self::Streaming(reply) => reply.response.status(),
        }
    }
}

impl SingleFlight {
    pub(super) fn new(upstream: Arc<Upstream>) -> Self {
        Self {
            upstream,
            under_way: Mutex::default(),
        }
    }

    pub(super) async fn join(
        self: &Arc<Self>,
        call: &Arc<Call>,
        key: &str,
        generation: u64,
    ) -> Result<Fetched, UpstreamError> {
        self.upstream.ready(call.api()).await?;
        let (request, shared) = self.find_or_start(call, (generation, key.into()))?;
        let reply = match request.await? {
            Outcome::Whole(answer) if !shared || answer.suits(call) => {
                return Ok(Fetched::Whole { answer, shared });
            }
            Outcome::TooLong(reply) if !shared => reply.lock().take(),
            _ => None,
        };
        match reply {
            Some(reply) => Ok(Fetched::Streaming(reply)),
            None => Box::pin(self.upstream.send(call, Payload::empty()))
                .await
                .map(Fetched::Streaming),
        }
    }

    fn find_or_start(
        self: &Arc<Self>,
        call: &Arc<Call>,
        key: Key,
    ) -> Result<(Shared<Request>, bool), UpstreamError> {
        let mut under_way = self.under_way.lock();
        if let Some(Flight { request, ticket }) = under_way.get(&key)
            && let Some(request) = request.upgrade()
        {
            self.upstream.budget.promote(*ticket, &call.caller);
            return Ok((request, true));
        }
        let (ticket, reserved) = (self.upstream.reserve(call)?, Instant::now());
        let (id, listed, call) = (
            ticket.id(),
            Listed(Arc::clone(self), key.clone()),
            Arc::clone(call),
        );
        let request = async move {
            let listed = listed;
            ticket.wait().await.map_err(UpstreamError::Budget)?;
            Ok(
                match Answer::fetch(&listed.0.upstream, &call, reserved).await? {
                    Ok(answer) => Outcome::Whole(Arc::new(answer)),
                    Err(reply) => Outcome::TooLong(Arc::new(Mutex::new(Some(reply)))),
                },
            )
        };
        let request = request.boxed().shared();
        under_way.extend(request.downgrade().map(|request| {
            (
                key,
                Flight {
                    request,
                    ticket: id,
                },
            )
        }));
        Ok((request, false))
    }

    pub(super) fn len(&self) -> usize {
        self.under_way.lock().len()
    }
}
