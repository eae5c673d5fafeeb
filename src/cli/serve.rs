//! `nadeo-proxy serve`: listen, run, and stop in good order.

use std::io;
use std::time::Duration;

use tokio::time::sleep;

use super::error::CommandError;
use super::logging;
use super::signals::Stop;
use crate::app::{App, DemoParts};
use crate::config::{self, Config, Layers, Listen};
use crate::server::Listener;

/// Docker kills a container 10 s after SIGTERM.
const STOP_WITHIN: Duration = Duration::from_secs(8);
const LEAST_DRAIN: Duration = Duration::from_secs(1);

pub(super) const NO_CREDENTIALS: &str = "\
no Nadeo account is set. To set one up, run: nadeo-proxy init
Or, by hand:
  1. Make a service account at https://www.trackmania.com/player/service-account
     (or a server account at https://www.trackmania.com/player/dedicated-servers).
  2. Set NADEO_PROXY_LOGIN and NADEO_PROXY_PASSWORD, or `login` and `password` in the settings file.
To try the proxy with no account, run: nadeo-proxy demo";

pub(super) async fn run(layers: Layers) -> Result<(), CommandError> {
    logging::choose_format(&layers);
    let config = Config::new(layers)?;
    config.check_exposure()?;
    require_credentials(&config)?;
    let _log = logging::start(&config.log);
    config
        .warnings()
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    serve(&config, None, |_| {}).await
}

pub(super) fn require_credentials(config: &Config) -> Result<(), config::ConfigError> {
    if config.credentials.is_empty() {
        Err(config::ConfigError(NO_CREDENTIALS.into()))
    } else {
        Ok(())
    }
}

/// Binds before anything slow, so that early callers wait and are not refused.
pub(super) async fn serve(
    config: &Config,
    demo: Option<DemoParts>,
    announce: impl FnOnce(&Listen),
) -> Result<(), CommandError> {
    let mut stop = Stop::listen()?;
    let listeners = bind(config)?;
    let mut app = App::start(config, demo)?;
    app.keep_all_tokens();
    if let Some(first) = listeners.first() {
        announce(&first.address);
    }
    for listener in listeners {
        tracing::info!("listening on {}", listener.address);
        app.listen(listener);
    }

    tokio::select! {
        () = stop.next() => {}
        failure = app.task_failure() => {
            // The other keepers may have refreshes to save.
            app.close().await;
            return Err(failure);
        }
    }
    app.mark_not_ready();
    tracing::info!("shutting down; a second signal ends it at once");
    // A longer delay shows that the user has allowed more time than Docker's default.
    let drain = STOP_WITHIN
        .checked_sub(config.shutdown_delay)
        .map_or(STOP_WITHIN, |left| left.max(LEAST_DRAIN));
    let in_order = async {
        sleep(config.shutdown_delay).await;
        app.close_within(drain).await;
    };
    tokio::select! {
        () = in_order => {}
        () = stop.next() => {}
    }
    Ok(())
}

pub(super) fn bind(config: &Config) -> Result<Vec<Listener>, CommandError> {
    let mut listeners: Vec<Listener> = Vec::new();
    for listen in &config.endpoint.listen {
        let is_optional = config.endpoint.optional.contains(listen);
        let mut listen = listen.clone();
        // Port 0 is to mean the same port in both families.
        if let Listen::Tcp(address) = &mut listen
            && is_optional
            && address.port() == 0
        {
            address.set_port(listeners.first().and_then(Listener::port).unwrap_or(0));
        }
        match Listener::bind(&listen, &config.endpoint.listen) {
            Ok(listener) => listeners.push(listener),
            Err(error) if is_optional && error.kind() != io::ErrorKind::AddrInUse => {}
            Err(_) if is_optional && !config.layers.get("listen").is_default() => tracing::warn!(
                "another program listens on {listen}, so call the proxy as 127.0.0.1 and not as localhost"
            ),
            Err(error) => {
                let hint = if error.kind() == io::ErrorKind::AddrInUse {
                    "Is a proxy already running? If not, choose"
                } else {
                    "Choose"
                };
                return Err(CommandError::Failed(format!(
                    "cannot listen on {listen}: {error}. {hint} another address with `listen`"
                )));
            }
        }
    }
    Ok(listeners)
}
