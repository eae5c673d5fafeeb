//! The settings file. An error names the line and the key, and never quotes a value.

use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::error::Error;
use super::table::{Key, Kind};
use super::text::line_at;
use super::value::{Origin, Value};

const QUOTE_IT: &str = "Put text in single quotes, which keep every character as it is";

pub(crate) fn parse(path: &Path, text: &str) -> Result<Vec<Value>, Error> {
    let table = DeTable::parse(text).map_err(|error| syntax_error(path, text, &error))?;

    let mut values = Vec::new();
    for (name, value) in table.get_ref() {
        let line = line_at(text.as_bytes(), name.span().start);
        let key = Key::find(name.get_ref())
            .ok_or_else(|| error_at(path, line, &unknown(name.get_ref(), value.get_ref())))?;
        let text = as_text(key, value.get_ref())
            .map_err(|problem| error_at(path, line, &format!("`{}` {problem}", key.name())))?;
        // An empty list overrides a default. Empty text is unset, like an empty variable.
        if !text.is_empty() || key.kind() == Kind::List {
            values.push(Value::new(
                key,
                text,
                Origin::File {
                    path: path.to_owned(),
                    line,
                },
            ));
        }
    }
    Ok(values)
}

fn error_at(path: &Path, line: usize, problem: &str) -> Error {
    Error(format!("{}, line {line}: {problem}", path.display()))
}

fn syntax_error(path: &Path, text: &str, error: &toml::de::Error) -> Error {
    let line = line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
    let name = text
        .lines()
        .nth(line - 1)
        .and_then(|line| line.split(['=', ':']).next());
    let is_odd_space = |c: char| c.is_whitespace() && !c.is_ascii();
    let has_odd_space = text
        .lines()
        .nth(line - 1)
        .is_some_and(|line| line.contains(is_odd_space));
    let problem = match name.and_then(|name| Key::find(name.trim())) {
        Some(key) if error.message().contains("duplicate") => {
            format!("`{}` is set twice; keep one", key.name())
        }
        _ if has_odd_space => "this holds a no-break space or the like, as pasting from a web page leaves; type the line again".into(),
Some(key) => format!("`{0}` is not valid TOML. {QUOTE_IT}: {0} = '…'", key.name()),
        None => "this is not valid TOML. A line looks like: name = 'value'".into(),
    };
    error_at(path, line, &problem)
}

fn unknown(name: &str, value: &DeValue<'_>) -> String {
    let is_word = name.len() <= 30
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphabetic() || b"_-".contains(&byte));
    let shown = if is_word {
        format!("`{name}`")
    } else {
        "this key".into()
    };
    match Key::nearest(name) {
        _ if value.is_table() => {
            format!("{shown} starts a section, but the settings are one flat list; remove it")
        }
        Some(key) => format!("{shown} is not a setting; did you mean `{}`?", key.name()),
        None => format!("{shown} is not a setting; `nadeo-proxy --help` lists them"),
    }
}

fn as_text(key: Key, value: &DeValue<'_>) -> Result<String, String> {
    let takes_list = key.kind() == Kind::List || key.name() == "token";
    match (value, key.kind()) {
        (DeValue::String(text), _) => Ok(text.to_string()),
        (DeValue::Boolean(on), Kind::Switch) => Ok(on.to_string()),
        (DeValue::Integer(number), Kind::Number) if number.radix() == 10 => {
            Ok(number.as_str().to_owned())
        }
        (DeValue::Float(number), Kind::Number) => Ok(number.as_str().to_owned()),
        (DeValue::Array(items), _) if takes_list => {
            let items: Option<Vec<&str>> =
                items.iter().map(|item| item.get_ref().as_str()).collect();
            items
                .map(|items| items.join(","))
                .ok_or_else(|| format!("must be a list of texts. {QUOTE_IT}"))
        }
        (_, Kind::Switch) => Err("must be true or false".into()),
        _ => Err(format!(
            "must be text, not a TOML {}. {QUOTE_IT}",
            value.type_str()
        )),
    }
}
