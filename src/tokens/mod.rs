//! Keeps a usable token for each audience.
//!
//! ```text
//! store.rs     where requests read their token, with no lock
//! keeper.rs    one task an audience, which renews the token and swaps it in
//! schedule.rs  when to renew, and whether by refresh or by login
//! backoff.rs   the wait after a login or refresh that failed or was refused
//! auth.rs      the calls to Nadeo that yield tokens
//! vault.rs     how processes share tokens: through the state folder, or Redis
//! ```

mod auth;
mod backoff;
mod backoff_file;
mod credentials;
mod file;
mod grace;
mod keeper;
mod lease_file;
mod pair;
mod renewal;
mod schedule;
mod session;
mod snapshot;
mod store;
mod trial;
mod vault;

pub(crate) use auth::Auth;
pub(crate) use backoff::{Backoff, LASTING_REFUSAL};
pub(crate) use credentials::{Credentials, Login, VaultKey};
pub(crate) use file::TokenFile;
#[cfg(feature = "harness")]
pub(crate) use file::parse as parse_token_file;
pub(crate) use keeper::Keeper;
pub(crate) use pair::{Saved, TokenPair};
pub(crate) use snapshot::{AccessToken, Account, Serial, TokenError};
pub(crate) use store::TokenStore;
pub(crate) use trial::{TrialError, try_login};
pub(crate) use vault::{Lease, NoVault, Vault, VaultFuture};
