//! The catalogue as an outside tool reads it, with none of the proxy's code.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use jsonschema::Validator;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::json::text;

pub(crate) const TEXT: &str = include_str!("../../config/openapi.json");
pub(crate) static DOCUMENT: LazyLock<Value> = LazyLock::new(|| serde_json::from_str(TEXT).unwrap());

pub(crate) struct Documented {
    pub(crate) method: String,
    pub(crate) path: &'static str,
    pub(crate) object: &'static Value,
}

pub(crate) fn operations() -> impl Iterator<Item = Documented> {
    let paths = DOCUMENT["paths"].as_object().unwrap();
    paths.iter().flat_map(|(path, methods)| {
        let methods = methods.as_object().unwrap().iter();
        methods.map(|(method, object)| Documented {
            method: method.to_uppercase(),
            path,
            object,
        })
    })
}

/// What a `$ref` points to, or else the value itself.
pub(crate) fn resolve(value: &Value) -> &Value {
    match value["$ref"].as_str() {
        Some(reference) => resolve(DOCUMENT.pointer(&reference[1..]).expect(reference)),
        None => value,
    }
}

impl Documented {
    pub(crate) fn parameters(&self) -> impl Iterator<Item = &'static Value> {
        let listed = self.object["parameters"].as_array();
        listed.into_iter().flatten().map(resolve)
    }

    /// Null if it has none.
    pub(crate) fn answer_schema(&self) -> &'static Value {
        &self.object["responses"]["200"]["content"]["application/json"]["schema"]
    }

    /// Null if it takes no JSON.
    pub(crate) fn json_body(&self) -> &'static Value {
        &self.object["requestBody"]["content"]["application/json"]
    }

    /// With the examples of the parameters that a usual request has.
    pub(crate) fn example_target(&self) -> String {
        self.target_with(|it| it["required"] == true || it["x-usual"] == true)
    }

    /// With the examples of the parameters that are `chosen`.
    pub(crate) fn target_with(&self, chosen: impl Fn(&Value) -> bool) -> String {
        let (mut path, mut query) = (self.path.to_owned(), Vec::new());
        for parameter in self.parameters().filter(|it| chosen(it)) {
            let name = text(&parameter["name"]);
            let value = match &parameter["example"] {
                Value::Object(entries) => {
                    let pair = |(key, value)| format!("{name}[{key}]={value}");
                    query.extend(entries.iter().map(pair));
                    continue;
                }
                Value::Array(values) => text(&values[0]).to_owned(),
                Value::String(value) => value.clone(),
                value => value.to_string(),
            };
            if parameter["in"] == "path" {
                path = path.replace(&format!("{{{name}}}"), &value);
            } else {
                query.push(format!("{name}={value}"));
            }
        }
        format!("{path}?{}", query.join("&"))
    }
}

/// `line` is a target, or a method and a target. An operation with no schema takes any answer.
#[track_caller]
pub(crate) fn assert_fits(line: &str, answer: &Value) {
    let (method, target) = line.split_once(' ').unwrap_or(("GET", line));
    let path = target.split('?').next().unwrap();
    let schema = operation_at(method, path).answer_schema();
    if !schema.is_null() {
        assert_eq!(violations(schema, answer), [""; 0], "{line}");
    }
}

#[track_caller]
pub(crate) fn operation_at(method: &str, path: &str) -> Documented {
    operations()
        .filter(|it| it.method == method && is_instance(path, it.path))
        .min_by_key(|it| it.path.matches('{').count())
        .unwrap_or_else(|| panic!("the catalogue does not have {method} {path}"))
}

fn is_instance(path: &str, template: &str) -> bool {
    let (path, template) = (path.split_terminator('/'), template.split_terminator('/'));
    path.clone().count() == template.clone().count()
        && path
            .zip(template)
            .all(|(a, b)| a == b || b.starts_with('{'))
}

/// The catalogue allows more fields, since Nadeo adds some. Here a field that it lacks is a mistake.
pub(crate) fn violations(schema: &Value, value: &Value) -> Vec<String> {
    static VALIDATORS: LazyLock<Mutex<HashMap<String, Arc<Validator>>>> =
        LazyLock::new(Mutex::default);
    let compile = || Arc::new(jsonschema::draft202012::new(&closed(schema)).unwrap());
    let validator = Arc::clone(
        VALIDATORS
            .lock()
            .entry(schema.to_string())
            .or_insert_with(compile),
    );
    let errors = validator.iter_errors(value);
    errors
        .map(|error| format!("{}: {error:.300}", error.instance_path()))
        .collect()
}

/// The schema with its references and its marked exceptions filled in, and no room for more fields.
fn closed(schema: &Value) -> Value {
    let mut schema = with_closed_parts(schema);
    if schema["type"] == "object" {
        schema["unevaluatedProperties"] = json!(false);
    }
    if schema["x-empty-as-array"] == true {
        schema["type"] = json!(["object", "array"]);
        schema["maxItems"] = json!(0);
    }
    if schema["x-array-as-object"] == true {
        schema["type"] = json!(["array", "object"]);
        schema["additionalProperties"] = schema["items"].clone();
    }
    schema
}

fn with_closed_parts(schema: &Value) -> Value {
    let mut schema = resolve(schema).clone();
    for (keyword, part) in schema.as_object_mut().unwrap() {
        match (keyword.as_str(), part) {
            ("items" | "additionalProperties", part) => *part = closed(part),
            ("properties", Value::Object(parts)) => {
                parts.values_mut().for_each(|it| *it = closed(it))
            }
            ("anyOf" | "oneOf", Value::Array(parts)) => {
                parts.iter_mut().for_each(|it| *it = closed(it))
            }
            // A base must leave room for the fields that are added to it.
            ("allOf", Value::Array(parts)) => {
                parts.iter_mut().for_each(|it| *it = with_closed_parts(it))
            }
            _ => {}
        }
    }
    schema
}
