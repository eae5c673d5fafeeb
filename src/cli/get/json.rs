//! JSON that can be added to, with its fields in Nadeo's order and its numbers as Nadeo wrote them.

use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use crate::ordered_map::OrderedMap;

/// What lies deeper is not looked into, which bounds every recursion over a [`Json`].
const MAX_DEPTH: usize = 16;

pub(super) enum Json {
    Null,
    Text(String),
    List(Vec<Self>),
    Object(Vec<(String, Self)>),
    /// Mostly a number, `true` or `false`.
    Other(Box<RawValue>),
}

impl Json {
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        Some(Self::from_raw(serde_json::from_slice(text).ok()?, 0))
    }

    fn from_raw(raw: &RawValue, depth: usize) -> Self {
        let inner = |raw| Self::from_raw(raw, depth + 1);
        let text = raw.get();
        let parsed = match text.as_bytes().first() {
            _ if depth == MAX_DEPTH => None,
            Some(b'n') => Some(Self::Null),
            Some(b'"') => serde_json::from_str(text).ok().map(Self::Text),
            Some(b'[') => serde_json::from_str(text)
                .ok()
                .map(|items: Vec<_>| Self::List(items.into_iter().map(inner).collect())),
            Some(b'{') => serde_json::from_str(text).ok().map(|OrderedMap(fields)| {
                let fields = fields.into_iter().map(|(name, raw)| (name, inner(raw)));
                Self::Object(fields.collect())
            }),
            _ => None,
        };
        parsed.unwrap_or_else(|| Self::Other(raw.to_owned()))
    }
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => out.serialize_unit(),
            Self::Text(text) => out.serialize_str(text),
            Self::List(items) => out.collect_seq(items),
            Self::Object(fields) => out.collect_map(fields.iter().map(|(name, it)| (name, it))),
            Self::Other(raw) => raw.serialize(out),
        }
    }
}

/// On one line.
impl fmt::Display for Json {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}
