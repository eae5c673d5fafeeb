//! What an answer says about how long it holds. These are pure functions of its body.

use std::ops::Range;
use std::time::Duration;

use memchr::memmem;
use serde::Deserialize;
use serde_json::Value;

/// No answer that holds nothing is longer.
const MAX_NOTHING: usize = 256;
/// A wrapper has a list and a count or two. An object with more fields is itself the data.
const MAX_WRAPPER_FIELDS: usize = 4;
/// Earlier times stand for "none".
const FIRST_REAL_TIME: i64 = 1_000_000_000;

/// The route belongs to something that ends, such as a competition, and then never changes.
#[derive(Clone, Debug)]
pub(crate) struct OnceEnded {
    pub(crate) kind: String,
    pub(crate) cache: Duration,
    /// The path's segment that holds the thing's ID.
    pub(crate) segment: usize,
}

/// The route's answer says when things of a kind end.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Ends {
    pub(crate) kind: String,
    /// The fields that lead to them. Arrays on the way are gone through.
    #[serde(default)]
    under: Vec<String>,
    ids: Vec<String>,
    /// The field with the end, in Unix seconds. With none, they end with the answer's own subject.
    at: Option<String>,
}

impl Ends {
    /// Each ID in the answer, and whether what it names had ended by `time`.
    pub(crate) fn judge(
        &self,
        answer: &Value,
        time: i64,
        subject_has_ended: bool,
    ) -> Vec<(String, bool)> {
        let mut things = elements(answer);
        for field in &self.under {
            things = things
                .into_iter()
                .flat_map(|thing| elements(&thing[field]))
                .collect();
        }
        let mut judged = Vec::new();
        for thing in things {
            let has_ended = match &self.at {
                Some(field) => thing[field]
                    .as_i64()
                    .is_some_and(|end| (FIRST_REAL_TIME..time).contains(&end)),
                None => subject_has_ended,
            };
            let ids = self.ids.iter().filter_map(|field| as_id(&thing[field]));
            judged.extend(ids.map(|id| (id, has_ended)));
        }
        judged
    }
}

fn as_id(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

fn elements(value: &Value) -> Vec<&Value> {
    value
        .as_array()
        .map_or_else(|| vec![value], |items| items.iter().collect())
}

/// Whether a body is empty, or an empty list in any wrapper.
pub(crate) fn is_nothing(body: &[u8]) -> bool {
    if body.len() > MAX_NOTHING {
        return false;
    }
    match serde_json::from_slice(body) {
        Ok(Value::Null) => true,
        Ok(Value::Array(items)) => items.is_empty(),
        Ok(Value::Object(fields)) if fields.len() <= MAX_WRAPPER_FIELDS => {
            let lists: Vec<_> = fields.values().filter_map(Value::as_array).collect();
            fields.is_empty() || (!lists.is_empty() && lists.iter().all(|list| list.is_empty()))
        }
        Ok(_) => false,
        Err(_) => body.trim_ascii().is_empty(),
    }
}

/// How long after it was asked for an answer surely holds, by its countdown `field`.
pub(crate) fn expires_in(body: &[u8], field: &str) -> Duration {
    let seconds = numbers(body, field)
        .map(|(_, seconds)| seconds)
        .min()
        .unwrap_or(0);
    // The countdown is rounded, and must never make a caller late.
    Duration::from_secs(
        u64::try_from(seconds.saturating_sub(1))
            .unwrap_or(0)
            .min(1 << 31),
    )
}

/// The body as Nadeo would give it `seconds` later. -1 means "none" in the field `expires_in`, and
/// stays. If that field is not known, it stays in all.
pub(crate) fn count_down(
    body: &[u8],
    fields: &[String],
    expires_in: Option<&str>,
    seconds: i64,
) -> Vec<u8> {
    let mut found = Vec::new();
    for field in fields {
        let may_be_none = expires_in.is_none_or(|name| name == field);
        found.extend(numbers(body, field).filter(|(_, value)| !may_be_none || *value != -1));
    }
    found.sort_by_key(|(range, _)| range.start);
    found.dedup();
    let mut later = Vec::with_capacity(body.len() + found.len());
    let mut copied = 0;
    for (range, value) in found {
        later.extend_from_slice(&body[copied..range.start]);
        later.extend_from_slice(
            itoa::Buffer::new()
                .format(value.saturating_sub(seconds))
                .as_bytes(),
        );
        copied = range.end;
    }
    later.extend_from_slice(&body[copied..]);
    later
}

/// Each whole number that is the value of a field of this name, and where it is.
fn numbers(body: &[u8], field: &str) -> impl Iterator<Item = (Range<usize>, i64)> {
    values(body, field).into_iter().filter_map(|start| {
        let len = body[start..]
            .iter()
            .position(|byte| b",}] \t\r\n".contains(byte))?;
        let value = str::from_utf8(&body[start..start + len])
            .ok()?
            .parse()
            .ok()?;
        Some((start..start + len, value))
    })
}

/// Each text that is the value of a field of this name, with no unescaping.
pub(crate) fn texts<'a>(body: &'a [u8], field: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    values(body, field).into_iter().filter_map(|start| {
        let text = body[start..].strip_prefix(b"\"")?;
        str::from_utf8(&text[..memchr::memchr(b'"', text)?]).ok()
    })
}

/// Where the values of a field begin, at any depth. A search is enough, and leaves all other bytes
/// as they are: inside a JSON string, the quote that ends the name would be escaped.
fn values(body: &[u8], field: &str) -> Vec<usize> {
    let name = ["\"", field, "\""].concat();
    let starts = memmem::find_iter(body, &name).filter_map(|at| {
        let value = body[at + name.len()..]
            .trim_ascii_start()
            .strip_prefix(b":")?;
        (!body[..at].ends_with(b"\\")).then(|| body.len() - value.trim_ascii_start().len())
    });
    starts.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn countdowns_move_and_every_other_byte_stays() {
        let body = br#"{"a": 100,"days":[{"b" :-5,"n":1.50},{"b":-1,"s":"\"a\":7"}],"a":1.5}"#;
        let later = count_down(body, &["a".into(), "b".into()], None, 10);
        let expected = r#"{"a": 90,"days":[{"b" :-15,"n":1.50},{"b":-1,"s":"\"a\":7"}],"a":1.5}"#;
        assert_eq!(str::from_utf8(&later).unwrap(), expected);
        assert_eq!(expires_in(body, "a"), Duration::from_secs(99));
        assert_eq!(expires_in(body, "b"), Duration::ZERO);
    }

    #[test]
    fn nothing_is_known_in_any_wrapper() {
        for body in [
            "",
            " ",
            "[]",
            "{}",
            "null",
            r#"{"mapList":[],"itemCount":0}"#,
        ] {
            assert!(is_nothing(body.as_bytes()), "{body}");
        }
        for body in [
            "0",
            "[0]",
            r#"{"id":1}"#,
            r#"{"a":[],"b":[1]}"#,
            r#"{"a":[],"b":1,"c":1,"d":1,"e":1}"#,
        ] {
            assert!(!is_nothing(body.as_bytes()), "{body}");
        }
    }
}
