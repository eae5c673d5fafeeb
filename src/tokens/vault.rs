//! Where chains are kept beyond this process: a file, or Redis.

use std::time::Duration;

use futures_util::future::BoxFuture;

use super::chain::Chain;
use super::credentials::Owner;

/// A vault that is out of order behaves like [`NoVault`] and reports its own trouble, so that a
/// keeper always works on.
pub(crate) trait Vault: Send + Sync {
    /// Leaves the newer of `mine` and the stored chain in the vault, and returns the stored one
    /// if that was it.
    fn sync<'a>(&'a self, owner: &'a Owner, mine: &'a Chain) -> BoxFuture<'a, Option<Chain>>;

    /// The sole right to renew, or `None` while another process has it.
    fn lease<'a>(&'a self, owner: &'a Owner) -> BoxFuture<'a, Option<Box<dyn Lease>>>;

    /// How often to sync between renewals, while the vault may lack the newest chain.
    fn sync_every(&self) -> Option<Duration> {
        None
    }

    fn problem(&self) -> Option<String> {
        None
    }
}

/// Dropping a lease ends it.
pub(crate) trait Lease: Send + Sync {
    /// False if it has passed to another process.
    fn is_held(&self) -> BoxFuture<'_, bool> {
        Box::pin(async { true })
    }
}

/// The lease of a process that has nobody to agree with.
pub(crate) struct LocalLease;

impl Lease for LocalLease {}

/// Keeps nothing.
pub(crate) struct NoVault;

impl Vault for NoVault {
    fn sync<'a>(&'a self, _: &'a Owner, _: &'a Chain) -> BoxFuture<'a, Option<Chain>> {
        Box::pin(async { None })
    }

    fn lease<'a>(&'a self, _: &'a Owner) -> BoxFuture<'a, Option<Box<dyn Lease>>> {
        Box::pin(async { Some(Box::new(LocalLease) as _) })
    }
}
