//! What is recorded of each request: its log line, the counters and the recent history.

mod activity;
mod clients;
mod failures;
mod finished;
mod outcome;
mod record;
mod repeats;
mod sampler;

pub(crate) use activity::{Activity, History};
pub(crate) use clients::{ClientTotals, Refusal, UNKNOWN_CLIENT};
pub(crate) use failures::{FailingRoute, Failure};
pub(crate) use finished::Finished;
pub(crate) use outcome::Outcome;
pub(crate) use record::RequestRecord;
pub(crate) use repeats::{Repeated, Saving};
pub(crate) use sampler::sample;
