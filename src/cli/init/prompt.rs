//! Plain line prompts, which work the same in every shell.

use std::fmt::Display;
use std::io::{self, Write};

use secrecy::SecretString;

use crate::cli::console::note;
use crate::cli::error::CommandError;

/// The answer without the space around it. It may be empty.
pub(super) fn line(question: &str) -> Result<String, CommandError> {
    loop {
        let _ = write!(io::stderr(), "{question}: ");
        let mut answer = String::new();
        match io::stdin().read_line(&mut answer) {
            Ok(0) => return Err(stopped(&io::ErrorKind::UnexpectedEof.into())),
            Ok(_) => return Ok(answer.trim().to_owned()),
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                note("That is not UTF-8. Check the terminal's encoding.");
            }
            Err(error) => return Err(stopped(&error)),
        }
    }
}

/// Asks until there is an answer. Enter alone gives `default`, if there is one.
pub(super) fn required(question: &str, default: Option<&str>) -> Result<String, CommandError> {
    loop {
        let answer = match default {
            Some(default) => line(&format!("{question} [{default}]"))?,
            None => line(question)?,
        };
        if !answer.is_empty() {
            return Ok(answer);
        }
        if let Some(default) = default {
            return Ok(default.to_owned());
        }
    }
}

/// Not echoed, and not trimmed.
pub(super) fn secret(question: &str) -> Result<SecretString, CommandError> {
    loop {
        let answer = rpassword::prompt_password(format!("{question} (not shown): "))
            .map_err(|error| stopped(&error))?;
        if !answer.is_empty() {
            return Ok(answer.into());
        }
    }
}

pub(super) fn confirm(question: &str, default: bool) -> Result<bool, CommandError> {
    let choices = if default { "Y/n" } else { "y/N" };
    loop {
        let answer = line(&format!("{question} [{choices}]"))?;
        match answer.to_lowercase().as_str() {
            "" => return Ok(default),
            "y" | "yes" => return Ok(true),
            "n" | "no" => return Ok(false),
            _ => note("Answer y or n."),
        }
    }
}

fn stopped(error: &io::Error) -> CommandError {
    // Ends the prompt's line.
    note("");
    unsaved(match error.kind() {
        io::ErrorKind::UnexpectedEof => "the input ended".into(),
        io::ErrorKind::Interrupted => "interrupted".into(),
        _ => format!("cannot read from the terminal ({error})"),
    })
}

/// The error for questions that ended with nothing to save.
pub(super) fn unsaved(why: impl Display) -> CommandError {
    CommandError::Failed(format!("{why}, so no settings were written"))
}
