//! The proxy that a command sends its requests through.

use serde_json::Value;

use super::CommandError;
use super::client::{ClientError, ProxyClient};
use super::serve::require_credentials;
use crate::app::App;
use crate::config::{Config, Layers};
use crate::server::Handler;

pub(super) enum Found {
    /// With its status.
    Running(Value),
    /// The command must close it.
    Own(App),
}

/// The running proxy, so that tools share one budget, or else one of our own that nobody else can reach.
pub(super) async fn find_or_start(
    running: ProxyClient,
    layers: &Layers,
) -> Result<(Handler, Found), CommandError> {
    match running.find().await {
        Ok(status) => Ok((running.into_service(), Found::Running(status))),
        Err(ClientError::Reported(why)) => Err(CommandError::Failed(why)),
        Err(ClientError::Absent(..)) => {
            let config = Config::new(layers.clone())?;
            require_credentials(&config)?;
            config
                .warnings()
                .iter()
                .for_each(|warning| tracing::warn!("{warning}"));
            let app = App::start(&config, false)?;
            Ok((app.proxy.clone(), Found::Own(app)))
        }
    }
}
