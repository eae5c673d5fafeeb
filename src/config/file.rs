//! The settings file. An error names the line and the key, and never quotes a value.

use std::path::Path;

use toml::de::DeValue;

use super::error::ConfigError;
use super::table::{Key, SettingKind};
use super::value::{SetBy, SettingValue};
use crate::toml_file::{self, QUOTE_IT, WithWarnings, line_at};

pub(crate) fn parse(
    path: &Path,
    text: &str,
) -> Result<WithWarnings<Vec<SettingValue>>, ConfigError> {
    let error = |problem: String| ConfigError(format!("{}, {problem}", path.display()));
    let table = toml_file::parse(text, None).map_err(error)?;

    let mut values = Vec::new();
    for (name, value) in table.contents.get_ref() {
        let line = line_at(text.as_bytes(), name.span().start);
        let error = |problem: String| error(format!("line {line}: {problem}"));
        let key = Key::find(name.get_ref())
            .ok_or_else(|| error(unknown(name.get_ref(), value.get_ref())))?;
        let text = as_text(key, value.get_ref())
            .map_err(|problem| error(format!("`{}` {problem}", key.name())))?;
        // An empty list overrides a default. Empty text is unset, like an empty variable.
        if !text.is_empty() || key.kind() == SettingKind::List {
            let path = path.to_owned();
            values.push(SettingValue::new(key, text, SetBy::File { path, line }));
        }
    }
    // They name no path, since `doctor` repeats them in a report that is to be shared.
    let warnings = table.warnings.iter();
    Ok(WithWarnings {
        contents: values,
        warnings: warnings
            .map(|warning| format!("the settings file, {warning}"))
            .collect(),
    })
}

fn unknown(name: &str, value: &DeValue<'_>) -> String {
    let shown = toml_file::shown(name);
    match Key::nearest(name) {
        _ if value.is_table() => {
            format!("{shown} starts a section, but the settings are one flat list; remove it")
        }
        Some(key) => format!("{shown} is not a setting; did you mean `{}`?", key.name()),
        None => format!("{shown} is not a setting; `nadeo-proxy --help` lists them"),
    }
}

fn as_text(key: Key, value: &DeValue<'_>) -> Result<String, String> {
    let takes_list = key.kind() == SettingKind::List || key.name() == "token";
    match (value, key.kind()) {
        (DeValue::String(text), _) => Ok(text.to_string()),
        (DeValue::Boolean(on), SettingKind::Switch) => Ok(on.to_string()),
        (DeValue::Integer(number), SettingKind::Number) if number.radix() == 10 => {
            Ok(number.as_str().to_owned())
        }
        (DeValue::Float(number), SettingKind::Number) => Ok(number.as_str().to_owned()),
        (DeValue::Array(items), _) if takes_list => {
            let items: Option<Vec<&str>> =
                items.iter().map(|item| item.get_ref().as_str()).collect();
            items
                .map(|items| items.join(","))
                .ok_or_else(|| format!("must be a list of texts. {QUOTE_IT}"))
        }
        (_, SettingKind::Switch) => Err("must be true or false".into()),
        _ => Err(format!(
            "must be text, not a TOML {}. {QUOTE_IT}",
            value.type_str()
        )),
    }
}
