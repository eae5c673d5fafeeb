//! `nadeo-proxy init`: asks for an account, tries it, and writes the settings file.

mod prompt;
mod questions;
mod settings_file;

use std::io::{IsTerminal, stderr, stdin};
use std::path::{Path, PathBuf};

use super::console::{note, say};
use super::error::CommandError;
use crate::config::{self, Config, Input, Layers};
use prompt::unsaved;
use questions::Answers;
use settings_file::SettingsFile;

const FILE_VARIABLE: &str = "NADEO_PROXY_CONFIG";

const NO_TERMINAL: &str = "\
`init` asks questions, and needs a terminal. Without one, set these variables instead:
  NADEO_PROXY_LOGIN and NADEO_PROXY_PASSWORD, from https://www.trackmania.com/player/service-account
  NADEO_PROXY_USER_AGENT, such as \"my-bot / me / me@example.org\"
  NADEO_PROXY_OAUTH_CLIENT_ID and NADEO_PROXY_OAUTH_CLIENT_SECRET, for display names only, from https://api.trackmania.com";

/// Settings that are reset before the answers are tried.
const IGNORED: [&str; 7] = [
    "login",
    "password",
    "token",
    "user_agent",
    "oauth_client_id",
    "oauth_client_secret",
    "intercept",
];

pub(super) async fn run(input: Input) -> Result<(), CommandError> {
    if !stdin().is_terminal() || !stderr().is_terminal() {
        return Err(config::ConfigError(NO_TERMINAL.into()).into());
    }
    let named = input.config_flag.clone().or(file_from_variable(&input));
    let path = named.or(input.default_file.clone()).ok_or_else(|| {
        config::ConfigError("there is no home folder, so name a settings file with --config".into())
    })?;
    let mut file = SettingsFile::new(&path)?;
    let layers = settings_for_trial(&input, &mut file)?;

    let answers = questions::ask(layers).await?;
    for (name, text) in &answers {
        file.set(name, text);
    }
    file.save()?;

    say(format_args!("\nSaved {}", file.path.display()));
    warn_of_overrides(&load(&input, Some(&file.path))?, &answers);
    say(format_args!(
        "Start the proxy with:\n  {}",
        next_command(&input, &file.path)
    ));
    Ok(())
}

fn file_from_variable(input: &Input) -> Option<PathBuf> {
    let mut variables = input.variables.iter();
    let found = variables.find(|(name, path)| name == FILE_VARIABLE && !path.is_empty());
    found.map(|(_, path)| path.into())
}

/// The flags and variables, over this file or none.
fn load(input: &Input, file: Option<&Path>) -> Result<Layers, config::ConfigError> {
    let mut variables = input.variables.clone();
    variables.retain(|(name, _)| name != FILE_VARIABLE);
    Layers::load(Input {
        flags: input.flags.clone(),
        config_flag: file.map(Path::to_owned),
        variables,
        default_file: None,
    })
}

/// The settings to try the answers with. Asks first if there is a file to overwrite.
fn settings_for_trial(input: &Input, file: &mut SettingsFile) -> Result<Layers, CommandError> {
    let checked = |file: Option<&Path>| {
        let mut layers = load(input, file)?;
        IGNORED.iter().for_each(|name| layers.reset(name));
        Config::new(layers).map(|config| config.layers)
    };
    if !file.path.exists() {
        return Ok(checked(None)?);
    }
    let kept = checked(Some(&file.path)).and_then(|layers| file.read().map(|()| layers));
    let path = file.path.display();
    let (layers, question) = match kept {
        Ok(layers) => {
            note(format_args!("{path} exists."));
            (layers, "Replace its account, and keep its other settings?")
        }
        Err(why) => {
            // If this fails too, the fault is not the file's.
            let layers = checked(None)?;
            note(format_args!("{path} exists, but cannot be used: {why}"));
            file.mark_damaged()?;
            (layers, "Set it aside, and write a new one?")
        }
    };
    file.may_replace = prompt::confirm(question, false)?;
    if !file.may_replace {
        return Err(unsaved("the file is to stay as it is"));
    }
    Ok(layers)
}

fn warn_of_overrides(layers: &Layers, answers: &Answers) {
    for (name, _) in answers {
        let value = layers.get(name);
        let variable = value.key.variable();
        if value.source() == variable {
            note(format_args!(
                "warning: {variable} is set, and beats the `{name}` that was saved. Unset it."
            ));
        }
    }
    let token = layers.get("token");
    if token.is_set() {
        note(format_args!(
            "warning: `token` is set ({}), and is used before the login. Remove it to use only this account.",
            token.source()
        ));
    }
}

fn next_command(input: &Input, file: &Path) -> String {
    // A variable may not outlive this command, so a file that it names is spelt out too.
    let is_found = input.default_file.as_deref() == Some(file)
        && file_from_variable(input).is_none_or(|named| named == file);
    let mut words = vec!["nadeo-proxy".to_owned()];
    if !is_found {
        words.extend(["--config".into(), quote(&file.display().to_string())]);
    }
    // The account was tried with these, and may not work without them.
    let flags = input.flags.iter();
    for (key, value) in flags.filter(|(key, _)| !IGNORED.contains(&key.setting.name)) {
        words.push(format!("--{} {}", key.flag(), quote(value)));
    }
    words.join(" ")
}

/// For a Unix shell, or PowerShell.
fn quote(word: &str) -> String {
    let (plain, quote) = if cfg!(windows) {
        ("/\\:._-", "''")
    } else {
        ("/:._-", r"'\''")
    };
    if word
        .chars()
        .all(|c| c.is_alphanumeric() || plain.contains(c))
    {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', quote))
    }
}
