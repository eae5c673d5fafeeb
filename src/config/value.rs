//! One setting's text, and where it came from.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use secrecy::{ExposeSecret, SecretString};

use super::error::ConfigError;
use super::table::{Key, SettingKind};
use super::text;
use crate::toml_file::BACKSLASH;

#[derive(Clone)]
pub(crate) enum SetBy {
    Default,
    File { path: PathBuf, line: usize },
    Variable,
    Flag,
}

#[derive(Clone)]
pub(crate) struct SettingValue {
    pub(crate) key: Key,
    text: SecretString,
    pub(super) origin: SetBy,
    /// What came through the pipe that this names, which can be read only once.
    piped: Arc<OnceLock<Result<String, String>>>,
}

impl SettingValue {
    pub(super) fn new(key: Key, text: impl Into<SecretString>, origin: SetBy) -> Self {
        Self {
            key,
            text: text.into(),
            origin,
            piped: Arc::default(),
        }
    }

    pub(crate) fn is_default(&self) -> bool {
        matches!(self.origin, SetBy::Default)
    }

    pub(crate) fn is_set(&self) -> bool {
        !self.text.expose_secret().is_empty()
    }

    /// Safe to print.
    pub(crate) fn shown(&self) -> String {
        let text = self.text.expose_secret();
        // A token or a URL's password in the wrong setting is a secret all the same.
        let hidden = self.key.kind() == SettingKind::Secret
            || text.contains("eyJ")
            || (text.contains("://") && text.contains('@') && !text.contains(' '));
        if hidden && self.is_set() {
            "********".into()
        } else {
            text.replace(char::is_control, "?")
        }
    }

    /// `check` gives what is wrong, as the end of a sentence that begins with the setting's name.
    pub(crate) fn parse<T, E: fmt::Display>(
        &self,
        check: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T, ConfigError> {
        check(self.text.expose_secret().trim()).map_err(|problem| self.error(problem))
    }

    pub(crate) fn optional<T, E: fmt::Display>(
        &self,
        check: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, ConfigError> {
        self.is_set().then(|| self.parse(check)).transpose()
    }

    pub(crate) fn list<T, E: fmt::Display>(
        &self,
        check: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Vec<T>, ConfigError> {
        self.parse(|text| {
            text.split(',')
                .map(str::trim)
                .filter(|item| !item.is_empty())
                .map(&check)
                .collect()
        })
    }

    pub(crate) fn path(&self) -> Option<PathBuf> {
        let text = self.is_set().then(|| self.text.expose_secret())?;
        let base = match &self.origin {
            SetBy::File { path, .. } => path.parent().unwrap_or(Path::new("")),
            _ => Path::new(""),
        };
        Some(text::path_from(base, text))
    }

    /// The text of the file that this names.
    pub(crate) fn file_text(&self) -> Result<Option<String>, ConfigError> {
        let text = self.path().map(|path| self.read(&path)).transpose();
        // What is meant as a secret's path may, by mistake, be the secret.
        let shown = self.shown();
        let name = if self.key.is_file && !shown.contains(['/', '\\']) {
            "its file"
        } else {
            &shown
        };
        text.map_err(|why| {
            self.error(format!(
                "cannot be used, because {name} cannot be read: {why}"
            ))
        })
    }

    fn read(&self, path: &Path) -> Result<String, String> {
        let is_pipe = || {
            path.metadata()
                .is_ok_and(|file| !file.is_file() && !file.is_dir())
        };
        if self.piped.get().is_some() || is_pipe() {
            return self.piped.get_or_init(|| text::read_file(path)).clone();
        }
        text::read_file(path)
    }

    /// Byte for byte, except for the line break that ends a file.
    pub(crate) fn secret(&self) -> Result<Option<SecretString>, ConfigError> {
        if !self.key.is_file {
            return Ok(self.is_set().then(|| self.text.clone()));
        }
        match self
            .file_text()?
            .as_deref()
            .map(|text| text.trim_end_matches('\n'))
        {
            Some("") => Err(self.error("names an empty file")),
            text => Ok(text.map(Into::into)),
        }
    }

    pub(crate) fn error(&self, problem: impl fmt::Display) -> ConfigError {
        let mut message = format!("{}: `{}` {problem}", self.source(), self.key.name());
        if self.is_quoted() {
            message.extend([". Its value ", text::QUOTED]);
        }
        let is_path_in_file =
            self.key.kind() == SettingKind::Path && matches!(self.origin, SetBy::File { .. });
        if is_path_in_file && self.text.expose_secret().contains(char::is_control) {
            message.extend([". Its value ", BACKSLASH]);
        }
        ConfigError(message)
    }

    pub(super) fn is_quoted(&self) -> bool {
        text::is_quoted(self.text.expose_secret())
    }

    pub(crate) fn source(&self) -> String {
        match &self.origin {
            SetBy::Default => "default".into(),
            SetBy::File { path, line } => format!("{}, line {line}", path.display()),
            SetBy::Variable => self.key.variable(),
            SetBy::Flag => format!("--{}", self.key.flag()),
        }
    }
}
