//! The right to renew, among the processes on one state folder.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::credentials::VaultKey;
use super::vault::Lease;
use crate::clock::Clock;
use crate::state::private_file;

/// A stopped process keeps its lock. So a holder touches the file, to show that it still runs.
const STOPPED_AFTER: Duration = Duration::from_secs(6);
/// The previous release shows no sign of life, so it gets as long as a tool will wait.
const PREVIOUS_STOPPED_AFTER: Duration = Duration::from_secs(12);
const MAX_STOPPED: usize = 8;

struct FileLease {
    locks: [File; 2],
    is_contested: bool,
    clock: Clock,
    touched: Mutex<Instant>,
}

/// `None` while another process has it and runs, as far as can be told after `waited`.
pub(super) fn take(
    folder: &Path,
    vault_key: &VaultKey,
    waited: Duration,
    clock: Clock,
) -> io::Result<Option<Box<dyn Lease>>> {
    let audience = vault_key.audience.name();
    // The previous release takes this one, for all accounts.
    let common = private_file::open(folder, &format!("{audience}.lock"))?;
    let is_with_previous = matches!(common.try_lock_shared(), Err(TryLockError::WouldBlock));
    if is_with_previous && waited < PREVIOUS_STOPPED_AFTER {
        return Ok(None);
    }
    for stopped in 0..MAX_STOPPED {
        // Two letters tell accounts apart, and bound the number of files.
        let name = format!(
            "{audience}-{}{}.lock",
            &vault_key.id[..2],
            "+".repeat(stopped)
        );
        let own = private_file::open(folder, &name)?;
        if !matches!(own.try_lock(), Err(TryLockError::WouldBlock)) {
            let is_contested = is_with_previous || stopped > 0;
            let touched = Mutex::new(Instant::now());
            return Ok(Some(Box::new(FileLease {
                locks: [own, common],
                is_contested,
                clock,
                touched,
            })));
        }
        let silence = clock.wall().duration_since(own.metadata()?.modified()?);
        if silence.unwrap_or_else(|ahead| ahead.duration()).min(waited) < STOPPED_AFTER {
            return Ok(None);
        }
    }
    Err(io::ErrorKind::ResourceBusy.into())
}

impl Lease for FileLease {
    fn extend(&self) -> BoxFuture<'_, bool> {
        let mut touched = self.touched.lock();
        let is_held = touched.elapsed() < STOPPED_AFTER;
        if is_held {
            *touched = Instant::now();
            let _ = self.locks[0].set_modified(self.clock.wall());
        }
        Box::pin(async move { is_held })
    }

    fn is_contested(&self) -> bool {
        self.is_contested
    }
}
