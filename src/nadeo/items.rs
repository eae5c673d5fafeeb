//! Takes a list route's answer apart by ID and puts one together, leaving each item's bytes alone.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// How a list route lays out its answer.
#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "shape", rename_all = "lowercase", deny_unknown_fields)]
pub(crate) enum Shape {
    /// `[{id: …}, …]`
    Array { id: String },
    /// `{items: [{id: …}, …], count: n}`
    Wrapped {
        id: String,
        items: String,
        count: Option<String>,
        /// Fields beside the items that are the same whichever IDs are asked for.
        #[serde(default)]
        beside: Vec<String>,
    },
    /// `{"an ID": …}`, or `[]` when empty.
    Object {},
}

/// All that an answer holds for one ID: none, one or several items, joined by commas.
/// Clones share the bytes.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Rows(Option<Arc<RowsInner>>);

#[derive(Debug, PartialEq)]
struct RowsInner {
    json: Box<[u8]>,
    count: usize,
    /// The fields beside the items, each followed by a comma.
    beside: Box<str>,
}

/// An answer in pieces: `open`, the rows with commas between them, and `close`.
pub(crate) struct Joined {
    pub(crate) open: String,
    /// None is empty.
    pub(crate) rows: Vec<Rows>,
    pub(crate) close: String,
}

impl Rows {
    pub(crate) fn new(json: impl Into<Vec<u8>>, count: usize) -> Self {
        Self::with_beside(json, count, "")
    }

    pub(crate) fn with_beside(json: impl Into<Vec<u8>>, count: usize, beside: &str) -> Self {
        let inner = || {
            Arc::new(RowsInner {
                json: json.into().into(),
                count,
                beside: beside.into(),
            })
        };
        Self((count > 0 || !beside.is_empty()).then(inner))
    }

    pub(crate) fn beside(&self) -> &str {
        self.0.as_ref().map_or("", |inner| &inner.beside)
    }

    pub(crate) fn json(&self) -> &[u8] {
        self.0.as_ref().map_or(&[], |inner| &inner.json)
    }

    pub(crate) fn count(&self) -> usize {
        self.0.as_ref().map_or(0, |inner| inner.count)
    }
}

impl Joined {
    pub(crate) fn len(&self) -> usize {
        let rows: usize = self.rows.iter().map(|rows| rows.json().len()).sum();
        self.open.len() + rows + self.rows.len().saturating_sub(1) + self.close.len()
    }

    pub(crate) fn to_bytes(&self) -> Bytes {
        let mut bytes = Vec::with_capacity(self.len());
        bytes.extend_from_slice(self.open.as_bytes());
        for (position, rows) in self.rows.iter().enumerate() {
            bytes.extend((position > 0).then_some(b','));
            bytes.extend_from_slice(rows.json());
        }
        bytes.extend_from_slice(self.close.as_bytes());
        bytes.into()
    }
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Items {
    pub(crate) by_id: BTreeMap<String, Rows>,
    /// The same IDs, in the answer's order.
    pub(crate) ids: Vec<String>,
    /// What the answer holds for any other ID.
    pub(crate) absent: Rows,
}

impl Items {
    pub(crate) fn get(&self, id: &str) -> &Rows {
        self.by_id.get(id).unwrap_or(&self.absent)
    }
}

pub(super) type RawObject<'a> = BTreeMap<String, &'a RawValue>;

/// Reads an object's fields in the order in which they came.
struct InOrder;

impl<'de> Visitor<'de> for InOrder {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

impl Shape {
    /// The field with an item's ID, if items are objects that have nothing beside them.
    pub(super) fn item_id(&self) -> Option<&str> {
        match self {
            Self::Array { id } => Some(id),
            Self::Wrapped { id, beside, .. } => beside.is_empty().then_some(id),
            Self::Object {} => None,
        }
    }

    /// For the answer of a route that gives one item of this list.
    pub(crate) fn split_single(&self, body: &[u8]) -> Option<Items> {
        by_id(
            vec![serde_json::from_slice(body).ok()?],
            self.item_id()?,
            "",
        )
    }

    /// `None` unless [`Self::join`] could give back everything that `body` says.
    pub(crate) fn split(&self, body: &[u8]) -> Option<Items> {
        match self {
            Self::Array { id } => by_id(serde_json::from_slice(body).ok()?, id, ""),
            Self::Wrapped {
                id,
                items,
                count,
                beside,
            } => {
                let mut object: RawObject = serde_json::from_slice(body).ok()?;
                let rows: Vec<&RawValue> =
                    serde_json::from_str(object.remove(items)?.get()).ok()?;
                if let Some(count) = count {
                    object
                        .remove(count)
                        .filter(|count| count.get().parse() == Ok(rows.len()))?;
                }
                let mut fields = String::new();
                for name in beside {
                    fields += &format!("{}:{},", quoted(name), object.remove(name)?);
                }
                object.is_empty().then(|| by_id(rows, id, &fields))?
            }
            Self::Object {} if serde_json::from_slice::<[(); 0]>(body).is_ok() => {
                Some(Items::default())
            }
            Self::Object {} => {
                let mut json = serde_json::Deserializer::from_slice(body);
                let fields = json.deserialize_map(InOrder).ok()?;
                json.end().ok()?;
                let mut items = Items::default();
                for (id, value) in fields {
                    let rows = Rows::new(format!("{}:{value}", quoted(&id)), 1);
                    if items.by_id.insert(id.clone(), rows).is_none() {
                        items.ids.push(id);
                    }
                }
                Some(items)
            }
        }
    }

    pub(crate) fn join<'a>(&self, rows: impl IntoIterator<Item = &'a Rows>) -> Joined {
        let mut rows: Vec<Rows> = rows.into_iter().cloned().collect();
        let beside = rows
            .first()
            .map(Rows::beside)
            .unwrap_or_default()
            .to_owned();
        rows.retain(|rows| rows.count() > 0);
        let (open, close) = match self {
            Self::Object {} if !rows.is_empty() => ("{".to_owned(), "}".to_owned()),
            Self::Array { .. } | Self::Object {} => ("[".to_owned(), "]".to_owned()),
            Self::Wrapped { items, count, .. } => {
                let total: usize = rows.iter().map(Rows::count).sum();
                let count = count
                    .as_ref()
                    .map(|name| format!(",{}:{total}", quoted(name)));
                (
                    format!("{{{beside}{}:[", quoted(items)),
                    format!("]{}}}", count.unwrap_or_default()),
                )
            }
        };
        Joined { open, rows, close }
    }
}

fn by_id(rows: Vec<&RawValue>, field: &str, beside: &str) -> Option<Items> {
    let mut groups = BTreeMap::<String, Vec<&str>>::new();
    let mut ids = Vec::new();
    for row in rows {
        let object: RawObject = serde_json::from_str(row.get()).ok()?;
        let id: String = serde_json::from_str(object.get(field)?.get()).ok()?;
        if !groups.contains_key(&id) {
            ids.push(id.clone());
        }
        groups.entry(id).or_default().push(row.get());
    }
    let joined = |(id, rows): (String, Vec<&str>)| {
        (id, Rows::with_beside(rows.join(","), rows.len(), beside))
    };
    Some(Items {
        by_id: groups.into_iter().map(joined).collect(),
        ids,
        absent: Rows::with_beside("", 0, beside),
    })
}

fn quoted(text: &str) -> serde_json::Value {
    text.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wrapped() -> Shape {
        Shape::Wrapped {
            id: "uid".into(),
            items: "mapList".into(),
            count: Some("itemCount".into()),
            beside: Vec::new(),
        }
    }

    #[test]
    fn an_item_keeps_its_bytes_and_an_id_keeps_all_its_rows() {
        let body =
            br#"{"itemCount":3,"mapList":[{"uid":"a", "n":1.50},{"uid":"b"},{"z":"\u00e9\/","uid":"a"}]}"#;
        let items = wrapped().split(body).unwrap();
        let expected =
            r#"{"mapList":[{"uid":"a", "n":1.50},{"z":"\u00e9\/","uid":"a"}],"itemCount":2}"#;
        assert_eq!(
            wrapped()
                .join([items.get("a"), &Rows::default()])
                .to_bytes(),
            expected
        );
    }

    #[test]
    fn an_answer_that_could_not_be_put_together_again_is_refused() {
        for body in [
            r#"{"mapList":[],"itemCount":7}"#,
            r#"{"mapList":[],"itemCount":0,"next":"page"}"#,
            r#"{"mapList":[{"id":"a"}],"itemCount":1}"#,
            "[]",
            "<html>",
        ] {
            assert_eq!(wrapped().split(body.as_bytes()), None, "{body}");
        }
        assert_eq!(Shape::Object {}.split(br#"["name"]"#), None);
    }
}
