//! Puts what Nadeo has answered in the cache, with what its data says of how long it holds.
//!
//! A newer answer replaces or removes what its key held, so an older copy cannot come back.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use http::header::DATE;

use super::answer::Answer;
use super::cache::{Cache, CacheKey, Contents, Entry, Validity};
use super::cache_status::Hit;
use super::freshness::{GAP_LASTS, Keep};
use super::plan::parse_list;
use crate::clock::{Clock, unix_millis};
use crate::nadeo::path::segments;
use crate::nadeo::{Rows, lifetime};
use crate::upstream::Call;
use crate::wire;

/// Results may still be corrected for a while after the end.
const SETTLES_IN: Duration = Duration::from_hours(24);

/// One of Nadeo's answers, on its way into the cache.
pub(super) struct Keeper<'a> {
    pub(super) cache: &'a Cache,
    pub(super) clock: &'a Clock,
    pub(super) call: &'a Call,
    pub(super) answer: &'a Answer,
}

impl Keeper<'_> {
    pub(super) fn whole(&self, key: &CacheKey, keep: Keep) {
        if keep != Keep::Never && self.answer.may_be_kept() {
            self.learn_ends();
        }
        self.put(key, keep, Hit::Plain, || {
            let answer = Arc::new(self.answer.detached());
            (Contents::Answer(answer), self.validity(self.has_gap()))
        });
    }

    /// `rows` is one ID's part of the answer. An ID that it leaves out is kept too, as unknown.
    pub(super) fn item(&self, key: &CacheKey, keep: Keep, rows: &Rows, origin: Hit) {
        self.put(key, keep, origin, || {
            let validity = match rows.count() {
                0 => Validity::Nothing,
                _ => Validity::Unstated,
            };
            (Contents::Rows(rows.clone()), validity)
        });
    }

    /// For a key that the answer speaks of, and has nothing to put under.
    pub(super) fn outdate(&self, key: &CacheKey, keep: Keep) {
        // An error says nothing of the data, unless it says that the data is gone.
        let status = self.answer.status;
        let is_verdict =
            status.is_success() || matches!(status, StatusCode::NOT_FOUND | StatusCode::GONE);
        if keep != Keep::Never && is_verdict && !wire::is_web_page(&self.answer.headers) {
            self.cache.remove(key);
        }
    }

    fn put(
        &self,
        key: &CacheKey,
        keep: Keep,
        origin: Hit,
        contents: impl FnOnce() -> (Contents, Validity),
    ) {
        let keep_for = match keep {
            _ if !self.cache.is_on() => return,
            Keep::Always(span) => span,
            Keep::IfHeld(span) if self.cache.holds(key) || has_ended(self.cache, self.call) => span,
            _ => return,
        };
        if !self.answer.may_be_kept() {
            return self.outdate(key, keep);
        }
        let (contents, validity) = contents();
        let entry = Entry {
            contents,
            born: self.answer.born,
            generation: key.generation,
            validity,
            origin,
        };
        self.cache.put(key, entry, keep_for);
    }

    /// The shortest of what the data says.
    fn validity(&self, has_gap: bool) -> Validity {
        match self.call.route.holds_for(&self.answer.body) {
            Some(seconds) if !has_gap || seconds < GAP_LASTS.as_secs() => {
                Validity::Seconds(seconds)
            }
            _ if has_gap => Validity::Nothing,
            _ if has_ended(self.cache, self.call) => Validity::Final,
            _ => Validity::Unstated,
        }
    }

    /// Whether the answer lacks something that was asked for. A list that cannot be read may.
    fn has_gap(&self) -> bool {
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

    fn learn_ends(&self) {
        let rules = &self.call.route.ends;
        if rules.is_empty() {
            return;
        }
        let Ok(json) = serde_json::from_slice(&self.answer.body) else {
            return;
        };
        // Nadeo's own clock, where it gives it.
        let now = wire::date(&self.answer.headers, DATE).unwrap_or_else(|| self.clock.wall());
        let settled = unix_millis(now) / 1000 - SETTLES_IN.as_secs().cast_signed();
        let subject_has_ended = has_ended(self.cache, self.call);
        for ends in rules {
            for (id, has_ended) in ends.states(&json, settled, subject_has_ended) {
                // Its organiser may have moved the end, so a no counts too.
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
