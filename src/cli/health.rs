//! `nadeo-proxy health`: for container health checks and start-up scripts.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::running::Running;
use super::{Failure, say};
use crate::config::Layers;

const RETRY: Duration = Duration::from_millis(100);

pub(super) async fn run(layers: &Layers, wait: Duration) -> Result<(), Failure> {
    let (running, deadline) = (Running::new(layers)?, Instant::now() + wait);
    while let Err(trouble) = running.get("/_proxy/ready").await {
        if Instant::now() >= deadline {
            return Err(Failure::Failed(format!("not ready: {trouble}")));
        }
        sleep(RETRY).await;
    }
    say("ready");
    Ok(())
}
