//! An entry as the cache file holds it. This is a released format: see docs/internals/formats.md.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use serde::{Deserialize, Serialize};

use super::entry::{CachedValue, Entry, Validity};
use crate::clock::{Clock, Moment, millis};
use crate::nadeo::Rows;
use crate::reuse::answer::Answer;
use crate::reuse::cache_status::Hit;
use crate::upstream::Class;

pub(super) struct CacheRow {
    pub(super) name: String,
    pub(super) keep_until_ms: i64,
    /// A [`Head`], as JSON.
    pub(super) head: String,
    pub(super) body: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct Head {
    generation: u64,
    born_unix_ms: i64,
    born_uptime_ms: Option<i64>,
    validity: Validity,
    kind: RowKind,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum RowKind {
    /// Always a 200.
    Answer {
        headers: Vec<(String, String)>,
        varied: Vec<(String, Vec<u8>)>,
    },
    Rows {
        count: usize,
        beside: String,
    },
    Fact,
}

/// The clocks, read once for many rows.
#[derive(Clone, Copy)]
pub(super) struct ClockReadings {
    moment: Moment,
    pub(super) unix_ms: i64,
    uptime_ms: Option<i64>,
}

impl ClockReadings {
    pub(super) fn on(clock: &Clock) -> Self {
        Self {
            moment: clock.now(),
            unix_ms: clock.unix_millis(),
            uptime_ms: clock.uptime().map(millis),
        }
    }
}

impl CacheRow {
    pub(super) fn save(
        name: &str,
        entry: &Entry,
        keep_for: Duration,
        now: ClockReadings,
    ) -> Option<Self> {
        let (kind, body) = match &entry.contents {
            CachedValue::Answer(answer) => {
                let text = |(name, value): (&HeaderName, &HeaderValue)| {
                    Some((name.to_string(), value.to_str().ok()?.to_owned()))
                };
                let headers = answer.headers.iter().map(text).collect::<Option<_>>()?;
                (
                    RowKind::Answer {
                        headers,
                        varied: answer.varied.clone(),
                    },
                    answer.body.to_vec(),
                )
            }
            CachedValue::Rows(rows) => (
                RowKind::Rows {
                    count: rows.count(),
                    beside: rows.beside().to_owned(),
                },
                rows.json().to_vec(),
            ),
            CachedValue::Ended => (RowKind::Fact, Vec::new()),
        };
        let age_ms = millis(now.moment.since(entry.generated_at));
        let head = Head {
            generation: entry.generation,
            born_unix_ms: now.unix_ms - age_ms,
            born_uptime_ms: now.uptime_ms.map(|uptime| uptime - age_ms),
            validity: entry.validity,
            kind,
        };
        Some(Self {
            name: name.to_owned(),
            keep_until_ms: now.unix_ms.saturating_add(millis(keep_for)),
            head: serde_json::to_string(&head).ok()?,
            body,
        })
    }

    /// `None` if it makes no sense, or its age cannot be known.
    pub(super) fn open(self, now: ClockReadings) -> Option<(Arc<str>, Entry)> {
        let head: Head = serde_json::from_str(&self.head).ok()?;
        let generated_at = now.moment - head.age(now)?;
        let contents = match head.kind {
            RowKind::Answer { headers, varied } => {
                let header = |(name, value): (String, String)| {
                    Some((
                        HeaderName::try_from(name).ok()?,
                        HeaderValue::try_from(value).ok()?,
                    ))
                };
                let mut map = HeaderMap::new();
                for pair in headers {
                    let (name, value) = header(pair)?;
                    map.try_append(name, value).ok()?;
                }
                let body = self.body.into();
                CachedValue::Answer(Arc::new(Answer {
                    status: StatusCode::OK,
                    class: Class::Data,
                    headers: map,
                    body,
                    generated_at,
                    at_nadeo: Duration::ZERO,
                    varied,
                }))
            }
            RowKind::Rows { count, beside } => {
                CachedValue::Rows(Rows::with_beside(self.body, count, &beside))
            }
            RowKind::Fact => CachedValue::Ended,
        };
        let entry = Entry {
            contents,
            generated_at,
            generation: head.generation,
            validity: head.validity,
            origin: Hit::Disk,
        };
        Some((self.name.into(), entry))
    }
}

impl Head {
    /// The greater of what the two clocks say, so that setting one back makes nothing younger.
    fn age(&self, now: ClockReadings) -> Option<Duration> {
        let since = |now: i64, then: i64| u64::try_from(now.checked_sub(then)?).ok();
        let by_wall = since(now.unix_ms, self.born_unix_ms)?;
        let by_uptime = now
            .uptime_ms
            .zip(self.born_uptime_ms)
            .and_then(|(now, then)| since(now, then));
        Some(Duration::from_millis(by_wall.max(by_uptime.unwrap_or(0))))
    }
}
