//! The proxy that a command sends its requests through.

use super::client::{ClientError, ProxyClient};
use super::error::CommandError;
use super::serve::require_credentials;
use crate::admin::report::Status;
use crate::app::App;
use crate::config::{self, Config, Layers};
use crate::server::Handler;

/// The settings that still count when the running proxy is used.
const USED_BY_COMMAND: [&str; 7] = [
    "outbound_proxy",
    "listen",
    "client_key",
    "read_only",
    "log",
    "log_format",
    "upstream_ca",
];

pub(super) enum Found {
    /// With its status.
    Running(Box<Status>),
    /// The command must close it.
    Own(App),
}

/// A command's own proxy logs only warnings, since the terminal is not its own, and has no tunnels
/// and no other clients.
pub(super) fn keep_own_proxy_private(layers: &mut Layers) {
    if layers.get("log").is_default() {
        layers.set("log", "warn");
    }
    layers.reset("intercept");
    layers.reset("clients_file");
}

/// The running proxy, so that tools share one budget, or else one of our own that nobody else can reach.
pub(super) async fn find_or_start(
    running: ProxyClient,
    layers: &Layers,
) -> Result<(Handler, Found), CommandError> {
    match running.find().await {
        Ok(status) => Ok((running.into_service(), Found::Running(status.into()))),
        Err(error @ (ClientError::Reported(_) | ClientError::NotOwner(_))) => {
            Err(CommandError::Failed(error.to_string()))
        }
        Err(ClientError::Absent(..)) => {
            let config = Config::new(layers.clone())?;
            require_credentials(&config)?;
            config
                .warnings()
                .iter()
                .for_each(|warning| tracing::warn!("{warning}"));
            let app = App::start(&config, None)?;
            Ok((app.proxy.clone(), Found::Own(app)))
        }
    }
}

/// The running proxy's settings rule, so say where they are not what was asked for.
pub(super) fn check_running(status: &Status, layers: &Layers) -> Result<(), CommandError> {
    if status.demo {
        tracing::warn!("the running proxy is a demo, so the data is simulated");
    }
    let read_only = layers.get("read_only");
    if read_only.parse(config::switch)? && !status.read_only {
        return Err(read_only
            .error("is on, but not in the running proxy, whose settings rule; restart that with it")
            .into());
    }
    for name in layers
        .flags()
        .filter(|name| !USED_BY_COMMAND.contains(name))
    {
        tracing::warn!("`{name}` has no effect here, because the running proxy's settings rule");
    }
    super::other_account::warn(status, layers);
    Ok(())
}
