//! Puts what Nadeo has answered in the cache, with what its data says of how long it holds.
//!
//! A newer answer replaces or removes what its key held, so an older copy cannot come back.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use http::header::DATE;

use super::answer::Answer;
use super::cache::{Cache, CacheKey, CachedValue, Entry, Validity};
use super::cache_status::Hit;
use super::freshness::{Keep, NEGATIVE_TTL};
use super::plan::parse_list;
use crate::clock::{Clock, unix_millis};
use crate::nadeo::path::segments;
use crate::nadeo::{Rows, lifetime};
use crate::upstream::Call;
use crate::wire;

/// Results may still be corrected for a while after the end.
const FINAL_AFTER: Duration = Duration::from_hours(24);

/// One of Nadeo's answers, on its way into the cache.
pub(super) struct CacheWriter<'a> {
    pub(super) cache: &'a Cache,
    pub(super) clock: &'a Clock,
    pub(super) call: &'a Call,
    pub(super) answer: &'a Answer,
}

impl CacheWriter<'_> {
    pub(super) fn whole(&self, key: &CacheKey, keep: Keep) {
        if keep != Keep::Never && self.answer.may_be_kept() {
            self.record_ends();
        }
        self.put(key, keep, Hit::Plain, || {
            let answer = Arc::new(self.answer.detached());
            (
                CachedValue::Answer(answer),
                self.validity(self.is_incomplete()),
            )
        });
    }

    /// `rows` is one ID's part of the answer. An ID that it leaves out is kept too, as unknown.
    pub(super) fn item(&self, key: &CacheKey, keep: Keep, rows: &Rows, origin: Hit) {
        self.put(key, keep, origin, || {
            let validity = match rows.count() {
                0 => Validity::Negative,
                _ => Validity::Unstated,
            };
            (CachedValue::Rows(rows.clone()), validity)
        });
    }

    /// Removes the older copy, for an answer that cannot be stored in its place.
    pub(super) fn invalidate(&self, key: &CacheKey, keep: Keep) {
        // An error says nothing of the data, unless it says that the data is gone.
        let is_about_data = self.answer.class.is_success() || self.is_gone();
        if keep != Keep::Never && is_about_data {
            self.cache.remove(key);
        }
    }

    fn put(
        &self,
        key: &CacheKey,
        keep: Keep,
        origin: Hit,
        contents: impl FnOnce() -> (CachedValue, Validity),
    ) {
        let keep_for = match keep {
            _ if !self.cache.is_on() => return,
            Keep::Always(span) => span,
            Keep::IfCached(span) if self.cache.holds(key) || has_ended(self.cache, self.call) => {
                span
            }
            // Another process may have saved a copy, even a final one.
            _ if self.is_gone() || self.call.route.terms.once_ended.is_some() => {
                return self.invalidate(key, keep);
            }
            _ => return,
        };
        if !self.answer.may_be_kept() {
            return self.invalidate(key, keep);
        }
        let (contents, validity) = contents();
        let entry = Entry {
            contents,
            generated_at: self.answer.generated_at,
            generation: key.generation,
            validity,
            origin,
        };
        self.cache.put(key, entry, keep_for);
    }

    fn is_gone(&self) -> bool {
        matches!(self.answer.status, StatusCode::NOT_FOUND | StatusCode::GONE)
    }

    /// The shortest of what the data says.
    fn validity(&self, is_incomplete: bool) -> Validity {
        match self.call.route.holds_for(&self.answer.body) {
            Some(seconds) if !is_incomplete || seconds < NEGATIVE_TTL.as_secs() => {
                Validity::Seconds(seconds)
            }
            _ if is_incomplete => Validity::Negative,
            _ if has_ended(self.cache, self.call) => Validity::Final,
            _ => Validity::Unstated,
        }
    }

    /// Whether the answer lacks something that was asked for. A list that cannot be read may.
    fn is_incomplete(&self) -> bool {
        let body = &self.answer.body;
        if self.call.route.lists.is_empty() {
            return lifetime::is_empty_answer(body);
        }
        // Counted, since Nadeo may spell an odd ID in another way.
        let is_complete = parse_list(self.call).is_some_and(|(list, query)| {
            let items = list.answer.split(body);
            items.is_some_and(|items| items.ids.len() >= query.ids.len().max(1))
        });
        !is_complete
    }

    fn record_ends(&self) {
        let rules = &self.call.route.ends;
        if rules.is_empty() {
            return;
        }
        let Ok(json) = serde_json::from_slice(&self.answer.body) else {
            return;
        };
        // Nadeo's own clock, where it gives it.
        let now = wire::date(&self.answer.headers, DATE).unwrap_or_else(|| self.clock.wall());
        let final_before = unix_millis(now) / 1000 - FINAL_AFTER.as_secs().cast_signed();
        let subject_has_ended = has_ended(self.cache, self.call);
        for ends in rules {
            for (id, has_ended) in ends.states(&json, final_before, subject_has_ended) {
                // Its organiser may have moved the end, so "not ended" is recorded too.
                self.cache.set_ended(&ends.kind, &id, has_ended);
            }
        }
    }
}

/// Whether what the call's path names ended over a day ago.
pub(super) fn has_ended(cache: &Cache, call: &Call) -> bool {
    let Some(rule) = &call.route.terms.once_ended else {
        return false;
    };
    let id = segments(call.target.path())
        .nth(rule.segment)
        .and_then(|id| str::from_utf8(id).ok());
    id.is_some_and(|id| cache.has_ended(&rule.kind, id))
}
