//! Reads the parts of the OpenAPI file that the proxy uses. It skips the schemas.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;

use super::operation::{AccountKind, Operation, Paging, Parameter};

#[derive(Deserialize)]
struct Document {
    paths: OrderedMap<OrderedMap<OperationObject>>,
    components: Components,
}

#[derive(Deserialize)]
struct Components {
    parameters: BTreeMap<String, Parameter>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct OperationObject {
    tags: [String; 1],
    summary: String,
    description: Option<String>,
    #[serde(default)]
    deprecated: bool,
    #[serde(rename = "x-accounts")]
    accounts: Vec<AccountKind>,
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
    content: BTreeMap<String, MediaType>,
}

#[derive(Deserialize)]
struct MediaType {
    schema: SchemaOutline,
    #[serde(default)]
    example: Value,
}

/// As much of a schema as gives it a name.
#[derive(Deserialize)]
struct SchemaOutline {
    #[serde(rename = "$ref")]
    reference: Option<String>,
    items: Option<Box<Self>>,
    #[serde(default, rename = "anyOf")]
    any_of: Vec<Self>,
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
            summary: self.summary,
            description: self.description,
            subject,
            deprecated: self.deprecated,
            accounts: self.accounts,
            parameters: parameters.collect::<Result<_, _>>()?,
            paging: self.paging,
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

impl SchemaOutline {
    fn name(&self) -> Option<String> {
        if let Some(reference) = &self.reference {
            return Some(component_name(reference).to_owned());
        }
        if let Some(items) = &self.items {
            return Some(format!("{}[]", items.name()?));
        }
        self.any_of.first()?.name()
    }
}

fn component_name(reference: &str) -> &str {
    reference.rsplit('/').next().unwrap_or(reference)
}

/// A JSON object's entries, in the order of the file.
struct OrderedMap<T>(Vec<(String, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OrderedMap<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EntryVisitor(PhantomData))
    }
}

struct EntryVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for EntryVisitor<T> {
    type Value = OrderedMap<T>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut entries = Vec::new();
        while let Some(entry) = map.next_entry()? {
            entries.push(entry);
        }
        Ok(OrderedMap(entries))
    }
}
