//! A JSON value as the type that a test expects it to have.

use serde_json::Value;

#[track_caller]
pub(crate) fn text(value: &Value) -> &str {
    value.as_str().expect("a string")
}

#[track_caller]
pub(crate) fn int(value: &Value) -> i64 {
    value.as_i64().expect("an integer")
}

#[track_caller]
pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().expect("an array")
}
