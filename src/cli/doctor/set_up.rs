//! The checks that need no request.

use std::path::Path;

use super::report::{Check, Finding, Report};
use crate::admin::report::Status;
use crate::cli::error::CommandError;
use crate::cli::serve;
use crate::config::{self, Config, Key};
use crate::state::private_file;

/// `running` is the status of the running proxy, if there is one.
pub(super) fn check(config: &Config, running: Option<&Status>, report: &mut Report) {
    if let Some(why) = running.and_then(|status| why_not_in_use(config, status)) {
        for check in [Check::Warnings, Check::Account, Check::StateFolder] {
            report.note::<()>(check, Err(Finding::not_checked(why)));
        }
        return;
    }
    report.note(Check::Warnings, warnings(config));
    report.note(Check::Account, account(config));
    report.note(Check::StateFolder, state_folder(config));
}

/// `None` if the running proxy may well have these settings.
fn why_not_in_use(config: &Config, running: &Status) -> Option<&'static str> {
    if running.demo {
        return Some(
            "the running proxy is a demo, which has no account or state folder; stop it to check yours",
        );
    }
    let why = "the running proxy has an account, and these settings have none; give `doctor` the proxy's own";
    config.credentials.is_empty().then_some(why)
}

/// The error may quote a value or a path, so only the setting's name is taken from it.
pub(super) fn bad_settings(error: &config::ConfigError) -> Finding {
    let detail = match error.0.split('`').skip(1).step_by(2).find_map(Key::find) {
        Some(key) => format!("there is a problem with `{}`", key.name()),
        None => "they cannot be read".into(),
    };
    Finding::fail(
        detail,
        "Run `nadeo-proxy check`, which says what is wrong and where.",
    )
}

pub(super) fn no_proxy(error: CommandError) -> Finding {
    match error {
        CommandError::Usage(error) => bad_settings(&error),
        CommandError::Failed(why) => Finding::fail(
            why,
            "Give `doctor` the same `listen` and `client_key` as the running proxy, or stop that proxy.",
        ),
    }
}

pub(super) fn can_listen(config: &Config) -> Result<(), Finding> {
    config
        .check_exposure()
        .map_err(|error| bad_settings(&error))?;
    serve::bind(config).map(drop).map_err(|_| {
        Finding::fail(
            "the address in `listen` is taken, or cannot be used",
            "Stop the program that holds it, or choose another address.",
        )
    })
}

fn warnings(config: &Config) -> Result<(), Finding> {
    match config.warnings().as_slice() {
        [] => Ok(()),
        warnings => Err(Finding::fail(
            "the proxy would run, but",
            warnings.join("\n"),
        )),
    }
}

fn account(config: &Config) -> Result<(), Finding> {
    if config.credentials.is_empty() {
        return Err(Finding::fail(
            "there is none",
            "Run `nadeo-proxy init`, or set `login` and `password` to those of a service account.",
        ));
    }
    Ok(())
}

fn state_folder(config: &Config) -> Result<(), Finding> {
    let Some(folder) = &config.state_dir else {
        return Err(Finding::not_checked(
            "there is none, so every start logs in",
        ));
    };
    let name = format!("doctor-{:x}.tmp", fastrand::u64(..));
    // A full disk still takes an empty file.
    let written = private_file::open(folder, &name)
        .and_then(|mut file| std::io::Write::write_all(&mut file, b"test"));
    let _ = std::fs::remove_file(folder.join(name));
    written.map_err(|error| {
        Finding::fail(
            error.kind().to_string(),
            "Set `state_dir` to a folder that this user can write. Until then every start logs in.",
        )
    })?;
    match unwritable_files(folder).as_slice() {
        [] => Ok(()),
        names => Err(Finding::fail(
            format!("this user cannot write {}", names.join(", ")),
            "Another user, most likely root, has made them. Give them back with `chown`, or delete them.",
        )),
    }
}

/// It asks without opening, since closing a file would end this process's SQLite locks on it.
#[cfg(unix)]
fn unwritable_files(folder: &Path) -> Vec<String> {
    use rustix::fs::{Access, access};
    let is_ours = |name: &str| {
        let endings = [".json", ".lock", ".key", ".pem", ".sqlite", "-wal", "-shm"];
        endings.iter().any(|ending| name.ends_with(ending))
    };
    let is_closed = |name: &str| {
        access(folder.join(name), Access::READ_OK | Access::WRITE_OK)
            == Err(rustix::io::Errno::ACCESS)
    };
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .filter(|name| is_ours(name) && is_closed(name))
        .collect();
    names.sort();
    names
}

/// Files have the permissions of their folder here.
#[cfg(not(unix))]
fn unwritable_files(_folder: &Path) -> Vec<String> {
    Vec::new()
}
