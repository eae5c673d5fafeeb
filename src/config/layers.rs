//! Each setting's text and where it came from: a flag beats the environment, which beats the file.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::PathBuf;

use etcetera::BaseStrategy;
use secrecy::SecretString;

use super::error::ConfigError;
use super::table::{ENV_PREFIX, Key, SETTINGS};
use super::value::{SetBy, SettingValue};
use super::{file, text};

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
    values: HashMap<&'static str, SettingValue>,
    pub(crate) file: Option<PathBuf>,
    pub(crate) warnings: Vec<String>,
    pub(super) https_proxy: Option<SecretString>,
    pub(super) all_proxy: Option<SecretString>,
    pub(super) no_proxy: String,
}

pub(crate) fn default_file() -> Option<PathBuf> {
    let folders = etcetera::base_strategy::choose_native_strategy().ok()?;
    Some(folders.config_dir().join("nadeo-proxy").join("config.toml"))
}

fn default_state_dir() -> Option<String> {
    let folders = etcetera::base_strategy::choose_native_strategy().ok()?;
    let base = folders.state_dir().unwrap_or_else(|| folders.data_dir());
    base.join("nadeo-proxy").to_str().map(str::to_owned)
}

/// `docker --env-file` and a shell's `source` keep the CR of a file that was saved on Windows.
fn drop_line_end(value: &mut OsString) {
    if let Some(text) = value.to_str() {
        *value = text.trim_end_matches(['\r', '\n']).into();
    }
}

fn either_case<'a>(variables: &'a [(OsString, OsString)], upper: &str) -> Option<&'a str> {
    let set = variables
        .iter()
        .filter(|(name, value)| name.eq_ignore_ascii_case(upper) && !value.is_empty());
    let (_, value) = set.min_by_key(|(name, _)| name != upper)?;
    value.to_str()
}

impl Layers {
    pub(crate) fn load(mut input: Input) -> Result<Self, ConfigError> {
        for (_, value) in &mut input.variables {
            drop_line_end(value);
        }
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
            https_proxy: either_case(&input.variables, "HTTPS_PROXY").map(Into::into),
            all_proxy: either_case(&input.variables, "ALL_PROXY").map(Into::into),
            no_proxy: either_case(&input.variables, "NO_PROXY")
                .unwrap_or_default()
                .into(),
        };
        for setting in SETTINGS {
            layers.reset(setting.name);
        }
        if let Some(path) = layers.file.clone() {
            let text = text::read_file(&path).map_err(|why| {
                ConfigError(format!(
                    "cannot read the settings file {}: {why}",
                    path.display()
                ))
            })?;
            let parsed = file::parse(&path, &text)?;
            layers.warnings = parsed.warnings;
            layers.apply(parsed.contents)?;
        }
        let variables = layers.variables(&input.variables)?;
        layers.apply(variables)?;
        let flags = input
            .flags
            .into_iter()
            .map(|(key, text)| SettingValue::new(key, text, SetBy::Flag));
        layers.apply(flags.collect())?;
        Ok(layers)
    }

    fn variables(
        &mut self,
        variables: &[(OsString, OsString)],
    ) -> Result<Vec<SettingValue>, ConfigError> {
        let mut values = Vec::new();
        for (variable, value) in variables.iter().filter(|(_, value)| !value.is_empty()) {
            let variable = variable.to_string_lossy();
            let Some(name) = variable.strip_prefix(ENV_PREFIX) else {
                continue;
            };
            // Kubernetes sets these for a Service named nadeo-proxy.
            let is_from_kubernetes = name.starts_with("PORT_")
                || name.starts_with("SERVICE_")
                || (name == "PORT" && value.to_string_lossy().contains("://"));
            if let Some(key) = Key::find(&name.to_ascii_lowercase()) {
                let text = value
                    .to_str()
                    .ok_or_else(|| ConfigError(format!("{variable} is not valid UTF-8")))?;
                values.push(SettingValue::new(key, text, SetBy::Variable));
            } else if name != "CONFIG" && !is_from_kubernetes {
                let hint = Key::nearest(name)
                    .map(|key| format!("; did you mean {} (`{}`)?", key.variable(), key.name()));
                self.warnings.push(format!(
                    "{} is not a setting and is ignored{}",
                    variable.escape_debug(),
                    hint.unwrap_or_default()
                ));
            }
        }
        Ok(values)
    }

    fn apply(&mut self, layer: Vec<SettingValue>) -> Result<(), ConfigError> {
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

    pub(crate) fn get(&self, name: &str) -> &SettingValue {
        &self.values[name]
    }

    /// The settings that were given as flags.
    pub(crate) fn flags(&self) -> impl Iterator<Item = &'static str> {
        SETTINGS
            .iter()
            .map(|setting| setting.name)
            .filter(|name| matches!(self.get(name).origin, SetBy::Flag))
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
                SettingValue::new(key, text, SetBy::Default),
            );
        }
    }
}
