//! Where token pairs and back-offs are kept beyond this process: a file, or Redis.

use std::time::Duration;

use futures_util::future::BoxFuture;

use super::backoff::Backoff;
use super::credentials::VaultKey;
use super::pair::TokenPair;

pub(crate) type VaultFuture<'a, T> = BoxFuture<'a, Option<T>>;

/// A vault that is out of order keeps nothing and reports its own trouble, so that a keeper always
/// works on.
pub(crate) trait Vault: Send + Sync {
    /// Leaves the newer of `mine` and the stored pair in the vault, and returns the stored one
    /// if that was it.
    fn sync<'a>(
        &'a self,
        _vault_key: &'a VaultKey,
        _mine: &'a TokenPair,
    ) -> VaultFuture<'a, TokenPair> {
        Box::pin(async { None })
    }

    /// The same for the back-off, which belongs to the key's secret too.
    fn sync_backoff<'a>(
        &'a self,
        _vault_key: &'a VaultKey,
        _mine: &'a Backoff,
    ) -> VaultFuture<'a, Backoff> {
        Box::pin(async { None })
    }

    /// The sole right to renew, or `None` while another process has it.
    fn lease<'a>(
        &'a self,
        _vault_key: &'a VaultKey,
        _waited: Duration,
    ) -> VaultFuture<'a, Box<dyn Lease>> {
        Box::pin(async { Some(Box::new(NoVault) as _) })
    }

    /// How often to sync between renewals, while the vault may lack the newest pair.
    fn sync_every(&self) -> Option<Duration> {
        None
    }

    fn problem(&self) -> Option<String> {
        None
    }
}

/// Dropping a lease ends it.
pub(crate) trait Lease: Send + Sync {
    /// Shows that its holder still runs. False if it may have passed to another process.
    fn extend(&self) -> BoxFuture<'_, bool> {
        Box::pin(async { true })
    }

    /// A process that is stopped has it too.
    fn is_contested(&self) -> bool {
        false
    }
}

/// For a process that has nobody to agree with.
pub(crate) struct NoVault;

impl Vault for NoVault {}

impl Lease for NoVault {}
