//! Keeps a usable token for each audience.
//!
//! Requests only read the [`Store`]. Behind it, one [`Keeper`] an audience logs in and refreshes
//! when `schedule` says so, and shares its [`Chain`] and its [`Backoff`] through a [`Vault`].

mod auth;
mod backoff;
mod backoff_file;
mod chain;
mod credentials;
mod file;
mod grace;
mod keeper;
mod lease_file;
mod schedule;
mod snapshot;
mod store;
mod trial;
mod vault;

pub(crate) use auth::Auth;
pub(crate) use backoff::Backoff;
pub(crate) use chain::{Chain, Saved};
pub(crate) use credentials::{Credentials, Login, Owner};
pub(crate) use file::TokenFile;
#[cfg(feature = "harness")]
pub(crate) use file::parse as parse_token_file;
pub(crate) use keeper::Keeper;
pub(crate) use snapshot::{AccessToken, Account, TokenError};
pub(crate) use store::Store;
pub(crate) use trial::{TrialError, try_login};
pub(crate) use vault::{Answer, Lease, NoVault, Vault};
