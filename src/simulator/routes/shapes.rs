//! The fields and whole answers that never change, from `shapes.json`.

use std::sync::{Arc, LazyLock};

use axum::routing::any;
use axum::{Json, Router};
use serde_json::Value;

use crate::simulator::state::NadeoState;

static SHAPES: LazyLock<Value> = LazyLock::new(|| {
    serde_json::from_str(include_str!("shapes.json")).expect("the shapes are JSON")
});

/// Adds the fields of the named shape that `body` lacks.
pub(super) fn fill(shape: &str, mut body: Value) -> Value {
    let constant = SHAPES["fields"][shape]
        .as_object()
        .expect("the shape exists");
    if let Value::Object(fields) = &mut body {
        for (name, value) in constant {
            fields.entry(name).or_insert_with(|| value.clone());
        }
    }
    body
}

/// The routes of this API that always give the same answer.
pub(super) fn fixed(api: &str) -> Router<Arc<NadeoState>> {
    let answers = SHAPES["answers"][api].as_object().into_iter().flatten();
    answers.fold(Router::new(), |router, (path, body)| {
        router.route(path, any(move || async move { Json(body) }))
    })
}
