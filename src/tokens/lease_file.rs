//! The right to renew, among the processes on one state folder.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::credentials::Owner;
use super::vault::Lease;
use crate::clock::Clock;
use crate::state::private_file;

/// A stopped process keeps its lock. So a holder touches the file, to show that it still runs.
const STOPPED_AFTER: Duration = Duration::from_secs(6);

struct FileLease {
    locks: [File; 2],
    clock: Clock,
    touched: Mutex<Instant>,
}

/// Stands for a lease whose holder is stopped.
struct Contested;

/// `None` while another process has it and runs, as far as can be told after `waited`.
pub(super) fn take(
    folder: &Path,
    owner: &Owner,
    waited: Duration,
    clock: Clock,
) -> io::Result<Option<Box<dyn Lease>>> {
    let audience = owner.audience.name();
    // Two letters tell accounts apart, and bound the number of files.
    let own = private_file::open(folder, &format!("{audience}-{}.lock", &owner.id[..2]))?;
    // The previous release takes this one, for all accounts.
    let common = private_file::open(folder, &format!("{audience}.lock"))?;
    match own.try_lock().and_then(|()| common.try_lock_shared()) {
        Ok(()) => Ok(Some(Box::new(FileLease {
            locks: [own, common],
            clock,
            touched: Mutex::new(Instant::now()),
        }))),
        Err(TryLockError::WouldBlock) => {
            let silence = clock.wall().duration_since(own.metadata()?.modified()?);
            let is_stopped = silence.unwrap_or(waited).min(waited) > STOPPED_AFTER;
            Ok(is_stopped.then(|| Box::new(Contested) as _))
        }
        Err(TryLockError::Error(error)) => Err(error),
    }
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
}

impl Lease for Contested {
    fn is_contested(&self) -> bool {
        true
    }
}
