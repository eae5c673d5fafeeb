//! The command line: one file a command.

mod args;
mod cache;
mod check;
mod client;
mod completions;
mod demo;
mod doctor;
mod exec;
mod find;
mod health;
mod init;
mod inspect;
mod logging;
mod serve;
mod signals;
mod status;

use std::env;
use std::ffi::OsString;
use std::fmt::Display;
use std::io::{IsTerminal, Write, stdin};
use std::process::ExitCode;

use clap::ArgMatches;

use crate::app::AppError as CommandError;
use crate::config::{Input, Layers};

/// Runs the command that the process was started with.
#[must_use]
pub fn main() -> ExitCode {
    if let Some(code) = exec::become_tool() {
        return code;
    }
    let matches = args::command().get_matches();
    // One thread is thousands of times faster than Nadeo allows, and the cheapest a request.
    let outcome = match tokio::runtime::Builder::new_current_thread()
        .enable_all()
        // Under load, finishing the work in hand before looking for more saves some CPU.
        .event_interval(255)
        .build()
    {
        Ok(runtime) => {
            let outcome = runtime.block_on(run(&matches));
            // A DNS look-up that hangs must not hold up the exit.
            runtime.shutdown_background();
            outcome
        }
        Err(error) => Err(CommandError::Failed(format!("cannot start: {error}"))),
    };
    outcome.unwrap_or_else(|failure| {
        note(format_args!("nadeo-proxy: {failure}"));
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

async fn run(matches: &ArgMatches) -> Result<ExitCode, CommandError> {
    let (name, matches) = matches.subcommand().unwrap_or(("serve", matches));
    let input = args::input(matches)?;
    match name {
        "cache" => cache::clear(&load_and_warn(input)?).await?,
        "check" => check::run(Layers::load(input)?)?,
        "completions" => completions::run(matches),
        "demo" if matches.contains_id("command") => {
            return demo::run_tool(input, matches.get_flag("any_id"), tool(matches)).await;
        }
        "demo" => demo::serve(Layers::load(input)?, matches.get_flag("any_id")).await?,
        "doctor" => return Ok(doctor::run(Layers::load(input), matches.get_flag("json")).await),
        "exec" => return exec::run(load_and_warn(input)?, tool(matches)).await,
        "health" => {
            let wait = matches.get_one("wait").copied().unwrap_or_default();
            health::run(&load_and_warn(input)?, wait).await?;
        }
        "init" => init::run(input).await?,
        "inspect" => inspect::run(matches.get_flag("json"), matches.contains_id("stray"))?,
        "status" => status::run(&load_and_warn(input)?, matches.get_flag("json")).await?,
        _ => serve::run(Layers::load(input)?).await?,
    }
    Ok(ExitCode::SUCCESS)
}

fn tool(matches: &ArgMatches) -> Vec<OsString> {
    let words = matches.get_many("command").into_iter().flatten();
    words.cloned().collect()
}

/// For a command that has no log or report of its own in which to show the settings' warnings.
fn load_and_warn(input: Input) -> Result<Layers, CommandError> {
    let mut layers = Layers::load(input)?;
    for warning in layers.warnings.drain(..) {
        note(format_args!("nadeo-proxy: warning: {warning}"));
    }
    Ok(layers)
}

/// To standard output. Unlike `println!`, it survives a closed pipe.
fn say(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// To standard error, outside the log.
fn note(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// Rows as aligned columns. Control characters are masked, since callers' text may be among them.
fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter(|row| column + 1 < row.len())
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        let cells = row.iter().enumerate().map(|(column, cell)| {
            format!("{:1$}", cell.replace(char::is_control, "?"), width(column))
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
