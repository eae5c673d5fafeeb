//! Reads the parts of the OpenAPI file that the proxy uses.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::operation::{AccountKind, Operation, Paging, Parameter};
use super::schema::{Schema, Schemas};
use crate::ordered_map::OrderedMap;

#[derive(Deserialize)]
struct Document {
    paths: OrderedMap<OrderedMap<OperationObject>>,
    components: Components,
}

#[derive(Deserialize)]
struct Components {
    parameters: BTreeMap<String, Parameter>,
    schemas: Schemas,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct OperationObject {
    operation_id: String,
    tags: [String; 1],
    summary: String,
    description: Option<String>,
    #[serde(default)]
    deprecated: bool,
    #[serde(rename = "x-accounts")]
    accounts: Vec<AccountKind>,
    #[serde(default, rename = "x-keywords")]
    keywords: Vec<String>,
    #[serde(rename = "x-paging")]
    paging: Option<Paging>,
    #[serde(default)]
    parameters: Vec<ParameterObject>,
    request_body: Option<Message>,
    responses: Responses,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum ParameterObject {
    Shared {
        #[serde(rename = "$ref")]
        reference: String,
    },
    Inline(Parameter),
}

#[derive(Deserialize)]
struct Responses {
    #[serde(rename = "200")]
    ok: Option<Message>,
}

/// A request's body, or an answer.
#[derive(Deserialize)]
struct Message {
    #[serde(default)]
    content: BTreeMap<String, MediaType>,
}

#[derive(Deserialize)]
struct MediaType {
    schema: Schema,
    #[serde(default)]
    example: Value,
}

pub(super) fn parse(text: &str) -> Result<Vec<Operation>, String> {
    let document: Document = serde_json::from_str(text).map_err(|error| error.to_string())?;
    let mut operations = Vec::new();
    for (path, methods) in document.paths.0 {
        for (method, object) in methods.0 {
            operations.push(object.resolve(&method, &path, &document.components)?);
        }
    }
    Ok(operations)
}

impl OperationObject {
    fn resolve(self, method: &str, path: &str, shared: &Components) -> Result<Operation, String> {
        let parameters = self.parameters.into_iter().map(|object| match object {
            ParameterObject::Inline(parameter) => Ok(parameter),
            ParameterObject::Shared { reference } => {
                let found = shared.parameters.get(component_name(&reference));
                found.cloned().ok_or(format!("{path}: no {reference}"))
            }
        });
        let method = method.to_ascii_uppercase().parse();
        let [subject] = self.tags;
        let body = self.request_body.and_then(Message::into_content);
        let answer = self.responses.ok.and_then(Message::into_content);
        Ok(Operation {
            method: method.map_err(|error| format!("{path}: {error}"))?,
            path: path.to_owned(),
            id: self.operation_id,
            summary: self.summary,
            keywords: self.keywords,
            description: self.description,
            subject,
            deprecated: self.deprecated,
            accounts: self.accounts,
            parameters: parameters.collect::<Result<_, _>>()?,
            paging: self.paging,
            body_fields: body
                .iter()
                .flat_map(|(_, content)| content.schema.fields(&shared.schemas))
                .collect(),
            body: body.map(|(media_type, content)| (media_type, content.example)),
            answer_type: answer.and_then(|(_, content)| content.schema.name()),
        })
    }
}

impl Message {
    fn into_content(self) -> Option<(String, MediaType)> {
        self.content.into_iter().next()
    }
}

pub(super) fn component_name(reference: &str) -> &str {
    reference.rsplit('/').next().unwrap_or(reference)
}
