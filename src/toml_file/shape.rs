//! What is wrong with valid TOML that has the wrong fields or types. serde tells that only in words.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// How alike two names must be for one to be offered in place of the other.
const MIN_LIKENESS: f64 = 0.8;
/// How serde begins to name a type, and how people know it.
const TYPES: [(&str, &str); 10] = [
    ("a string", "text in quotes"),
    ("a boolean", "true or false"),
    ("a sequence", "a list, in square brackets"),
    ("a map", TABLE),
    ("struct ", TABLE),
    ("internally tagged ", TABLE),
    ("usize", "a whole number, with no quotes"),
    ("a nonzero ", "a whole number above zero, with no quotes"),
    ("f64", "a number, with no quotes"),
    ("string or table", "text in quotes"),
];
const TABLE: &str = "a table, such as { name = 'value' }";

/// A name and its value, at any depth. Each item of a list is one too, under the list's name.
pub(super) struct NamedValue<'a> {
    pub(super) name: &'a str,
    name_span: Range<usize>,
    pub(super) value: &'a Spanned<DeValue<'a>>,
    is_top_level: bool,
}

/// In the order of the file.
pub(super) fn fields<'a>(table: &'a DeTable<'a>) -> Vec<NamedValue<'a>> {
    let of_table = |table: &'a DeTable<'a>, is_top_level| {
        table.iter().map(move |(name, value)| NamedValue {
            name: name.get_ref(),
            name_span: name.span(),
            value,
            is_top_level,
        })
    };
    let mut left: Vec<_> = of_table(table, true).collect();
    let mut fields = Vec::new();
    while let Some(field) = left.pop() {
        match field.value.get_ref() {
            DeValue::Table(table) => left.extend(of_table(table, false)),
            DeValue::Array(items) => left.extend(items.iter().map(|value| NamedValue {
                name: field.name,
                name_span: field.name_span.clone(),
                value,
                is_top_level: false,
            })),
            _ => {}
        }
        fields.push(field);
    }
    fields.sort_by_key(|field| field.value.span().start);
    fields
}

/// serde's `message` about the name or the value at `span`, and the offset at which to mend it.
pub(super) fn explain_at(
    message: &str,
    span: &Range<usize>,
    fields: &[NamedValue<'_>],
    heading: &str,
) -> (usize, String) {
    let is_there =
        |field: &&NamedValue<'_>| field.name_span == *span || field.value.span() == *span;
    let Some(field) = fields.iter().find(is_there) else {
        return (span.start, explain(message, "this"));
    };
    if field.lacks_heading() {
        let first = fields.iter().find(|field| field.lacks_heading());
        let first = first.unwrap_or(field);
        let name = shown(first.name);
        let problem =
            format!("{name} is outside any section; put a heading such as {heading} above it");
        return (first.name_span.start, problem);
    }
    let name = shown(field.name);
    let is_table = field.value.get_ref().is_table();
    if field.is_top_level && is_table && message.ends_with("expected a sequence") {
        let problem = format!("{name} needs two brackets on each side, as in {heading}");
        return (span.start, problem);
    }
    (span.start, explain(message, &name))
}

impl NamedValue<'_> {
    fn lacks_heading(&self) -> bool {
        let is_section = match self.value.get_ref() {
            DeValue::Array(items) => items.iter().any(|item| item.get_ref().is_table()),
            value => value.is_table(),
        };
        self.is_top_level && !is_section
    }
}

/// For a table that is read into its type in a second step, and so has no lines any more.
pub(crate) fn explain_in_table(error: &toml::de::Error) -> String {
    // The error's text ends with "in `field`", if it is about one.
    let text = error.to_string();
    let last_line = text.lines().last().unwrap_or_default();
    let subject = match last_line.strip_prefix("in `") {
        Some(field) => shown(field.trim_end_matches('`')),
        None => "it".into(),
    };
    explain(error.message(), &subject)
}

/// serde's `message` about `subject`, without the value that it quotes.
fn explain(message: &str, subject: &str) -> String {
    // The expected names follow the last "expected", since a value may hold that word too.
    let (found, expected) = message.rsplit_once(", expected ").unwrap_or((message, ""));
    let name = found.split('`').nth(1).unwrap_or_default();
    if found.starts_with("missing field") {
        format!("`{name}` is missing from {subject}; add it")
    } else if found.starts_with("unknown field") {
        let field = if is_name(name) {
            format!("unknown field `{name}`")
        } else {
            "unknown field".into()
        };
        format!("{field}; {}", offer(name, expected))
    } else if found.starts_with("unknown variant") && is_name(name) {
        format!("unknown variant `{name}`; {}", offer(name, expected))
    } else if !expected.is_empty() {
        let plain = TYPES.iter().find(|(start, _)| expected.starts_with(start));
        let expected = plain.map_or(expected, |(_, plain)| plain);
        format!("{subject} must be {expected}")
    } else {
        format!("{subject} has the wrong form ({message})")
    }
}

/// The nearest of the `expected` names, or else all of them.
fn offer(name: &str, expected: &str) -> String {
    let likeness = |known: &str| strsim::jaro_winkler(known, &name.to_ascii_lowercase());
    let known = expected.split('`').skip(1).step_by(2);
    match known.max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) > MIN_LIKENESS => format!("did you mean `{nearest}`?"),
        Some(_) => format!("use {expected}"),
        None => "remove it".into(),
    }
}

/// A field's name for a message, unless it may be a secret in the wrong place.
pub(crate) fn shown(name: &str) -> String {
    if is_name(name) {
        format!("`{name}`")
    } else {
        "this key".into()
    }
}

pub(super) fn is_name(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphabetic() || b"_-.".contains(&byte);
    (1..=30).contains(&text.len()) && text.bytes().all(is_allowed)
}
