//! As much of a schema as gives its name, and the fields of a request's body.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::document::component_name;
use super::operation::{BodyField, ParameterSchema, as_text};
use crate::ordered_map::OrderedMap;

pub(super) type Schemas = BTreeMap<String, Schema>;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Schema {
    #[serde(rename = "$ref")]
    reference: Option<String>,
    /// A list where the value may be null, which is never so in a body.
    #[serde(rename = "type")]
    json_type: Value,
    description: String,
    #[serde(rename = "enum")]
    choices: Vec<Value>,
    maximum: Option<u64>,
    max_length: Option<u64>,
    items: Option<Box<Self>>,
    all_of: Vec<Self>,
    properties: Option<OrderedMap<Self>>,
    required: Vec<String>,
}

impl Schema {
    /// Such as `Club` or `Map[]`.
    pub(super) fn name(&self) -> Option<String> {
        if let Some(reference) = &self.reference {
            return Some(component_name(reference).to_owned());
        }
        Some(format!("{}[]", self.items.as_ref()?.name()?))
    }

    /// Those of the objects in an array follow it, with names such as `maps[].mapUid`.
    pub(super) fn fields(&self, schemas: &Schemas) -> Vec<BodyField> {
        let mut parts = Vec::new();
        self.collect_parts(schemas, &mut parts);
        let mut fields = Vec::new();
        for part in &parts {
            for (name, schema) in part.properties.iter().flat_map(|it| &it.0) {
                let required = parts.iter().any(|it| it.required.contains(name));
                fields.push(schema.field(name, required));
                for mut inner in schema.items.iter().flat_map(|it| it.fields(schemas)) {
                    inner.name = format!("{name}[].{}", inner.name);
                    fields.push(inner);
                }
            }
        }
        fields
    }

    /// All that it builds on, and then itself.
    fn collect_parts<'a>(&'a self, schemas: &'a Schemas, parts: &mut Vec<&'a Self>) {
        let reference = self.reference.as_deref();
        let named = reference.and_then(|it| schemas.get(component_name(it)));
        for base in named.into_iter().chain(&self.all_of) {
            base.collect_parts(schemas, parts);
        }
        parts.push(self);
    }

    fn field(&self, name: &str, required: bool) -> BodyField {
        BodyField {
            name: name.to_owned(),
            required,
            description: self.description.clone(),
            schema: ParameterSchema {
                json_type: as_text(&self.json_type),
                format: None,
                choices: self.choices.iter().map(as_text).collect(),
                maximum: self.maximum,
                max_length: self.max_length,
                default: None,
            },
        }
    }
}
