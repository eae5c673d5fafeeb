//! Keeps a usable token for each audience.
//!
//! Requests only read the [`Store`]. Behind it, one [`Keeper`] an audience logs in and refreshes
//! when its `Schedule` says so, and shares each new [`Chain`] through a [`Vault`].

mod auth;
mod chain;
mod credentials;
mod file;
mod grace;
mod keeper;
mod schedule;
mod store;
mod trial;
mod vault;

pub(crate) use auth::Auth;
pub(crate) use chain::{Chain, Saved};
pub(crate) use credentials::{Credentials, Login, Owner};
pub(crate) use file::TokenFile;
#[cfg(feature = "harness")]
pub(crate) use file::parse as parse_token_file;
pub(crate) use keeper::Keeper;
pub(crate) use store::{AccessToken, Account, Rejection, Store, TokenError};
pub(crate) use trial::{TrialError, try_login};
pub(crate) use vault::{Lease, NoVault, Vault};
