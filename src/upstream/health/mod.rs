//! What Nadeo's answers have shown of each API. docs/reference/failures.md has the rules.
//!
//! [`Health`] holds all of it. The rules in `outage` and `weighing` are pure functions of `now`, and
//! `file` shares an API's state with other processes. No task watches an outage: requests ask
//! what to do, and report what came of it.

mod file;
mod hold;
mod old_holds;
mod outage;
mod tracker;
mod weighing;

pub(crate) use hold::{Cause, Hold, HoldKey, KnownHold};
pub(super) use outage::{NextStep, PROBE_INTERVAL};
pub(crate) use tracker::Health;
pub(super) use tracker::{Claim, Permit, RequestNumber};
