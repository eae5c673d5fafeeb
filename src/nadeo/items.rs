//! Takes a list route's answer apart by ID and puts one together, leaving each item's bytes alone.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use serde::Deserialize;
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
        let rows: Vec<&[u8]> = self.rows.iter().map(Rows::json).collect();
        [
            self.open.as_bytes(),
            &rows.join(&b','),
            self.close.as_bytes(),
        ]
        .concat()
        .into()
    }
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Items {
    pub(crate) by_id: BTreeMap<String, Rows>,
    /// What the answer holds for any other ID.
    pub(crate) absent: Rows,
}

impl Items {
    pub(crate) fn get(&self, id: &str) -> &Rows {
        self.by_id.get(id).unwrap_or(&self.absent)
    }
}

type Object<'a> = BTreeMap<String, &'a RawValue>;

impl Shape {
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
                let mut object: Object = serde_json::from_slice(body).ok()?;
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
                let object: Object = serde_json::from_slice(body).ok()?;
                let row = |(id, value): (String, &RawValue)| {
                    let json = format!("{}:{value}", quoted(&id));
                    (id, Rows::new(json, 1))
                };
                Some(Items {
                    by_id: object.into_iter().map(row).collect(),
                    ..Items::default()
                })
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
    for row in rows {
        let object: Object = serde_json::from_str(row.get()).ok()?;
        let id = serde_json::from_str(object.get(field)?.get()).ok()?;
        groups.entry(id).or_default().push(row.get());
    }
    let joined = |(id, rows): (String, Vec<&str>)| {
        (id, Rows::with_beside(rows.join(","), rows.len(), beside))
    };
    Some(Items {
        by_id: groups.into_iter().map(joined).collect(),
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
