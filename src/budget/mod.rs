//! The one rate limit that everything sent to Nadeo shares.
//!
//! A request gets a [`Ticket`] in the queue, or is refused at once. One task, [`Budget::run`],
//! takes slots and hands each to whoever is next at that instant, so a caller who hangs up costs
//! no slot. A slot must be granted by this machine's pace, and with Redis by the replicas' too.

mod client;
mod file;
mod lane;
mod ledger;
mod limiter;
mod low_share;
mod machine;
mod pace;
mod payer;
mod queue;
mod queued;
mod spending;
mod ticket;

pub(crate) use client::{IfLate, PacedClient};
pub(crate) use lane::{Position, Stage};
pub(crate) use ledger::OldHold;
pub(crate) use limiter::{Budget, TicketTerms};
pub(crate) use machine::MachinePace;
pub(crate) use pace::{MAX_PAUSE, Pace, Pacer, Rate, Replicas, SHORT_PAUSE};
pub(crate) use payer::{Caller, OWNER, Payer, Priority, Quota};
pub(crate) use spending::{ByRoute, MAX_CLIENTS, OTHERS, Purpose, RECENT_MINUTES, Spending};
pub(crate) use ticket::{QueueError, Requeue, Slot, Ticket};
