//! The JSON body of a call to one of the demo's routes. Each error names the field at fault.

use std::fmt::Display;
use std::time::Duration;

use axum::body::{Body, Bytes, to_bytes};
use serde_json::{Map, Value};
use tokio::time::timeout;

use crate::error::Error;

const MAX_BYTES: usize = 4096;
const READ_TIMEOUT: Duration = Duration::from_secs(30);
/// How much of an unknown field's name is quoted.
const MAX_QUOTED: usize = 40;

pub(super) struct JsonFields(Map<String, Value>);

impl JsonFields {
    /// `Content-Type` is ignored, since `curl -d` and `fetch` do not set it to JSON by themselves.
    pub(super) async fn read(body: Body, known: &[&str]) -> Result<Self, Error> {
        let takes = format!("this route takes `{}`", known.join("`, `"));
        Self::parse(&read_bytes(body, &takes).await?, known, &takes)
    }

    /// For a route that has no fields. Its body may be empty, `null` or `{}`.
    pub(super) async fn read_none(body: Body) -> Result<(), Error> {
        let takes = "this route takes no field";
        match read_bytes(body, takes).await?.trim_ascii() {
            b"" | b"null" => Ok(()),
            bytes => Self::parse(bytes, &[], takes).map(drop),
        }
    }

    fn parse(bytes: &[u8], known: &[&str], takes: &str) -> Result<Self, Error> {
        let Ok(Value::Object(fields)) = serde_json::from_slice(bytes) else {
            let problem = format!("the body must be a JSON object; {takes}");
            return Err(Error::DemoInput(problem));
        };
        if let Some(unknown) = fields.keys().find(|name| !known.contains(&name.as_str())) {
            let name: String = unknown.escape_debug().take(MAX_QUOTED).collect();
            return Err(invalid(&name, format!("is unknown; {takes}")));
        }
        Ok(Self(fields))
    }

    /// `None` if the field is absent or null. `expected` describes what `parse` takes.
    pub(super) fn optional<'a, T>(
        &'a self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let Some(value) = self.0.get(name).filter(|value| !value.is_null()) else {
            return Ok(None);
        };
        match parse(value) {
            Some(parsed) => Ok(Some(parsed)),
            None => Err(invalid(name, format!("must be {expected}"))),
        }
    }

    pub(super) fn required<'a, T>(
        &'a self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<T, Error> {
        self.optional(name, expected, parse)?
            .ok_or_else(|| invalid(name, format!("is missing; it must be {expected}")))
    }
}

async fn read_bytes(body: Body, takes: &str) -> Result<Bytes, Error> {
    let Ok(Ok(bytes)) = timeout(READ_TIMEOUT, to_bytes(body, MAX_BYTES)).await else {
        let problem = format!("the body broke off, or is over 4 KiB; {takes}");
        return Err(Error::DemoInput(problem));
    };
    Ok(bytes)
}

/// `problem` is the end of a sentence that begins with the field's name.
pub(super) fn invalid(name: &str, problem: impl Display) -> Error {
    Error::DemoInput(format!("`{name}` {problem}"))
}
