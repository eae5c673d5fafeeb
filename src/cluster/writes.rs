//! Passes writes on to the other replicas, so that each drops what they can change.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::link::Link;
use super::scripts;
use crate::writes::{WriteCounts, Writes};

const POLL: Duration = Duration::from_millis(250);

/// Runs for ever. Writes that are made while Redis is away are passed on when it returns.
pub(crate) async fn follow_writes(link: Arc<Link>, writes: Arc<Writes>) {
    loop {
        if exchange_writes(&link, &writes).await {
            let _ = timeout(POLL, writes.recorded.notified()).await;
        } else {
            tokio::time::sleep(POLL).await;
        }
    }
}

/// False if Redis is away.
pub(crate) async fn exchange_writes(link: &Link, writes: &Writes) -> bool {
    link.started().await;
    let patterns = writes.to_pass_on();
    let mut call = scripts::WRITES.key(link.key("writes"));
    for pattern in patterns.keys() {
        call.arg(pattern);
    }
    let Some(counts) = link.invoke::<WriteCounts>(&call).await else {
        return false;
    };
    writes.passed_on(&patterns, counts).await;
    true
}
