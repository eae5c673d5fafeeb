//! The background tasks. None ends before `closing`, so one that does is a fault.

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

/// Log filters name this.
pub(super) const LOG_TARGET: &str = "nadeo_proxy::cli::app";

#[derive(Default)]
pub(super) struct Tasks {
    pub(super) running: JoinSet<()>,
    pub(super) closing: CancellationToken,
}

impl Tasks {
    /// For a task that has nothing to finish at shutdown.
    pub(super) fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        let task = self.closing.clone().run_until_cancelled_owned(task);
        self.running.spawn(async { task.await.unwrap_or_default() });
    }
}
