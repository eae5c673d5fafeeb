//! The forwarder: a request's way from the queue to Nadeo, with its retries.
//!
//! ```text
//! send.rs       the loop: wait for a slot → read the token → attempt → retry
//! attempt.rs    one request on the wire. This is where `Authorization` is added
//! admission.rs  the wait for a token, for a slot, and for an API that is down
//! retry.rs      whether a request is sent again
//! probe.rs      harmless GETs that tell a URL's own error from a bad token or a dead API
//! health/       a circuit breaker for each API, and what 401s have shown of each token
//! ```
//!
//! Each attempt takes a slot of its own, and once sent is read even if its caller has gone.

mod abandoned;
mod admission;
mod attempt;
mod call;
mod error;
mod health;
mod payload;
mod probe;
mod read;
mod retry;
mod send;

pub(crate) use abandoned::Abandoned;
pub(crate) use attempt::{Upstream, UpstreamParts, UpstreamSettings};
pub(crate) use call::{Call, Reply};
pub(crate) use error::UpstreamError;
pub(crate) use health::{Cause, Health, HoldOwner};
pub(crate) use payload::{Payload, read_small};
pub(crate) use read::BodyMode;
