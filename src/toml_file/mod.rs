//! Reads the TOML files that people write. A mistake is told by its line, its field and its fix.
//! No message quotes a text that the file holds, since that may be a secret.

mod shape;
mod syntax;

use std::fmt::Display;
use std::time::Duration;

use serde::Deserialize;
use serde::de::{self, DeserializeOwned};
use toml::Spanned;
use toml::de::DeTable;

pub(crate) use shape::{explain_in_table, shown};
pub(crate) use syntax::{BACKSLASH, QUOTE_IT};

const A_DURATION: &str = r#"a duration in quotes, such as "30s" or "1h", or "0s" for none"#;
/// Far longer than any use, and short enough to add to a time.
const MAX_DURATION: Duration = Duration::from_secs(1 << 31);
pub(crate) const MONTHS: &str = "has a capital `M`, which means months; for minutes, write `m`";

/// Errors and warnings begin with "line N: ".
#[derive(Clone, PartialEq)]
pub(crate) struct WithWarnings<T> {
    pub(crate) contents: T,
    /// What is valid, and probably not what was meant.
    pub(crate) warnings: Vec<String>,
}

/// A field that holds a duration, such as `"30s"`.
#[derive(Clone, Copy)]
pub(crate) struct DurationField(pub(crate) Duration);

/// Reads a file into `T`. `heading` is an example of how its sections begin, such as `[[route]]`.
pub(crate) fn read<T: DeserializeOwned>(
    text: &str,
    heading: &str,
) -> Result<WithWarnings<T>, String> {
    let WithWarnings {
        contents: table,
        mut warnings,
    } = parse(text, Some(heading))?;
    let fields = shape::fields(table.get_ref());
    for field in &fields {
        if field.value.get_ref().as_str().is_some_and(has_months) {
            let warning = format!("{} {MONTHS}", shown(field.name));
            warnings.push(at(text, field.value.span().start, warning));
        }
    }
    let contents = T::deserialize(toml::Deserializer::from(table.clone())).map_err(|error| {
        let span = error.span().unwrap_or_default();
        let (offset, problem) = shape::explain_at(error.message(), &span, &fields, heading);
        at(text, offset, problem)
    })?;
    Ok(WithWarnings { contents, warnings })
}

/// The first step of [`read`], for a file whose fields are no struct's. A flat one has no `heading`.
pub(crate) fn parse<'a>(
    text: &'a str,
    heading: Option<&str>,
) -> Result<WithWarnings<Spanned<DeTable<'a>>>, String> {
    let table = DeTable::parse(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let line = text.lines().nth(line_at(text.as_bytes(), offset) - 1);
        let problem = syntax::explain(error.message(), line.unwrap_or_default(), heading);
        at(text, offset, problem)
    })?;
    let mut warnings = Vec::new();
    for field in shape::fields(table.get_ref()) {
        let span = field.value.span();
        let is_text = field.value.get_ref().is_str();
        if is_text && syntax::has_accidental_escape(&text[span.clone()]) {
            let warning = format!("{} {BACKSLASH}", shown(field.name));
            warnings.push(at(text, span.start, warning));
        }
    }
    Ok(WithWarnings {
        contents: table,
        warnings,
    })
}

/// Puts the line of this offset before a message.
pub(crate) fn at(text: &str, offset: usize, message: impl Display) -> String {
    format!("line {}: {message}", line_at(text.as_bytes(), offset))
}

/// Counts from 1.
pub(crate) fn line_at(text: &[u8], offset: usize) -> usize {
    text[..offset.min(text.len())]
        .split(|byte| *byte == b'\n')
        .count()
}

pub(crate) fn has_months(text: &str) -> bool {
    let mut units = text.split(|c: char| !c.is_ascii_alphabetic());
    units.any(|unit| unit == "M") && humantime::parse_duration(text).is_ok()
}

impl<'de> Deserialize<'de> for DurationField {
    fn deserialize<D: de::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(from)?;
        match value.as_str().map(humantime::parse_duration) {
            Some(Ok(span)) => Ok(Self(span.min(MAX_DURATION))),
            _ => Err(de::Error::invalid_value(
                de::Unexpected::Other("something else"),
                &A_DURATION,
            )),
        }
    }
}
