//! What the run found. It is to be pasted in public, so it is made only of the catalogue's words,
//! this test's own, and statuses. Nothing from an answer gets into it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde_json::Value;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Difference {
    /// A field, or what was asked.
    pub(super) subject: String,
    pub(super) expected: String,
    pub(super) came: String,
}

impl Difference {
    pub(super) fn new(subject: &str, expected: &str, came: &str) -> Self {
        Self {
            subject: subject.to_owned(),
            expected: expected.to_owned(),
            came: came.to_owned(),
        }
    }
}

#[derive(Default)]
pub(super) struct Report {
    pub(super) requests: usize,
    /// The routes whose answers were held to the catalogue.
    pub(super) read: BTreeSet<String>,
    /// How many facts were checked.
    pub(super) facts: usize,
    /// Each with its route.
    pub(super) differences: BTreeSet<(String, Difference)>,
    /// For each reason, what was not checked.
    pub(super) unchecked: BTreeMap<String, BTreeSet<String>>,
    /// Whether a failure of the proxy or of a whole API kept something from being checked.
    pub(super) is_cut_short: bool,
}

impl Report {
    pub(super) fn skip(&mut self, what: &str, why: &str) {
        let skipped = self.unchecked.entry(why.to_owned()).or_default();
        skipped.insert(what.to_owned());
    }

    pub(super) fn passes(&self) -> bool {
        self.differences.is_empty() && !self.is_cut_short
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let version = env!("CARGO_PKG_VERSION");
        writeln!(out, "\nThe contract test of nadeo-proxy {version}")?;
        writeln!(
            out,
            "It read {} routes and checked {} facts, in {} requests.",
            self.read.len(),
            self.facts,
            self.requests
        )?;
        writeln!(out, "\nDifferences: {}", self.differences.len())?;
        for (route, it) in &self.differences {
            let (subject, expected, came) = (&it.subject, &it.expected, &it.came);
            writeln!(out, "  {route}: {subject}: expected {expected}, got {came}")?;
        }
        for (why, skipped) in &self.unchecked {
            writeln!(out, "\nNot checked, because {why}:")?;
            for what in skipped {
                writeln!(out, "  {what}")?;
            }
        }
        if self.is_cut_short {
            writeln!(
                out,
                "\nThe run is not complete. Check CONTRACT_URL and CONTRACT_KEY, run `nadeo-proxy doctor`, and try again."
            )?;
        }
        writeln!(
            out,
            "\nThis report holds no ID, name or other value, so it is safe to paste."
        )
    }
}

pub(super) fn kind_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}
