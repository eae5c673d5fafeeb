//! What an answer says about how long it holds. These are pure functions of its body.

use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;

use super::field::Field;
use super::items::RawObject;

/// A wrapper has a list and a count or two. An object with more fields is itself the data.
const MAX_WRAPPER_FIELDS: usize = 4;
/// Where a leaderboard or a match has its players, however many fields are beside them.
const RANKINGS: [&str; 2] = ["results", "top"];
/// Where a leaderboard has a ranking for each zone.
const RANKINGS_BY_ZONE: &str = "tops";
/// Earlier times stand for "none".
const FIRST_REAL_TIME: i64 = 1_000_000_000;
/// For this many seconds after a countdown has passed zero, Nadeo may still be catching up. The
/// month has been seen to lag by some 20.
const CATCHES_UP_WITHIN: i64 = 120;
/// How many seconds an answer from that time holds.
const WHILE_CATCHING_UP: i64 = 5;
/// A countdown that names no moment.
const NONE: i64 = -1;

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
    /// The field with their end, in Unix seconds.
    at: Option<String>,
    /// A field with a time by which they have ended, if not before.
    by: Option<String>,
}

impl Ends {
    /// Each ID whose state the answer gives, and whether what it names had ended by `time`.
    /// Without a time of their own, things end with the answer's subject.
    pub(crate) fn states(
        &self,
        answer: &Value,
        time: i64,
        subject_has_ended: bool,
    ) -> Vec<(String, bool)> {
        let mut events = elements(answer);
        for field in &self.under {
            events = events
                .into_iter()
                .flat_map(|event| elements(&event[field]))
                .collect();
        }
        let mut states = Vec::new();
        for event in events {
            let has_passed = |field: &Option<String>| {
                let end = event[field.as_ref()?].as_i64()?;
                (end >= FIRST_REAL_TIME).then_some(end < time)
            };
            let has_ended = match has_passed(&self.at) {
                Some(has_ended) => has_ended,
                None if subject_has_ended || has_passed(&self.by) == Some(true) => true,
                // Its own end, or its subject's, has been taken away.
                None if self.at.is_some() || self.by.is_none() => false,
                None => continue,
            };
            let ids = self.ids.iter().filter_map(|field| as_id(&event[field]));
            states.extend(ids.map(|id| (id, has_ended)));
        }
        states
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
pub(crate) fn is_empty_answer(body: &[u8]) -> bool {
    let Ok(text) = str::from_utf8(body.trim_ascii()) else {
        return false;
    };
    if matches!(text, "" | "null") || is_empty_list(text) {
        return true;
    }
    let Ok(fields) = serde_json::from_str::<RawObject<'_>>(text) else {
        return false;
    };
    fields.is_empty() || is_empty_wrapper(&fields) || has_no_players(&fields)
}

fn is_empty_list(json: &str) -> bool {
    let inside = json
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    inside.is_some_and(|inside| inside.trim_ascii().is_empty())
}

fn is_empty_wrapper(fields: &RawObject<'_>) -> bool {
    let values = fields.values().map(|value| value.get());
    let mut lists = values.filter(|value| value.starts_with('[')).peekable();
    fields.len() <= MAX_WRAPPER_FIELDS && lists.peek().is_some() && lists.all(is_empty_list)
}

fn has_no_players(fields: &RawObject<'_>) -> bool {
    let has_empty_ranking = |fields: &RawObject<'_>| {
        let mut rankings = RANKINGS.iter().filter_map(|name| fields.get(*name));
        rankings.any(|ranking| is_empty_list(ranking.get()))
    };
    match fields.get(RANKINGS_BY_ZONE) {
        Some(zones) => serde_json::from_str::<Vec<RawObject<'_>>>(zones.get())
            .is_ok_and(|zones| zones.iter().all(has_empty_ranking)),
        None => has_empty_ranking(fields),
    }
}

/// Until the countdown `expires_in` runs out, or only seconds if another just has.
pub(super) fn holds_for(body: &[u8], expires_in: &Field, countdowns: &[Field]) -> Option<u64> {
    let named = expires_in.numbers(body).map(|(_, seconds)| seconds).min();
    // The countdown is rounded, and must never make a caller late.
    let named = named
        .filter(|seconds| *seconds != NONE)
        .map(|seconds| seconds.clamp(1, 1 << 31) - 1);
    let is_catching_up = countdowns
        .iter()
        .filter(|field| field.name != expires_in.name)
        .flat_map(|field| field.numbers(body))
        .any(|(_, seconds)| (-CATCHES_UP_WITHIN..=0).contains(&seconds));
    if is_catching_up {
        return Some(named.unwrap_or(0).min(WHILE_CATCHING_UP).unsigned_abs());
    }
    named.map(i64::unsigned_abs)
}

/// The body as Nadeo would give it `seconds` later. -1 stays in the field `expires_in`, or in all
/// if that field is not known.
pub(crate) fn count_down(
    body: &[u8],
    fields: &[Field],
    expires_in: Option<&Field>,
    seconds: i64,
) -> Vec<u8> {
    let mut found = Vec::new();
    for field in fields {
        let may_be_none = expires_in.is_none_or(|other| other.name == field.name);
        let numbers = field.numbers(body);
        found.extend(numbers.filter(|(_, value)| !may_be_none || *value != NONE));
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

#[cfg(test)]
mod tests {
    use super::*;

    fn field(name: &str) -> Field {
        name.to_owned().into()
    }

    #[test]
    fn countdowns_move_and_every_other_byte_stays() {
        let body = br#"{"a": 100,"days":[{"b" :-5,"n":1.50},{"b":-1,"s":"\"a\":7"}],"a":1.5}"#;
        let later = count_down(body, &[field("a"), field("b")], None, 10);
        let expected = r#"{"a": 90,"days":[{"b" :-15,"n":1.50},{"b":-1,"s":"\"a\":7"}],"a":1.5}"#;
        assert_eq!(str::from_utf8(&later).unwrap(), expected);
    }

    #[test]
    fn an_answer_holds_until_its_countdown_and_only_seconds_just_after_another() {
        for (next, start, expected) in [
            (100, -3600, Some(99)),
            (100, 50, Some(99)),
            (0, -3600, Some(0)),
            (-7, -3600, Some(0)),
            (-1, -3600, None),
            (100, 0, Some(5)),
            (100, -20, Some(5)),
            (3, -20, Some(2)),
            (-1, -1, Some(0)),
        ] {
            let body = format!(r#"{{"next":{next},"days":[{{"start":{start}}}]}}"#);
            let countdowns = [field("next"), field("start")];
            let holds = holds_for(body.as_bytes(), &countdowns[0], &countdowns);
            assert_eq!(holds, expected, "{body}");
        }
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
            r#"{"groupUid":"g","mapUid":"m","clubId":1,"length":5,"top": [ ]}"#,
            r#"{"groupUid":"g","tops":[{"zoneName":"World","top":[]}]}"#,
        ] {
            assert!(is_empty_answer(body.as_bytes()), "{body}");
        }
        for body in [
            "0",
            "[0]",
            r#"{"id":1}"#,
            r#"{"a":[],"b":[1]}"#,
            r#"{"tops":[{"top":[1]},{"top":[]}]}"#,
            r#"{"a":[],"b":1,"c":1,"d":1,"e":1}"#,
        ] {
            assert!(!is_empty_answer(body.as_bytes()), "{body}");
        }
    }
}
