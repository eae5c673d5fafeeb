//! One method on one path, as the catalogue describes it.

use std::collections::BTreeMap;
use std::fmt;

use http::Method;
use serde::Deserialize;
use serde_json::Value;

#[derive(Debug)]
pub(crate) struct Operation {
    pub(crate) method: Method,
    /// A template, such as `/api/token/club/{clubId}`.
    pub(crate) path: String,
    /// Such as `getClub`. A generated client names its function after it.
    pub(crate) id: String,
    pub(crate) summary: String,
    /// What people search for that the summary does not say.
    pub(crate) keywords: Vec<String>,
    pub(crate) description: Option<String>,
    /// Such as `Leaderboards`.
    pub(crate) subject: String,
    pub(crate) deprecated: bool,
    /// Who may use it. Empty if it needs no account.
    pub(crate) accounts: Vec<AccountKind>,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) paging: Option<Paging>,
    /// A media type, and an example.
    pub(crate) body: Option<(String, Value)>,
    pub(crate) body_fields: Vec<BodyField>,
    /// The name of the answer's schema, such as `Club` or `Map[]`.
    pub(crate) answer_type: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum AccountKind {
    Service,
    /// A dedicated server's.
    Server,
    /// An OAuth application.
    Application,
    /// A player with an OAuth token of their own.
    Player,
}

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct Parameter {
    pub(crate) name: String,
    #[serde(rename = "in")]
    location: ParameterLocation,
    #[serde(default)]
    pub(crate) required: bool,
    pub(crate) description: String,
    pub(crate) schema: ParameterSchema,
    example: Option<Value>,
    #[serde(default, rename = "x-usual")]
    usual: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ParameterLocation {
    Path,
    Query,
}

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct ParameterSchema {
    /// An ID that Nadeo takes as a number or as text has no single type.
    #[serde(rename = "type", default = "number_or_text")]
    pub(crate) json_type: String,
    pub(super) format: Option<String>,
    #[serde(default, rename = "enum")]
    pub(crate) choices: Vec<String>,
    pub(crate) maximum: Option<u64>,
    #[serde(rename = "maxLength")]
    pub(crate) max_length: Option<u64>,
    pub(crate) default: Option<Value>,
}

#[derive(Debug)]
pub(crate) struct BodyField {
    pub(crate) name: String,
    pub(crate) required: bool,
    pub(crate) description: String,
    pub(crate) schema: ParameterSchema,
}

fn number_or_text() -> String {
    "integer or string".into()
}

/// `x-paging`. The file's `x-legend` explains each field.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) struct Paging {
    pub(crate) items: String,
    pub(crate) size: String,
    pub(crate) largest: u64,
    pub(crate) end: Option<u64>,
    pub(crate) search_end: Option<u64>,
    pub(crate) total: Option<String>,
    pub(crate) no_items: Option<NoItems>,
    #[serde(default)]
    pub(crate) needs: BTreeMap<String, String>,
    #[serde(default)]
    pub(crate) excludes: Vec<String>,
}

/// What a route is documented to give in place of an empty page.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub(crate) enum NoItems {
    #[serde(rename = "blank")]
    Blank,
    #[serde(rename = "404")]
    NotFound,
}

/// What lies between the slashes. A last slash makes no difference.
pub(super) fn segments(path: &str) -> impl Iterator<Item = &str> + Clone {
    path.split_terminator('/').skip(1)
}

/// A string with no quotes, and anything else as JSON.
pub(super) fn as_text(value: &Value) -> String {
    value.as_str().map_or(value.to_string(), str::to_owned)
}

pub(super) fn is_placeholder(segment: &str) -> bool {
    segment.starts_with('{')
}

pub(super) fn is_uuid(value: &str) -> bool {
    value.len() == 36 && value.chars().all(|c| c.is_ascii_hexdigit() || c == '-')
}

pub(super) fn is_map_uid(value: &str) -> bool {
    value.len() <= 27 && value.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

impl Operation {
    /// A `{name}` takes any segment here. [`Self::misfit`] looks at its form.
    pub(super) fn matches(&self, path: &str) -> bool {
        let (ours, theirs) = (segments(&self.path), segments(path));
        ours.clone().count() == theirs.clone().count()
            && ours
                .zip(theirs)
                .all(|(ours, theirs)| ours == theirs || is_placeholder(ours) && !theirs.is_empty())
    }

    /// The first parameter whose value in a matching `path` has the wrong form.
    pub(crate) fn misfit(&self, path: &str) -> Option<&Parameter> {
        for (ours, theirs) in segments(&self.path).zip(segments(path)) {
            if let Some(parameter) = self.parameter_at(ours)
                && !parameter.accepts(theirs)
            {
                return Some(parameter);
            }
        }
        None
    }

    /// The parameter that a segment of the template stands for.
    pub(super) fn parameter_at(&self, segment: &str) -> Option<&Parameter> {
        let name = segment.strip_prefix('{')?.strip_suffix('}')?;
        self.parameters
            .iter()
            .find(|it| it.location == ParameterLocation::Path && it.name == name)
    }

    /// A path and its usual query, which work in the demo.
    pub(crate) fn example_target(&self) -> String {
        let mut path = self.path.clone();
        let mut query = Vec::new();
        for parameter in self.parameters.iter().filter(|it| it.required || it.usual) {
            let name = &parameter.name;
            for value in parameter.examples() {
                match parameter.location {
                    ParameterLocation::Path => path = path.replace(&format!("{{{name}}}"), &value),
                    ParameterLocation::Query => query.push(format!("{name}={value}")),
                }
            }
        }
        if query.is_empty() {
            return path;
        }
        format!("{path}?{}", query.join("&"))
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.method, self.path)
    }
}

impl Parameter {
    /// Whether a segment of a path has this parameter's form. Its own `{name}` has.
    pub(super) fn accepts(&self, value: &str) -> bool {
        let schema = &self.schema;
        match schema.format.as_deref() {
            _ if is_placeholder(value) => value.trim_matches(['{', '}']) == self.name,
            Some("uuid") => is_uuid(value),
            Some("map-uid") => is_map_uid(value),
            _ if schema.json_type == "integer" => value.chars().all(|c| c.is_ascii_digit()),
            _ => schema.choices.is_empty() || schema.choices.iter().any(|choice| choice == value),
        }
    }

    /// As they are written in a URL. An array repeats its parameter.
    pub(crate) fn examples(&self) -> Vec<String> {
        match &self.example {
            Some(Value::Array(values)) => values.iter().map(as_text).collect(),
            other => other.iter().map(as_text).collect(),
        }
    }
}
