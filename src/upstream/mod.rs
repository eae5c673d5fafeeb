//! One paced, authorised exchange with Nadeo, with its retries.
//!
//! Each attempt takes a slot of its own, and once sent is read even if its caller has gone.
//! `retry` decides whether there is another, `unauthorized` what a 401 means, and `breaker`
//! whether the API is failing everything.

mod abandoned;
mod breaker;
mod call;
mod exchange;
mod payload;
mod prober;
mod read;
mod retry;
mod send;
mod unauthorized;
mod write;

pub(crate) use abandoned::Abandoned;
pub(crate) use call::{Call, Reply, UpstreamError};
pub(crate) use exchange::{Settings, Upstream};
pub(crate) use payload::{Payload, read_small};
pub(crate) use prober::Prober;
pub(crate) use read::Reading;
