//! Warns of parameters that the catalogue lacks, since Nadeo ignores a misspelt one in silence.

use std::collections::BTreeSet;

use http::Method;

use super::terminal::printable;
use crate::catalogue::{self, Operation};
use crate::cli::typed_path::TypedPath;

/// The most edits that count as a typo.
const TYPO: usize = 2;

pub(super) fn warnings(method: &Method, target: &TypedPath) -> Vec<String> {
    let whole = target.path_and_query();
    let Some((path, query)) = whole.split_once('?') else {
        return Vec::new();
    };
    let mut at_path = catalogue::find(path).into_iter();
    let Some(operation) = at_path.find(|it| it.method == method && it.misfit(path).is_none())
    else {
        return Vec::new();
    };
    let known = in_query(operation);
    let pairs = form_urlencoded::parse(query.as_bytes());
    let given: BTreeSet<_> = pairs.map(|(name, _)| stem(&name).to_owned()).collect();
    let is_unknown = |name: &&String| known.iter().all(|known| stem(known) != *name);
    let unknown = given.iter().filter(is_unknown);
    unknown.map(|name| warning(name, &known)).collect()
}

fn in_query(operation: &Operation) -> Vec<&str> {
    let names = operation.parameters.iter().map(|it| it.name.as_str());
    let is_in_path = |name: &str| operation.path.contains(&format!("{{{name}}}"));
    names.filter(|name| !is_in_path(name)).collect()
}

/// `accountId[]` and `scores[UID]` go by what is before the bracket.
fn stem(name: &str) -> &str {
    name.split_once('[').map_or(name, |(stem, _)| stem)
}

fn warning(name: &str, known: &[&str]) -> String {
    let distance =
        |known: &&&str| strsim::osa_distance(&stem(known).to_lowercase(), &name.to_lowercase());
    let hint = match known.iter().min_by_key(distance) {
        Some(nearest) if distance(&nearest) <= TYPO => format!("did you mean `{nearest}`?"),
        Some(_) => format!("it has `{}`", known.join("`, `")),
        None => "it has no parameters".into(),
    };
    let name = printable(name.as_bytes());
    format!("`{name}` is sent, but the catalogue does not have it for this route; {hint}")
}
