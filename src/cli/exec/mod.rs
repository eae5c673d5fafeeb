//! `nadeo-proxy exec`: runs a tool behind a private listener, for the life of that tool.

mod environment;
mod folder;
mod listener;
pub(super) mod outer;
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
use std::sync::atomic::AtomicBool;

use http::HeaderValue;
use tower::ServiceExt;

pub(super) use self::parent::become_tool;
use self::parent::{Ending, Parent};
use self::silence::Silence;
use self::summary::Summary;
use super::client::ProxyClient;
use super::console::note;
use super::error::CommandError;
use super::find::{self, Found, check_running, find_or_start};
use super::logging;
use crate::app::App;
use crate::config::{self, Layers, Log};
use crate::proxy::headers::PRIORITY_HEADER;
use crate::server::{Handler, Inbound};
use crate::tokens::Credentials;

/// Uses the running proxy, or else one of its own. It ends the process as the tool ended.
pub(super) async fn run(
    layers: Layers,
    words: Vec<OsString>,
    is_low_priority: bool,
) -> Result<ExitCode, CommandError> {
    if outer::serves_the_tool(&layers)? {
        if is_low_priority {
            note(
                "warning: --low-priority has no effect inside another `exec`; give it to that one",
            );
        }
        Parent::new()?.run(command(&words)?).await?.repeat();
    }
    run_behind(layers, command(&words)?, Arc::default(), async |layers| {
        let (proxy, found) = find_or_start(ProxyClient::new(layers)?, layers).await?;
        let proxy = if is_low_priority {
            at_low_priority(proxy)
        } else {
            proxy
        };
        Ok((proxy, found))
    })
    .await
}

fn at_low_priority(proxy: Handler) -> Handler {
    Handler::new(proxy.map_request(|mut inbound: Inbound| {
        let low = HeaderValue::from_static("low");
        inbound.request.headers_mut().insert(PRIORITY_HEADER, low);
        inbound
    }))
}

/// Never looks for a running proxy. `start` is called once the log is open. The tool gets no
/// secret of the `real` account, though that is not used. It may also call the demo at `url`, so
/// the demo sets `used` when a request comes.
pub(super) async fn run_in_demo(
    layers: Layers,
    words: Vec<OsString>,
    real: &Credentials,
    url: &str,
    used: Arc<AtomicBool>,
    start: impl FnOnce(&Layers) -> Result<App, CommandError>,
) -> Result<ExitCode, CommandError> {
    let mut command = command(&words)?;
    command.env(outer::IS_DEMO, "1").env("NADEO_DEMO_URL", url);
    secrets::hide(&mut command, real, None);
    run_behind(layers, command, used, async |layers| {
        let app = start(layers)?;
        app.keep_all_tokens();
        Ok((app.proxy.clone(), Found::Own(app)))
    })
    .await
}

async fn run_behind(
    mut layers: Layers,
    command: Command,
    used: Arc<AtomicBool>,
    find_proxy: impl AsyncFnOnce(&Layers) -> Result<(Handler, Found), CommandError>,
) -> Result<ExitCode, CommandError> {
    find::keep_own_proxy_private(&mut layers);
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
    let mut ending = run_tool(&mut parent, command, &layers, proxy, used, app.as_mut()).await;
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
    used: Arc<AtomicBool>,
    mut app: Option<&mut App>,
) -> Result<Ending, CommandError> {
    let caller = listener::caller(Path::new(command.get_program()));
    let mut summary = None;
    if stderr().is_terminal() {
        let running = if app.is_none() {
            Some(ProxyClient::new(layers)?)
        } else {
            None
        };
        let (watching, watched) = Summary::watch(proxy, caller.clone(), running).await;
        summary = Some(watching);
        proxy = watched;
    }
    let proxy_key = ProxyClient::new(layers)?.key;
    let client_key = proxy_key
        .as_ref()
        .and_then(|key| str::from_utf8(key.as_bytes()).ok());
    let credentials = config::credentials(layers).unwrap_or_default();
    secrets::hide(&mut command, &credentials, client_key);

    tokio::spawn(outer::suppress_warning());
    let program = Path::new(command.get_program());
    let silence = Silence::new(program, Arc::clone(&used));
    let target = listener::start(layers, caller, proxy, proxy_key, used)?;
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
    let own = app.as_deref().map(App::sent_for_all);
    if let Some(summary) = summary
        && let Some(lines) = summary.lines(own).await
    {
        note(lines);
    }
    Ok(ending)
}

fn command(words: &[OsString]) -> Result<Command, config::ConfigError> {
    let (program, arguments) = words.split_first().ok_or(config::ConfigError(
        "name a command: nadeo-proxy exec -- node bot.js".into(),
    ))?;
    let mut command = Parent::command(program);
    command.args(arguments);
    Ok(command)
}
