//! What the cache has for a look-up.

use std::sync::Arc;

use super::answer::Answer;
use super::cache::{Cache, CacheKeys, CachedValue, Entry, Validity};
use super::cache_status::Hit;
use super::freshness::{Freshness, Use};
use super::keep::has_ended;
use super::plan::{ListForm, LookUp};
use crate::clock::{Clock, Moment};
use crate::nadeo::Rows;

#[derive(Default)]
pub(super) struct CacheMatch {
    /// For each ID, its item if that is of any use.
    pub(super) items: Vec<Option<(Rows, Freshness)>>,
    /// Looked for only if no item is held, so that it never hides a newer one.
    pub(super) whole: Option<(Arc<Answer>, Freshness)>,
    /// Something was held, however old.
    had_copy: bool,
    /// It is a single item that the list left out, so only its own route can answer for it.
    pub(super) is_not_in_list: bool,
}

/// What a look-up holds while it waits for the rest. Its list may be long, and its callers many.
pub(super) struct FreshItems {
    /// For each ID, its item if that is fresh. Empty if none is.
    pub(super) items: Vec<Option<Rows>>,
    /// When the oldest of them was requested.
    pub(super) oldest: Option<Moment>,
    pub(super) had_copy: bool,
}

impl CacheMatch {
    pub(super) fn of(look_up: &LookUp, cache: &Cache, keys: &CacheKeys, clock: &Clock) -> Self {
        let mut found = Self::default();
        if !look_up.policy.reads_cache() {
            return found;
        }
        let now = clock.now();
        let freshness_of = |entry: &mut Entry| {
            if entry.validity == Validity::Final && !has_ended(cache, &look_up.call) {
                entry.validity = Validity::Unstated;
            }
            look_up.policy.freshness_of(entry, now)
        };
        let whole = if look_up.listing.is_some() {
            found.add_items(look_up, cache, freshness_of);
            let key = (!found.had_copy).then(|| keys.of(&look_up.call));
            key.and_then(|key| cache.get(&key))
        } else {
            cache.get(&look_up.key)
        };
        if let Some(mut entry) = whole
            && let CachedValue::Answer(answer) = entry.contents.clone()
            && answer.suits(&look_up.call)
        {
            found.had_copy = true;
            found.whole = freshness_of(&mut entry).map(|freshness| (answer, freshness));
        }
        found
    }

    fn add_items(
        &mut self,
        look_up: &LookUp,
        cache: &Cache,
        freshness_of: impl Fn(&mut Entry) -> Option<Freshness>,
    ) {
        let is_single = look_up.is(ListForm::Single);
        let item = |id| {
            let mut entry = cache.get(&look_up.key.item(id))?;
            self.had_copy = true;
            entry.origin = match entry.origin {
                Hit::OtherSpelling if is_single => Hit::Plain,
                Hit::Plain | Hit::ReadAhead if is_single => Hit::OtherSpelling,
                origin => origin,
            };
            let freshness = freshness_of(&mut entry);
            let CachedValue::Rows(rows) = entry.contents else {
                return None;
            };
            self.is_not_in_list = is_single && rows.count() != 1;
            if self.is_not_in_list {
                return None;
            }
            Some((rows, freshness?))
        };
        self.items = look_up.ids().map(item).collect();
    }

    /// Of the answer that could be given from the cache alone, if there is one.
    pub(super) fn freshness(&self) -> Option<Freshness> {
        if let Some((_, freshness)) = self.whole {
            return Some(freshness);
        }
        let mut parts = self.items.iter().map(|item| Some(item.as_ref()?.1));
        let first = parts.next()??;
        parts.try_fold(first, |all, part| Some(all.and(part?)))
    }

    pub(super) fn usable(&self) -> Option<Use> {
        self.freshness().map(|freshness| freshness.usable)
    }

    /// Without `keeps_items`, everything is to be fetched.
    pub(super) fn into_fresh(self, keeps_items: bool) -> FreshItems {
        let mut oldest: Option<Moment> = None;
        let fresh = |item: Option<(Rows, Freshness)>| {
            // That an item is missing could outlast its minute during the wait for the rest.
            let (rows, freshness) = item.filter(|(rows, _)| rows.count() > 0)?;
            if freshness.usable != Use::Fresh {
                return None;
            }
            let generated_at = freshness.generated_at;
            oldest = Some(generated_at.min(oldest.unwrap_or(generated_at)));
            Some(rows)
        };
        let items = if keeps_items { self.items } else { Vec::new() };
        let mut items: Vec<_> = items.into_iter().map(fresh).collect();
        if oldest.is_none() {
            items.clear();
        }
        items.shrink_to_fit();
        FreshItems {
            items,
            oldest,
            had_copy: self.had_copy,
        }
    }
}

impl FreshItems {
    pub(super) fn item(&self, position: usize) -> Option<&Rows> {
        self.items.get(position)?.as_ref()
    }

    pub(super) fn missing<'a>(&self, look_up: &'a LookUp) -> impl Iterator<Item = &'a str> + Clone {
        let ids = look_up.ids().enumerate();
        let missing = ids.filter(|(position, _)| self.item(*position).is_none());
        missing.map(|(_, id)| id)
    }
}
