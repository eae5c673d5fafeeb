//! What Nadeo's answers have shown of each API and token. docs/reference/failures.md has the rules.
//!
//! [`Health`] is the one owner. The rules in `outage` and `token` are pure functions of `now`, and
//! `file` shares an API's state with other processes. No task watches an outage: requests ask
//! what to do, and report what came of it.

mod file;
mod hold;
mod old_holds;
mod outage;
mod token;
mod tracker;

pub(crate) use hold::{Cause, Hold, HoldOwner};
pub(super) use outage::NextStep;
pub(super) use token::RequestNumber;
pub(crate) use tracker::Health;
pub(super) use tracker::{Claim, Observed, Permit};
