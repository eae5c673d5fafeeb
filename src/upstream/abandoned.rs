//! A request stops waiting when nobody wants its answer. Once sent, it is seen through.

use std::future::poll_fn;
use std::task::{Context, Poll};

use super::error::UpstreamError;

/// Ready once everyone who waited for the answer has gone.
#[derive(Clone, Copy)]
pub(crate) struct Abandoned<'a>(pub(crate) &'a (dyn Fn(&mut Context<'_>) -> Poll<()> + Sync));

impl Abandoned<'_> {
    /// Waits for `wait`, unless the request is abandoned first.
    pub(crate) async fn unless<T, E>(
        self,
        wait: impl Future<Output = Result<T, E>>,
    ) -> Result<T, UpstreamError>
    where
        UpstreamError: From<E>,
    {
        tokio::select! {
            biased;
            () = poll_fn(self.0) => Err(UpstreamError::Abandoned),
            result = wait => Ok(result?),
        }
    }
}
