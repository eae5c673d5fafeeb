//! The right to renew, among the processes on one state folder.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use super::credentials::Owner;
use super::vault::Lease;
use crate::clock::Clock;
use crate::state::private_file;

/// A stopped process keeps its lock. So a holder touches the file, to show that it still runs.
const HEARTBEAT: Duration = Duration::from_millis(500);
const STOPPED_AFTER: Duration = Duration::from_secs(6);

/// The task that holds the locks. It ends when it finds that this process was stopped.
struct FileLease(AbortOnDropHandle<()>);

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
        Ok(()) => {
            let task = tokio::spawn(hold([own, common], clock));
            Ok(Some(Box::new(FileLease(AbortOnDropHandle::new(task)))))
        }
        Err(TryLockError::WouldBlock) => {
            let silence = clock.wall().duration_since(own.metadata()?.modified()?);
            let is_stopped = silence.unwrap_or(waited).min(waited) > STOPPED_AFTER;
            Ok(is_stopped.then(|| Box::new(Contested) as _))
        }
        Err(TryLockError::Error(error)) => Err(error),
    }
}

async fn hold(locks: [File; 2], clock: Clock) {
    let mut touched = Instant::now();
    while touched.elapsed() < STOPPED_AFTER {
        touched = Instant::now();
        let _ = locks[0].set_modified(clock.wall());
        sleep(HEARTBEAT).await;
    }
}

impl Lease for FileLease {
    fn is_held(&self) -> BoxFuture<'_, bool> {
        Box::pin(async {
            // After a stop, the heartbeat is due too.
            tokio::task::yield_now().await;
            !self.0.is_finished()
        })
    }
}

impl Lease for Contested {
    fn is_contested(&self) -> bool {
        true
    }
}
