//! `nadeo-proxy get`: prints one answer, or the items of every page.

mod export;
mod flags;
mod output;
mod pages;
mod requester;

use clap::ArgMatches;
use http_body_util::BodyExt;

use self::export::Export;
pub(super) use self::flags::flags;
use self::output::Stdout;
use self::pages::Pages;
use self::requester::{Requester, refusal};
use super::client::ProxyClient;
use super::error::CommandError;
use super::exec::outer;
use super::find::{self, Found};
use super::logging;
use super::signals::Stop;
use super::typed_path::TypedPath;
use crate::app::App;
use crate::config::{self, Layers, Log};
use crate::server::Handler;
use crate::wire;

pub(super) async fn run(mut layers: Layers, matches: &ArgMatches) -> Result<(), CommandError> {
    // Bad usage is found before a login is spent on it.
    let text: &String = matches.get_one("path").expect("the path is required");
    let target = target(text).map_err(config::ConfigError)?;
    let limit = matches.get_one("limit").copied();
    let mut pages = None;
    if matches.get_flag("all") || limit.is_some() {
        pages = Some(Pages::new(target.clone(), limit).map_err(config::ConfigError)?);
    }

    find::keep_own_proxy_private(&mut layers);
    let _log = logging::start(&Log::new(&layers)?);
    let client = ProxyClient::new(&layers)?;
    let key = client.key.clone();
    let (proxy, mut own) = connect(client, &layers).await?;
    let mut stop = Stop::listen()?;
    let requester = Requester::new(proxy, key);
    let outcome = match pages {
        Some(pages) => {
            let mut export = Export::new(pages);
            let outcome = unless_stopped(export.run(&requester), &mut stop).await;
            export.finish(outcome)
        }
        None => unless_stopped(print_answer(&requester, &target), &mut stop).await,
    };
    // A renewal that is under way must be saved, unless the user insists.
    if let Some(app) = &mut own {
        tokio::select! {
            () = app.close() => {}
            () = stop.next() => {}
        }
    }
    outcome.map_err(CommandError::Failed)
}

fn target(text: &str) -> Result<TypedPath, String> {
    let target = TypedPath::parse(text)?;
    if target.path == "/" {
        return Err("give a path, such as /zones/; `nadeo-proxy routes` lists them".into());
    }
    if let Some(placeholder) = target.path.split('/').find(|part| part.starts_with('{')) {
        return Err(format!(
            "put a value in place of {placeholder}; `nadeo-proxy routes PATH` shows an example"
        ));
    }
    Ok(target)
}

/// The proxy that `exec` would use, and its parts if it is our own.
async fn connect(
    client: ProxyClient,
    layers: &Layers,
) -> Result<(Handler, Option<App>), CommandError> {
    if outer::serves_the_tool(layers)? {
        return Ok((outer::service(), None));
    }
    match find::find_or_start(client, layers).await? {
        (proxy, Found::Own(app)) => Ok((proxy, Some(app))),
        (proxy, Found::Running(status)) => {
            find::check_running(&status, layers)?;
            Ok((proxy, None))
        }
    }
}

async fn unless_stopped(
    work: impl Future<Output = Result<(), String>>,
    stop: &mut Stop,
) -> Result<(), String> {
    tokio::select! {
        outcome = work => outcome,
        () = stop.next() => Err("stopped".into()),
    }
}

/// Nadeo's body is printed even if it is an error.
async fn print_answer(requester: &Requester, target: &TypedPath) -> Result<(), String> {
    let (head, mut body) = requester.get(target, &[]).await?.into_parts();
    let mut stdout = Stdout::new();
    if stdout.is_terminal {
        let body = requester::read(body).await?;
        stdout.write(output::for_reading(&body)).await?;
    } else {
        while stdout.is_open
            && let Some(frame) = body.frame().await
        {
            let frame = frame
                .map_err(|error| format!("the answer broke off: {}", wire::root_cause(&error)))?;
            stdout.write(frame.into_data().unwrap_or_default()).await?;
        }
    }
    refusal(&head).map_or(Ok(()), Err)
}
