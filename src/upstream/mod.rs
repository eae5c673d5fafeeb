//! One paced, authorised exchange with Nadeo, with its retries.
//!
//! Each attempt takes a slot of its own, and once sent is read even if its caller has gone.
//! `exchange` notes what each answer shows in `evidence`, and `retry` decides whether there is
//! another attempt. When a token or a whole API is in doubt, a `control` request settles it.

mod abandoned;
mod call;
mod control;
mod evidence;
mod exchange;
mod outage;
mod payload;
mod read;
mod retry;
mod send;

pub(crate) use abandoned::Abandoned;
pub(crate) use call::{Call, Reply, UpstreamError};
pub(crate) use exchange::{Settings, Upstream};
pub(crate) use payload::{Payload, read_small};
pub(crate) use read::Reading;
