//! `nadeo-proxy health`: for container health checks and start-up scripts.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::client::ProxyClient;
use super::console::say;
use super::error::CommandError;
use crate::config::Layers;

const RETRY: Duration = Duration::from_millis(100);

pub(super) async fn run(layers: &Layers, wait: Duration) -> Result<(), CommandError> {
    let (running, deadline) = (ProxyClient::new(layers)?, Instant::now() + wait);
    while let Err(error) = running.get("/_proxy/ready").await {
        if Instant::now() >= deadline {
            return Err(CommandError::Failed(format!("not ready: {error}")));
        }
        sleep(RETRY).await;
    }
    say("ready");
    Ok(())
}
