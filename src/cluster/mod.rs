//! The Redis versions of the budget and the vault, with which replicas behave as one client.
//!
//! No request depends on Redis. While it is unreachable, a replica keeps to its share of the rate, for
//! which the others leave room, and renews its own tokens.
//! After Redis returns or is emptied, all replicas wait a moment for each other before anyone
//! takes more than its share or renews.

mod connection;
#[cfg(all(test, unix))]
mod fault_tests;
mod link;
#[cfg(all(test, unix))]
mod pace_tests;
mod pacer;
mod protocol;
mod scripts;
mod seal;
mod share;
mod state;
mod vault;
mod writes;

pub(crate) use link::{Link, Settings};
pub(crate) use vault::SharedVault;
pub(crate) use writes::{exchange_writes, follow_writes};
