//! `nadeo-proxy demo`: the real proxy in front of the simulator.

mod body;
mod controls;
mod faults;
mod flags;
mod records;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io;
use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};
use std::time::Duration;

use clap::ArgMatches;
use parking_lot::Mutex;
use tokio::net::TcpListener;

use self::controls::Controls;
use self::faults::FaultList;
pub(super) use self::flags::flags;
use super::console::{load_and_warn, say};
use super::error::CommandError;
use super::{exec, logging, serve};
use crate::app::{App, DemoParts};
use crate::clock::Clock;
use crate::config::{self, Config, Input, Layers, Listen};
use crate::server::Listener;
use crate::simulator::{self, Options, Simulator};
use crate::tokens::Credentials;

/// Short, so that a refresh can be watched.
const SHORT_TOKEN_LIFE: Duration = Duration::from_mins(1);
/// Nadeo's own. Refreshes take slots, so a tool would run slower with short tokens.
const REAL_TOKEN_LIFE: Duration = Duration::from_hours(1);
/// Of every answer.
const LATENCY: Duration = Duration::from_millis(40);
/// How often a record falls under `--lively`.
const RECORD_INTERVAL: Duration = Duration::from_secs(3);

pub(super) async fn serve(mut layers: Layers, flags: &ArgMatches) -> Result<(), CommandError> {
    logging::choose_format(&layers);
    let (token_life, tip) = if flags::is_strict(flags) {
        (
            REAL_TOKEN_LIFE,
            "It is strict: it refuses what Nadeo refuses, and lacks what Nadeo lacks.",
        )
    } else {
        (
            SHORT_TOKEN_LIFE,
            "Tokens last a minute here, so the log shows a refresh about every 30 seconds.",
        )
    };
    let parts = simulate(&mut layers, flags, token_life, Arc::default()).await?;
    let mut config = Config::new(layers)?;
    // Only a CA needs a folder, and a container may have nowhere to write.
    let scratch = config
        .intercept
        .then(tempfile::tempdir)
        .transpose()
        .map_err(failed)?;
    config.state_dir = scratch.as_ref().map(|folder| folder.path().to_owned());

    let _log = logging::start(&config.log);
    config
        .layers
        .warnings
        .iter()
        .cloned()
        .chain(config.rule_warnings())
        .chain(config.clients.warnings.clone())
        .for_each(|warning| tracing::warn!("{warning}"));
    serve::serve(&config, Some(parts), |listen| {
        say(welcome(listen, config.endpoint.client_key.is_some(), tip))
    })
    .await
}

/// As `exec` does, but whatever proxy is running and whatever the user's settings file says.
pub(super) async fn run_tool(
    mut input: Input,
    flags: &ArgMatches,
    words: Vec<OsString>,
) -> Result<ExitCode, CommandError> {
    input.default_file = None;
    input
        .variables
        .retain(|(name, _)| name != "NADEO_PROXY_CONFIG");
    let mut layers = load_and_warn(input)?;
    let real = credentials_in_variables(layers.clone());
    let used = Arc::default();
    let parts = simulate(&mut layers, flags, REAL_TOKEN_LIFE, Arc::clone(&used)).await?;
    let own = Listener::bind(&Listen::Tcp((Ipv4Addr::LOCALHOST, 0).into()), &[]).map_err(failed)?;
    let url = own.address.to_string();
    exec::run_in_demo(layers, words, &real, &url, used, |layers| {
        let config = Config::new(layers.clone())?;
        // Only on request, since the user's real proxy may have the usual address.
        let listens = layers.flags().any(|name| name == "listen");
        let listeners = listens.then(|| serve::bind(&config)).transpose()?;
        let mut app = App::start(&config, Some(parts))?;
        app.listen(own);
        for listener in listeners.into_iter().flatten() {
            app.listen(listener);
        }
        Ok(app)
    })
    .await
}

/// No secret's file is opened.
fn credentials_in_variables(mut layers: Layers) -> Credentials {
    for name in ["password", "token", "oauth_client_secret"] {
        if layers.get(name).key.is_file {
            layers.set(name, "");
        }
    }
    config::credentials(&layers).unwrap_or_default()
}

/// Starts the simulator, and points the settings at it. `used` is set when a tool's request gets there.
async fn simulate(
    layers: &mut Layers,
    flags: &ArgMatches,
    token_life: Duration,
    used: Arc<AtomicBool>,
) -> Result<DemoParts, CommandError> {
    let socket = TcpListener::bind("127.0.0.1:0").await.map_err(failed)?;
    let base = format!("http://{}", socket.local_addr().map_err(failed)?);
    let options = Options {
        token_life,
        latency: LATENCY,
        remembers: 0,
        on_unknown_id: suggest_any_id,
        on_warning: Some(log_warning),
        ..flags::options(flags)
    };
    let nadeo = Simulator::new(options);
    let faults = Arc::new(FaultList::default());
    let in_force = Arc::clone(&faults);
    nadeo.script(move |request| {
        used.fetch_or(!request.is_auth(), Ordering::Relaxed);
        in_force.apply(request)
    });
    tokio::spawn(nadeo.clone().serve(socket, None));
    if flags::is_lively(flags) {
        tokio::spawn(keep_setting_records(nadeo.clone()));
    }

    // Replaced before they are read, so that not even a real secret's file is opened.
    for name in ["token", "redis_url", "state_dir"] {
        layers.set(name, "");
    }
    layers.set("outbound_proxy", "off");
    for (name, value) in simulator::settings(&base) {
        layers.set(name, &value);
    }
    let clock = Clock::system();
    let controls = {
        let clock = clock.clone();
        |proxy| Controls {
            nadeo,
            clock,
            faults,
            proxy,
        }
    };
    Ok(DemoParts {
        routes: Box::new(|proxy| controls(proxy).into_router()),
        clock,
    })
}

async fn keep_setting_records(nadeo: Simulator) {
    loop {
        tokio::time::sleep(RECORD_INTERVAL).await;
        if let Some(record) = nadeo.set_watched_record() {
            records::log_record(&record);
        }
    }
}

fn suggest_any_id() {
    static SUGGESTED: Once = Once::new();
    SUGGESTED.call_once(|| {
        tracing::warn!(
            "a request named an ID that the demo does not have; to make every ID exist, those of the real game too, run: nadeo-proxy demo --any-id"
        );
    });
}

/// Each kind once. The simulator has only a few dozen.
fn log_warning(warning: &str, path: &str) {
    static LOGGED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let is_new = LOGGED.lock().insert(warning.to_owned());
    if is_new {
        tracing::warn!(path, "{warning}. With --strict, the demo refuses it too");
    }
}

fn failed(error: io::Error) -> CommandError {
    CommandError::Failed(format!("cannot set up the demo: {error}"))
}

fn welcome(listen: &Listen, needs_key: bool, tip: &str) -> String {
    let (mut curl, base) = match listen {
        Listen::Tcp(address)
            if address.ip().is_loopback() && address.is_ipv4() || address.ip().is_unspecified() =>
        {
            (
                "curl".to_owned(),
                format!("http://localhost:{}", address.port()),
            )
        }
        Listen::Tcp(_) | Listen::Named(_) => ("curl".to_owned(), listen.to_string()),
        Listen::Unix(path) => (
            format!("curl --unix-socket {}", path.display()),
            "http://localhost".to_owned(),
        ),
    };
    if needs_key {
        curl.push_str(" -H \"X-Proxy-Key: YOUR_KEY\"");
    }
    let (map, player) = (simulator::map_uid(1), simulator::account_id(1));
    format!(
        "This is a demo. Nadeo is simulated, all data is made up, and no account is used.\n\
         {tip}\n\n\
         Core   {curl} \"{base}/maps/by-uid/?mapUidList={map}\"\n\
         Live   {curl} \"{base}/api/token/leaderboard/group/Personal_Best/map/{map}/top?onlyWorld=true&length=3\"\n\
         Meet   {curl} \"{base}/api/cups-of-the-day?length=1\"\n\
         OAuth  {curl} -g \"{base}/api/display-names?accountId[]={player}\"\n\n\
         To try a tool of your own: nadeo-proxy demo --strict --any-id -- node bot.js\n\
         To have records fall while it runs, add --lively.\n\
         Status page: {base}/_proxy/\n"
    )
}
