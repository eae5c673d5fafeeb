//! Holds an answer to its schema. A validator's messages quote the answer, and its paths hold the
//! answer's keys, which can be players' IDs and names. Here each path is built from the schema.

use serde_json::Value;

use super::list;
use super::report::{Difference, kind_of};
use crate::support::openapi::resolve;

/// A field that the catalogue lacks is no difference, since Nadeo adds some.
pub(super) fn differences(schema: &Value, answer: &Value) -> Vec<Difference> {
    compare(schema, answer, "answer")
}

fn compare(schema: &Value, value: &Value, path: &str) -> Vec<Difference> {
    let schema = resolve(schema);
    if schema["x-empty-as-array"] == true && value.as_array().is_some_and(Vec::is_empty) {
        return Vec::new();
    }
    if let (true, Some(fields)) = (schema["x-array-as-object"] == true, value.as_object()) {
        return compare(schema, &fields.values().cloned().collect(), path);
    }
    if !takes_kind(schema, value) {
        return vec![Difference::new(
            path,
            &types(schema).join(" or "),
            kind_of(value),
        )];
    }
    let mut found: Vec<Difference> = list(&schema["allOf"])
        .flat_map(|part| compare(part, value, path))
        .collect();
    let fitting = choices(schema).filter(|choice| takes_kind(choice, value));
    let nearest = fitting.map(|choice| compare(choice, value, path));
    found.extend(nearest.min_by_key(Vec::len).unwrap_or_default());
    if schema["enum"].is_array() && !list(&schema["enum"]).any(|choice| choice == value) {
        let expected = format!("one of {}", schema["enum"]);
        found.push(Difference::new(path, &expected, "another value"));
    }
    match value {
        Value::Array(items) => {
            let path = format!("{path}[]");
            found.extend(
                items
                    .iter()
                    .flat_map(|it| compare(&schema["items"], it, &path)),
            );
        }
        Value::Object(_) => found.extend(compare_fields(schema, value, path)),
        _ => {}
    }
    found
}

fn compare_fields(schema: &Value, object: &Value, path: &str) -> Vec<Difference> {
    let required = list(&schema["required"]).filter_map(Value::as_str);
    let mut found: Vec<Difference> = required
        .filter(|name| object.get(name).is_none())
        .map(|name| Difference::new(&format!("{path}.{name}"), "this field", "none"))
        .collect();
    for (name, value) in object.as_object().into_iter().flatten() {
        found.extend(match schema["properties"].get(name) {
            Some(field) => compare(field, value, &format!("{path}.{name}")),
            None => compare(&schema["additionalProperties"], value, &format!("{path}.*")),
        });
    }
    found
}

fn takes_kind(schema: &Value, value: &Value) -> bool {
    let (types, kind) = (types(schema), kind_of(value));
    types.is_empty() || types.contains(&kind) || kind == "integer" && types.contains(&"number")
}

/// Empty if it takes any.
fn types(schema: &Value) -> Vec<&str> {
    let schema = resolve(schema);
    match &schema["type"] {
        Value::String(name) => vec![name],
        Value::Array(names) => names.iter().filter_map(Value::as_str).collect(),
        _ => choices(schema).flat_map(types).collect(),
    }
}

fn choices(schema: &Value) -> impl Iterator<Item = &Value> {
    list(&schema["anyOf"]).chain(list(&schema["oneOf"]))
}
