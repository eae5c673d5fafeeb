//! What is recorded of each request: its log line, the counters and the recent history.

mod activity;
mod outcome;
mod record;
mod repeats;

pub(crate) use activity::{Activity, History};
pub(crate) use outcome::Outcome;
pub(crate) use record::RequestRecord;
