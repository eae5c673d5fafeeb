//! `nadeo-proxy exec`: runs a tool behind a private listener, for the life of that tool.

mod environment;
mod folder;
mod listener;
mod outer;
mod parent;
mod secrets;
mod shims;
mod silence;
mod summary;

use std::ffi::OsString;
use std::io::{IsTerminal, stderr};
use std::path::Path;
use std::process::{Command, ExitCode};
use std::sync::Arc;
use std::sync::atomic::Ordering;

pub(super) use self::parent::become_tool;
use self::parent::{Ending, Parent};
use self::silence::Silence;
use self::summary::Summary;
use super::client::ProxyClient;
use super::find::{Found, find_or_start};
use super::{CommandError, logging, note};
use crate::app::App;
use crate::config::{self, Layers, Log};
use crate::server::Handler;
use crate::tokens::Credentials;

const USED_BY_EXEC: [&str; 7] = [
    "outbound_proxy",
    "listen",
    "client_key",
    "read_only",
    "log",
    "log_format",
    "upstream_ca",
];

/// Uses the running proxy, or else one of its own. It ends the process as the tool ended.
pub(super) async fn run(layers: Layers, words: Vec<OsString>) -> Result<ExitCode, CommandError> {
    if outer::serves_the_tool(&layers)? {
        Parent::new()?.run(command(&words)?).await?.repeat();
    }
    run_behind(layers, command(&words)?, async |layers| {
        find_or_start(ProxyClient::new(layers)?, layers).await
    })
    .await
}

/// Never looks for a running proxy. `start` is called once the log is open. The tool gets no
/// secret of the `real` account, though that is not used.
pub(super) async fn run_in_demo(
    layers: Layers,
    words: Vec<OsString>,
    real: &Credentials,
    start: impl FnOnce(&Layers) -> Result<App, CommandError>,
) -> Result<ExitCode, CommandError> {
    let mut command = command(&words)?;
    command.env(outer::IS_DEMO, "1");
    secrets::hide(&mut command, real, None);
    run_behind(layers, command, async |layers| {
        let app = start(layers)?;
        Ok((app.proxy.clone(), Found::Own(app)))
    })
    .await
}

async fn run_behind(
    mut layers: Layers,
    command: Command,
    find_proxy: impl AsyncFnOnce(&Layers) -> Result<(Handler, Found), CommandError>,
) -> Result<ExitCode, CommandError> {
    // The terminal belongs to the tool.
    if layers.get("log").is_default() {
        layers.set("log", "warn");
    }
    layers.reset("intercept");
    let log = logging::start(&Log::new(&layers)?);
    if let Some(warning) = config::outbound::warning_for_tool(&layers) {
        tracing::warn!("{warning}");
    }

    let mut parent = Parent::new()?;
    let (proxy, found) = tokio::select! {
        found = find_proxy(&layers) => found?,
        ending = parent.stop_request(1) => ending.repeat(),
    };
    let mut app = match found {
        Found::Running(status) => check_running(&status, &layers).map(|()| None)?,
        Found::Own(app) => Some(app),
    };
    let mut ending = run_tool(&mut parent, command, &layers, proxy, app.as_mut()).await;
    if let Some(app) = &mut app {
        tokio::select! {
            () = app.close() => {}
            impatient = parent.stop_request(2) => ending = Ok(impatient),
        }
    }
    drop(log);
    ending?.repeat()
}

async fn run_tool(
    parent: &mut Parent,
    mut command: Command,
    layers: &Layers,
    mut proxy: Handler,
    mut app: Option<&mut App>,
) -> Result<Ending, CommandError> {
    let mut summary = None;
    // With a running proxy, a rules file that this user cannot read is no reason to stop.
    if stderr().is_terminal()
        && let Ok(routes) = config::routes(layers)
    {
        let (watching, watched) = Summary::watch(proxy, routes);
        summary = Some(watching);
        proxy = watched;
    }
    let proxy_key = ProxyClient::new(layers)?.key;
    let client_key = proxy_key
        .as_ref()
        .and_then(|key| str::from_utf8(key.as_bytes()).ok());
    let credentials = config::credentials(layers).unwrap_or_default();
    secrets::hide(&mut command, &credentials, client_key);

    tokio::spawn(outer::reassure());
    let program = Path::new(command.get_program());
    let silence = Silence::new(program);
    let used = Arc::clone(&silence.broken);
    // The tool of `demo --listen` may call that address, and so never come to the listener.
    let is_demo = app.as_ref().is_some_and(|app| app.admin().is_demo);
    if is_demo && layers.flags().any(|name| name == "listen") {
        used.store(true, Ordering::Relaxed);
    }
    let target = listener::start(layers, program, proxy, proxy_key, used)?;
    let mut folder = environment::point_at_proxy(&mut command, &target).map_err(|error| {
        CommandError::Failed(format!(
            "cannot write the tool's files in {}: {error}; set TMPDIR to a folder that this user can write",
            std::env::temp_dir().display()
        ))
    })?;

    let ending = tokio::select! {
        ending = parent.run(command) => ending?,
        Some(failure) = async { Some(app.as_mut()?.task_failure().await) } => return Err(failure),
        never = silence.watch() => match never {},
        never = folder.keep() => match never {},
    };
    if let Some(warning) = silence.warning_after(ending) {
        note(warning);
    }
    let own = app.as_deref().map(App::admin);
    if let Some(lines) = summary.and_then(|summary| summary.lines(own)) {
        note(lines);
    }
    Ok(ending)
}

fn command(words: &[OsString]) -> Result<Command, config::Error> {
    let (program, arguments) = words.split_first().ok_or(config::Error(
        "name a command: nadeo-proxy exec -- node bot.js".into(),
    ))?;
    let mut command = Parent::command(program);
    command.args(arguments);
    Ok(command)
}

/// The running proxy's settings rule, so say where they are not what was asked for.
fn check_running(status: &serde_json::Value, layers: &Layers) -> Result<(), CommandError> {
    if status["demo"] == true {
        tracing::warn!("the running proxy is a demo, so the tool gets simulated data");
    }
    let read_only = layers.get("read_only");
    if read_only.parse(config::switch)? && status["read_only"] != true {
        return Err(read_only
            .error("is on, but not in the running proxy, whose settings rule; restart that with it")
            .into());
    }
    for name in layers.flags().filter(|name| !USED_BY_EXEC.contains(name)) {
        tracing::warn!("`{name}` has no effect here, because the running proxy's settings rule");
    }
    Ok(())
}
