//! Nadeo fails, refuses, or asks for a wait.

mod backing_off;
mod isolation;
mod old_copies;
mod outages;
mod recovery;
mod sharing;
mod too_many_requests;
