//! `nadeo-proxy exec`: runs a tool behind a private listener, for the life of that tool.

mod environment;
mod secrets;
mod shims;
mod silence;
#[cfg(target_os = "linux")]
mod tether;

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use base64::prelude::*;
use http::HeaderValue;
use secrecy::{ExposeSecret, SecretString};
use tokio::process::Command;
use tokio_util::sync::CancellationToken;

use self::environment::Target;
use self::silence::Silence;
use super::client::ProxyClient;
use super::find::{Found, find_or_start};
use super::signals::Relay;
use super::{CommandError, logging, note};
use crate::app::App;
use crate::config::{self, Layers, Listen, Log};
use crate::intercept::{CertificateAuthority, Gateway, TunnelHosts, Tunnels};
use crate::proxy::ClientKey;
use crate::server::{Handler, Listener, Server};
use crate::wire::{BoxError, tls};

/// For a renewal that is under way when the tool ends.
const CLOSE_WITHIN: Duration = Duration::from_secs(5);
const USED_BY_EXEC: [&str; 7] = [
    "outbound_proxy",
    "listen",
    "client_key",
    "read_only",
    "log",
    "log_format",
    "upstream_ca",
];

/// Uses the running proxy, or else one of its own.
pub(super) async fn run(layers: Layers, words: Vec<OsString>) -> Result<ExitCode, CommandError> {
    run_behind(layers, words, async |layers| {
        find_or_start(ProxyClient::new(layers)?, layers).await
    })
    .await
}

/// Never looks for a running proxy. `start` is called once the log is open.
#[allow(dead_code)]
pub(super) async fn run_with_own_proxy(
    layers: Layers,
    words: Vec<OsString>,
    start: impl FnOnce(&Layers) -> Result<App, CommandError>,
) -> Result<ExitCode, CommandError> {
    run_behind(layers, words, async |layers| {
        let app = start(layers)?;
        Ok((app.proxy.clone(), Found::Own(app)))
    })
    .await
}

async fn run_behind(
    mut layers: Layers,
    words: Vec<OsString>,
    find_proxy: impl AsyncFnOnce(&Layers) -> Result<(Handler, Found), CommandError>,
) -> Result<ExitCode, CommandError> {
    let (program, arguments) = words.split_first().ok_or(config::Error(
        "name a command: nadeo-proxy exec -- node bot.js".into(),
    ))?;
    // The terminal belongs to the tool.
    if layers.get("log").is_default() {
        layers.set("log", "warn");
    }
    layers.reset("intercept");
    let _log = logging::start(&Log::new(&layers)?);
    if let Some(warning) = config::outbound::warning_for_tool(&layers) {
        tracing::warn!("{warning}");
    }

    let proxy_key = ProxyClient::new(&layers)?.key;
    let (proxy, found) = find_proxy(&layers).await?;
    let mut app = match found {
        Found::Running(status) => check_running(&status, &layers).map(|()| None)?,
        Found::Own(app) => Some(app),
    };

    let failed = |error: BoxError| {
        CommandError::Failed(format!("cannot set up the private listener: {error}"))
    };
    let key = SecretString::from(BASE64_URL_SAFE_NO_PAD.encode(crate::random::<24>()));
    let ca = CertificateAuthority::generate().map_err(failed)?;
    let listener = Listener::bind(&Listen::Tcp(([127, 0, 0, 1], 0).into()))
        .map_err(|error| failed(error.into()))?;
    let Listen::Tcp(address) = listener.address else {
        return Err(failed("it has no port".into()));
    };
    let target = Target {
        port: address.port(),
        credentials: &format!("{}:{}", config::outbound::EXEC_USER, key.expose_secret()),
        ca: &ca.pem,
    };
    let roots = tls::usual_roots();

    let mut command = Command::new(locate(program));
    command.args(arguments).kill_on_drop(true);
    let credentials = config::credentials(&layers).unwrap_or_default();
    let client_key = proxy_key
        .as_ref()
        .and_then(|key| str::from_utf8(key.as_bytes()).ok());
    secrets::hide(&mut command, &credentials, client_key);
    let _files = environment::point_at_proxy(&mut command, &target, &tls::to_pem(&roots))
        .map_err(|error| failed(error.into()))?;

    let name = format!(
        "{} ({})",
        Path::new(program).file_name().unwrap_or_default().display(),
        std::process::id()
    );
    let silence = Silence::new(program);
    let gateway = Gateway {
        key: ClientKey::new(Some(&key)),
        tunnels: Tunnels {
            ca,
            hosts: TunnelHosts::Anywhere,
            outbound: config::outbound::for_tool(&layers)?,
            tls: Arc::new(tls::client(
                &[roots, config::upstream_ca(&layers)?].concat(),
            )),
        },
        proxy,
        proxy_key,
        caller: HeaderValue::from_bytes(name.as_bytes())
            .unwrap_or(HeaderValue::from_static("exec")),
        used: Arc::clone(&silence.broken),
    };
    tokio::spawn(Server::new(gateway.into_service(), CancellationToken::new()).accept(listener));

    let code = supervise(command, app.as_mut(), &silence).await;
    if let Some(app) = &mut app {
        let _ = tokio::time::timeout(CLOSE_WITHIN, app.close()).await;
    }
    code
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

/// As a shell would: `npm` is `npm.cmd`, and the working folder counts too.
#[cfg(windows)]
fn locate(program: &OsString) -> OsString {
    let found = which::which(program).or_else(|_| which::which(Path::new(".").join(program)));
    found.map_or_else(|_| program.clone(), Into::into)
}

#[cfg(not(windows))]
fn locate(program: &OsString) -> OsString {
    program.clone()
}

async fn supervise(
    mut command: Command,
    mut app: Option<&mut App>,
    silence: &Silence,
) -> Result<ExitCode, CommandError> {
    let mut signals = Relay::listen()?;
    let mut child = match command.spawn() {
        Ok(child) => child,
        Err(error) => return Ok(cannot_run(command.as_std().get_program(), &error).into()),
    };
    let id = child.id();
    loop {
        tokio::select! {
            status = child.wait() => {
                let status = status.map_err(|error| CommandError::Failed(format!("lost track of the command: {error}")))?;
                if let Some(warning) = silence.warning() {
                    note(warning);
                }
                return Ok(ExitCode::from(u8::try_from(Relay::exit_code(status)).unwrap_or(1)));
            }
            warning = silence.overdue() => note(warning),
            () = signals.pass_next(id) => {}
            Some(failure) = async { Some(app.as_mut()?.task_failure().await) } => return Err(failure),
        }
    }
}

/// Gives what a shell gives for a command that is missing, or cannot be run.
fn cannot_run(program: &OsStr, error: &io::Error) -> u8 {
    let program = program.display();
    note(format_args!("nadeo-proxy: cannot run {program}: {error}"));
    if error.kind() == io::ErrorKind::NotFound {
        127
    } else {
        126
    }
}

/// The first thing that `main` calls. `Some` ends the process.
#[allow(dead_code)]
pub(super) fn become_tool() -> Option<ExitCode> {
    #[cfg(target_os = "linux")]
    return tether::become_tool();
    #[cfg(not(target_os = "linux"))]
    None
}
