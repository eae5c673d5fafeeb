//! Each setting's text and where it came from: a flag beats the environment, which beats the file.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;
use secrecy::{ExposeSecret, SecretString};

use super::table::{ENV_PREFIX, Key, Kind, SETTINGS};
use super::{Error, file, text};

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
    pub(super) text: SecretString,
    pub(super) origin: Origin,
}

/// What a process was started with.
#[derive(Default)]
pub(crate) struct Input {
    pub(crate) flags: Vec<(Key, String)>,
    pub(crate) config_flag: Option<PathBuf>,
    pub(crate) variables: Vec<(OsString, OsString)>,
    /// Read if it exists and no other file is named.
    pub(crate) default_file: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) struct Layers {
    values: HashMap<&'static str, Value>,
    pub(crate) file: Option<PathBuf>,
    pub(crate) warnings: Vec<String>,
}

pub(crate) fn default_file() -> Option<PathBuf> {
    Some(
        etcetera::base_strategy::choose_native_strategy()
            .ok()?
            .config_dir()
            .join("nadeo-proxy")
            .join("config.toml"),
    )
}

fn default_state_dir() -> Option<String> {
    let folders = etcetera::base_strategy::choose_native_strategy().ok()?;
    Some(
        folders
            .state_dir()
            .unwrap_or_else(|| folders.data_dir())
            .join("nadeo-proxy")
            .to_str()?
            .to_owned(),
    )
}

impl Layers {
    pub(crate) fn load(input: Input) -> Result<Self, Error> {
        let named = input
            .variables
            .iter()
            .find(|(name, value)| name == "NADEO_PROXY_CONFIG" && !value.is_empty());
        let file = input
            .config_flag
            .or(named.map(|(_, path)| path.into()))
            .or(input.default_file.filter(|path| path.exists()));
        let mut layers = Self {
            values: HashMap::new(),
            file,
            warnings: Vec::new(),
        };
        for setting in SETTINGS {
            layers.reset(setting.name);
        }
        if let Some(path) = layers.file.clone() {
            let text = text::read_file(&path).map_err(|why| {
                Error(format!(
                    "cannot read the settings file {}: {why}",
                    path.display()
                ))
            })?;
            layers.apply(file::parse(&path, &text)?)?;
        }
        let variables = layers.variables(&input.variables)?;
        layers.apply(variables)?;
        layers.apply(
            input
                .flags
                .into_iter()
                .map(|(key, text)| Value {
                    key,
                    text: text.into(),
                    origin: Origin::Flag,
                })
                .collect(),
        )?;
        Ok(layers)
    }

    fn variables(&mut self, variables: &[(OsString, OsString)]) -> Result<Vec<Value>, Error> {
        let mut values = Vec::new();
        for (variable, value) in variables.iter().filter(|(_, value)| !value.is_empty()) {
            let variable = variable.to_string_lossy();
            let Some(name) = variable.strip_prefix(ENV_PREFIX) else {
                continue;
            };
            // Kubernetes sets these two kinds for a Service named nadeo-proxy.
            let expected =
                name == "CONFIG" || name.starts_with("PORT") || name.starts_with("SERVICE_");
            if let Some(key) = Key::find(&name.to_ascii_lowercase()) {
                let text = value
                    .to_str()
                    .ok_or_else(|| Error(format!("{variable} is not valid UTF-8")))?;
                values.push(Value {
                    key,
                    text: text.into(),
                    origin: Origin::Variable,
                });
            } else if !expected {
                let hint =
                    Key::nearest(name).map(|key| format!("; did you mean {}?", key.variable()));
                self.warnings.push(format!(
                    "{} is not a setting and is ignored{}",
                    variable.escape_debug(),
                    hint.unwrap_or_default()
                ));
            }
        }
        Ok(values)
    }

    fn apply(&mut self, layer: Vec<Value>) -> Result<(), Error> {
        for value in &layer {
            if value.key.is_file
                && layer
                    .iter()
                    .any(|other| other.key.name() == value.key.setting.name)
            {
                return Err(value.error(format!(
                    "is set as well as `{}`; keep one of the two",
                    value.key.setting.name
                )));
            }
        }
        self.values.extend(
            layer
                .into_iter()
                .map(|value| (value.key.setting.name, value)),
        );
        Ok(())
    }

    pub(crate) fn get(&self, name: &str) -> &Value {
        &self.values[name]
    }

    /// The settings that were given as flags.
    pub(crate) fn flags(&self) -> impl Iterator<Item = &'static str> {
        SETTINGS
            .iter()
            .map(|setting| setting.name)
            .filter(|name| matches!(self.get(name).origin, Origin::Flag))
    }

    /// Back to the default.
    pub(crate) fn reset(&mut self, name: &str) {
        let default = SETTINGS
            .iter()
            .find(|setting| setting.name == name)
            .map(|setting| setting.default.to_owned());
        let text = if name == "state_dir" {
            default_state_dir()
        } else {
            default
        };
        self.set(name, &text.unwrap_or_default());
    }

    /// Replaces whatever the user set.
    pub(crate) fn set(&mut self, name: &str, text: &str) {
        if let Some(key) = Key::find(name) {
            self.values.insert(
                key.setting.name,
                Value {
                    key,
                    text: text.into(),
                    origin: Origin::Default,
                },
            );
        }
    }
}

impl Value {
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
        let text = self.path().map(|path| text::read_file(&path)).transpose();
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
        Error(format!(
            "{}: `{}` {problem}",
            self.source(),
            self.key.name()
        ))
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
