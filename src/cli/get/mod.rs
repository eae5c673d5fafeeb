//! `nadeo-proxy get`: prints one answer, or the items of every page.
//!
//! ```text
//! job ─┬─ answer → download ─┬→ names → csv → output
//!      └─ export ⇄ pages ────┘
//! ```
//!
//! All requests but a download go through `requester` to a proxy. Pages and names pass `retry` first.

mod answer;
mod csv;
mod download;
mod export;
mod flags;
mod job;
mod json;
mod names;
mod output;
mod pages;
mod parameters;
mod requester;
mod retry;
mod terminal;

use clap::ArgMatches;

use self::download::Downloads;
use self::export::Export;
pub(super) use self::flags::flags;
use self::job::Job;
pub(super) use self::job::takes_data;
use self::names::Names;
use self::output::Output;
use self::requester::Requester;
use self::retry::Retrier;
use super::client::ProxyClient;
use super::console::note;
use super::error::CommandError;
use super::exec::outer;
use super::find::{self, Found};
use super::logging;
use super::signals::{self, Stop};
use crate::config::{self, Layers, Log};
use crate::server::Handler;

pub(super) async fn run(mut layers: Layers, flags: &ArgMatches) -> Result<(), CommandError> {
    // Bad usage is found before a login is spent on it.
    let job = Job::new(flags, &layers)?;
    for warning in parameters::warnings(&job.method(), &job.target) {
        note(format_args!("nadeo-proxy: warning: {warning}"));
    }

    find::keep_own_proxy_private(&mut layers);
    let _log = logging::start(&Log::new(&layers)?);
    let client = ProxyClient::new(&layers)?;
    let key = client.key.clone();
    let (proxy, found) = connect(client, &layers, &job).await?;
    if job.player_fields.is_some() {
        names::require_application(&found, &layers)?;
    }
    let output = Output::open(job.output.as_deref()).map_err(config::ConfigError)?;
    let downloads = Downloads::new(&layers, may_be_demo(&found));

    signals::survive_file_size_limit()?;
    let mut stop = Stop::listen()?;
    let requester = Requester::new(proxy, key);
    let outcome = carry_out(job, &requester, &downloads, output, &mut stop).await;
    // A renewal that is under way must be saved, unless the user insists.
    if let Found::Own(mut app) = found {
        tokio::select! {
            () = app.close() => {}
            () = stop.next() => {}
        }
    }
    outcome.map_err(CommandError::Failed)
}

/// The proxy that `exec` would use.
async fn connect(
    client: ProxyClient,
    layers: &Layers,
    job: &Job,
) -> Result<(Handler, Found), CommandError> {
    if outer::serves_the_tool(layers)? {
        // It shows its tool no status.
        return Ok((outer::service(), Found::Running(Box::default())));
    }
    let (proxy, found) = find::find_or_start(client, layers).await?;
    if let Found::Running(status) = &found {
        let mut unused = layers.clone();
        // It also bounds how long pages and names are asked for again.
        if job.pages.is_some() || job.player_fields.is_some() {
            unused.reset("max_wait");
        }
        find::check_running(status, &unused)?;
    }
    Ok((proxy, found))
}

/// Only a proxy's owner is told.
fn may_be_demo(found: &Found) -> bool {
    matches!(found, Found::Running(status) if status.demo || status.is_empty())
}

async fn carry_out(
    mut job: Job,
    requester: &Requester,
    downloads: &Downloads<'_>,
    mut output: Output,
    stop: &mut Stop,
) -> Result<(), String> {
    let retrier = Retrier::new(requester, job.max_wait, job.pages.is_some());
    let names = (job.player_fields.take()).map(|fields| Names::new(fields, &retrier));
    let Some(pages) = job.pages.take() else {
        let printing = answer::print(&job, requester, downloads, names, &mut output);
        unless_stopped(printing, stop).await?;
        return output.keep();
    };
    let mut export = Export::new(pages, names, job.is_csv, output);
    let outcome = unless_stopped(export.run(&retrier), stop).await;
    export.finish(outcome).await
}

async fn unless_stopped<T>(
    work: impl Future<Output = Result<T, String>>,
    stop: &mut Stop,
) -> Result<T, String> {
    tokio::select! {
        outcome = work => outcome,
        () = stop.next() => Err("stopped".into()),
    }
}
