//! Takes a list route's answer apart by ID and puts one together, leaving each item's bytes alone.

use std::collections::BTreeMap;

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
    },
    /// `{"an ID": …}`, or `[]` when empty.
    Object {},
}

/// All that an answer holds for one ID: none, one or several items, joined by commas.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Rows {
    pub(crate) json: Bytes,
    count: usize,
}

pub(crate) type Items = BTreeMap<String, Rows>;
type Object<'a> = BTreeMap<String, &'a RawValue>;

impl Shape {
    /// `None` unless [`Self::join`] could give back everything that `body` says.
    pub(crate) fn split(&self, body: &[u8]) -> Option<Items> {
        match self {
            Self::Array { id } => by_id(serde_json::from_slice(body).ok()?, id),
            Self::Wrapped { id, items, count } => {
                let mut object: Object = serde_json::from_slice(body).ok()?;
                let rows: Vec<&RawValue> =
                    serde_json::from_str(object.remove(items)?.get()).ok()?;
                if let Some(count) = count {
                    object
                        .remove(count)
                        .filter(|count| count.get().parse() == Ok(rows.len()))?;
                }
                object.is_empty().then(|| by_id(rows, id))?
            }
            Self::Object {} if serde_json::from_slice::<[(); 0]>(body).is_ok() => {
                Some(Items::new())
            }
            Self::Object {} => {
                let object: Object = serde_json::from_slice(body).ok()?;
                let row = |(id, value): (String, &RawValue)| {
                    let json = format!("{}:{value}", quoted(&id)).into();
                    (id, Rows { json, count: 1 })
                };
                Some(object.into_iter().map(row).collect())
            }
        }
    }

    pub(crate) fn join<'a>(&self, rows: impl IntoIterator<Item = &'a Rows>) -> Bytes {
        let rows: Vec<&Rows> = rows.into_iter().filter(|rows| rows.count > 0).collect();
        let (open, close) = match self {
            Self::Object {} if !rows.is_empty() => ("{".to_owned(), "}".to_owned()),
            Self::Array { .. } | Self::Object {} => ("[".to_owned(), "]".to_owned()),
            Self::Wrapped { items, count, .. } => {
                let total: usize = rows.iter().map(|rows| rows.count).sum();
                let count = count
                    .as_ref()
                    .map(|name| format!(",{}:{total}", quoted(name)));
                (
                    format!("{{{}:[", quoted(items)),
                    format!("]{}}}", count.unwrap_or_default()),
                )
            }
        };
        let parts: Vec<&[u8]> = rows.iter().map(|rows| &rows.json[..]).collect();
        [open.as_bytes(), &parts.join(&b','), close.as_bytes()]
            .concat()
            .into()
    }
}

fn by_id(rows: Vec<&RawValue>, field: &str) -> Option<Items> {
    let mut groups = BTreeMap::<String, Vec<&str>>::new();
    for row in rows {
        let object: Object = serde_json::from_str(row.get()).ok()?;
        let id = serde_json::from_str(object.get(field)?.get()).ok()?;
        groups.entry(id).or_default().push(row.get());
    }
    let joined = |(id, rows): (String, Vec<&str>)| {
        (
            id,
            Rows {
                json: rows.join(",").into(),
                count: rows.len(),
            },
        )
    };
    Some(groups.into_iter().map(joined).collect())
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
        }
    }

    #[test]
    fn an_item_keeps_its_bytes_and_an_id_keeps_all_its_rows() {
        let body =
            br#"{"itemCount":3,"mapList":[{"uid":"a", "n":1.50},{"uid":"b"},{"z":"\u00e9\/","uid":"a"}]}"#;
        let items = wrapped().split(body).unwrap();
        let expected =
            r#"{"mapList":[{"uid":"a", "n":1.50},{"z":"\u00e9\/","uid":"a"}],"itemCount":2}"#;
        assert_eq!(wrapped().join([&items["a"], &Rows::default()]), expected);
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
