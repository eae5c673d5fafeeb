//! Checks the fields that the route table takes lifetimes from.

use serde_json::Value;

use super::reader::JsonBody;
use super::report::Finding;
use crate::nadeo::Route;
use crate::nadeo::lifetime::Ends;

/// An end in milliseconds is past this, and would never be reached.
const LAST_UNIX_SECOND: i64 = 100_000_000_000;
const DAY: i64 = 86_400;
const NO_RULE: &str = "no rule rests on it";

pub(super) fn countdown(route: &Route, months: &JsonBody) -> Result<(), Finding> {
    let terms = &route.terms;
    let field = match &terms.expires_in {
        Some(field) if terms.needs_expiry => &field.name,
        _ => return Err(Finding::not_checked(NO_RULE)),
    };
    let detail = match months.json[field].as_i64() {
        Some(-1) => return Err(Finding::not_checked("Nadeo names no next change just now")),
        // There is a new track every day. The second day is slack.
        Some(seconds) if (0..=2 * DAY).contains(&seconds) => return Ok(()),
        Some(_) => format!("`{field}` is not the seconds until the next track"),
        None => format!("`{field}` is missing, or is no whole number"),
    };
    Err(Finding::wrong_assumption(
        detail,
        &rule(route, "cache = \"0s\""),
    ))
}

pub(super) fn end(route: &Route, competitions: &JsonBody) -> Result<(), Finding> {
    if route.ends.is_empty() {
        return Err(Finding::not_checked(NO_RULE));
    }
    if competitions.json == Value::Array(Vec::new()) {
        return Err(Finding::not_checked("Nadeo lists none"));
    }
    let is_readable = |ends: &Ends| {
        let states = ends.states(&competitions.json, LAST_UNIX_SECOND, false);
        states.iter().any(|(_, has_ended)| *has_ended)
    };
    if !route.ends.iter().all(is_readable) {
        return Err(Finding::wrong_assumption(
            "none has an ID and an `endDate` in Unix seconds",
            &rule(route, "ends = []"),
        ));
    }
    Ok(())
}

pub(super) fn rule(route: &Route, field: &str) -> String {
    format!(
        "Add this rule to `routes_file`:\n  [[route]]\n  path = \"{}\"\n  {field}",
        route.template
    )
}
