//! The command line: one file a command.

mod args;
mod cache;
mod check;
mod check_clients;
mod check_rules;
mod client;
mod completions;
mod console;
mod demo;
mod doctor;
mod error;
mod exec;
mod find;
mod get;
mod health;
mod init;
mod inspect;
mod logging;
mod other_account;
mod routes;
mod serve;
mod signals;
mod status;
mod typed_path;

use std::env;
use std::ffi::OsString;
use std::io::{IsTerminal, stdin};
use std::process::ExitCode;
use std::time::Duration;

use clap::ArgMatches;

use self::args::CommandName;
use self::console::{load_and_warn, note, say};
use self::error::CommandError;
use crate::catalogue;
use crate::config::Layers;

/// Under Wine, a thread that ends during the exit can change the exit status, so idle ones end
/// first. A DNS look-up that hangs holds up the exit for only this long.
const THREADS_WAIT: Duration = Duration::from_millis(100);

/// Runs the command that the process was started with.
#[must_use]
pub fn main() -> ExitCode {
    if let Some(code) = exec::become_tool() {
        return code;
    }
    let (command, matches) = args::parse();
    // One thread is thousands of times faster than Nadeo allows, and the cheapest a request.
    let outcome = match tokio::runtime::Builder::new_current_thread()
        .enable_all()
        // Under load, finishing the work in hand before looking for more saves some CPU.
        .event_interval(255)
        .build()
    {
        Ok(runtime) => {
            let outcome = runtime.block_on(run(command, &matches));
            runtime.shutdown_timeout(THREADS_WAIT);
            outcome.and_then(|code| console::check_output().map(|()| code))
        }
        Err(error) => Err(CommandError::Failed(format!("cannot start: {error}"))),
    };
    outcome.unwrap_or_else(|failure| {
        logging::report_failure(&failure);
        keep_window_open();
        ExitCode::from(if matches!(failure, CommandError::Usage(_)) {
            2
        } else {
            1
        })
    })
}

/// After a double-click the window closes with the process, and the message with it.
fn keep_window_open() {
    // cmd.exe sets `PROMPT`. PowerShell cannot be told from a double-click without unsafe code.
    let is_bare = env::args_os().len() == 1 && env::var_os("PROMPT").is_none();
    if cfg!(windows) && is_bare && stdin().is_terminal() {
        note("Press Enter to close.");
        let _ = stdin().read_line(&mut String::new());
    }
}

async fn run(command: CommandName, matches: &ArgMatches) -> Result<ExitCode, CommandError> {
    let input = args::input(matches)?;
    match command {
        CommandName::Cache => cache::clear(&load_and_warn(input)?).await?,
        CommandName::Check => check::run(Layers::load(input)?)?,
        CommandName::Completions => completions::run(matches),
        CommandName::Demo if matches.contains_id("command") => {
            return demo::run_tool(input, matches, tool(matches)).await;
        }
        CommandName::Demo => demo::serve(Layers::load(input)?, matches).await?,
        CommandName::Doctor => {
            return Ok(doctor::run(Layers::load(input), matches.get_flag("json")).await);
        }
        CommandName::Exec => {
            let is_low_priority = matches.get_flag("low-priority");
            return exec::run(load_and_warn(input)?, tool(matches), is_low_priority).await;
        }
        CommandName::Get => get::run(load_and_warn(input)?, matches).await?,
        CommandName::Health => {
            let wait = matches.get_one("wait").copied().unwrap_or_default();
            health::run(&load_and_warn(input)?, wait).await?;
        }
        CommandName::Init => init::run(input).await?,
        CommandName::Inspect => {
            inspect::run(matches.get_flag("json"), matches.contains_id("stray"))?
        }
        CommandName::Openapi => say(catalogue::OPENAPI.trim_end()),
        CommandName::Routes => routes::run(matches)?,
        CommandName::Status => {
            status::run(&load_and_warn(input)?, matches.get_flag("json")).await?
        }
        CommandName::Serve => serve::run(Layers::load(input)?).await?,
    }
    Ok(ExitCode::SUCCESS)
}

fn tool(matches: &ArgMatches) -> Vec<OsString> {
    let words = matches.get_many("command").into_iter().flatten();
    words.cloned().collect()
}
