//! One setting's text, and where it came from.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use secrecy::{ExposeSecret, SecretString};

use super::error::Error;
use super::table::{Key, Kind};
use super::text;

#[derive(Clone)]
pub(crate) enum Origin {
    Default,
    File { path: PathBuf, line: usize },
    Variable,
    Flag,
}

#[derive(Clone)]
pub(crate) struct Value {
    pub(crate) key: Key,
    text: SecretString,
    pub(super) origin: Origin,
    /// What came through the pipe that this names, which can be read only once.
    piped: Arc<OnceLock<Result<String, String>>>,
}

impl Value {
    pub(super) fn new(key: Key, text: impl Into<SecretString>, origin: Origin) -> Self {
        Self {
            key,
            text: text.into(),
            origin,
            piped: Arc::default(),
        }
    }

    pub(crate) fn is_default(&self) -> bool {
        matches!(self.origin, Origin::Default)
    }

    pub(crate) fn is_set(&self) -> bool {
        !self.text.expose_secret().is_empty()
    }

    /// Safe to print.
    pub(crate) fn shown(&self) -> String {
        let text = self.text.expose_secret();
        // A token or a URL's password in the wrong setting is a secret all the same.
        let hidden = self.key.kind() == Kind::Secret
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
    ) -> Result<T, Error> {
        check(self.text.expose_secret().trim()).map_err(|problem| self.error(problem))
    }

    pub(crate) fn optional<T, E: fmt::Display>(
        &self,
        check: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Error> {
        self.is_set().then(|| self.parse(check)).transpose()
    }

    pub(crate) fn list<T, E: fmt::Display>(
        &self,
        check: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Vec<T>, Error> {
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
            Origin::File { path, .. } => path.parent().unwrap_or(Path::new("")),
            _ => Path::new(""),
        };
        let in_home = text.strip_prefix("~/").zip(etcetera::home_dir().ok());
        Some(in_home.map_or_else(|| base.join(text), |(rest, home)| home.join(rest)))
    }

    /// The text of the file that this names.
    pub(crate) fn file_text(&self) -> Result<Option<String>, Error> {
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
    pub(crate) fn secret(&self) -> Result<Option<SecretString>, Error> {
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

    pub(crate) fn error(&self, problem: impl fmt::Display) -> Error {
        let mut message = format!("{}: `{}` {problem}", self.source(), self.key.name());
        if self.is_quoted() {
            message.extend([". Its value ", text::QUOTED]);
        }
        Error(message)
    }

    pub(super) fn is_quoted(&self) -> bool {
        text::is_quoted(self.text.expose_secret())
    }

    pub(crate) fn source(&self) -> String {
        match &self.origin {
            Origin::Default => "default".into(),
            Origin::File { path, line } => format!("{}, line {line}", path.display()),
            Origin::Variable => self.key.variable(),
            Origin::Flag => format!("--{}", self.key.flag()),
        }
    }
}
