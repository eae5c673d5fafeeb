//! What the cache holds of one look-up's IDs.

use std::time::Duration;

use foldhash::HashMap;

use super::cache::{Cache, Cached};
use super::cache_status::{CacheStatus, Served};
use super::composed;
use super::key::CacheKey;
use super::policy::CachePolicy;
use crate::nadeo::{List, Rows};

/// How long an ID is remembered as unknown. A map that was just uploaded should soon be found.
const ABSENT_FOR: Duration = Duration::from_mins(1);

pub(super) struct CachedItems<'a> {
    policy: CachePolicy,
    kept: HashMap<&'a str, Cached<Rows>>,
}

impl<'a> CachedItems<'a> {
    /// `key` names the route and its scope.
    pub(super) fn read(
        cache: &Cache,
        key: &CacheKey,
        policy: CachePolicy,
        ids: &[&'a str],
    ) -> Self {
        let mut kept = HashMap::default();
        if policy.reads_cache() {
            kept.extend(
                ids.iter()
                    .filter_map(|id| Some((*id, cache.rows(&key.item(id))?))),
            );
        }
        Self { policy, kept }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.kept.is_empty()
    }

    pub(super) fn fresh(&self, id: &str) -> Option<&Cached<Rows>> {
        self.kept
            .get(id)
            .filter(|kept| kept.age < self.lifetime(kept))
    }

    /// An answer from the cache alone, with stale items where the caller takes them.
    pub(super) fn serve(&self, list: &List, ids: &[&str]) -> Option<Served> {
        let usable = |kept: &&Cached<Rows>| {
            kept.age < self.lifetime(kept) || self.policy.takes_stale(kept.age)
        };
        let kept: Vec<_> = ids
            .iter()
            .map(|id| self.kept.get(*id).filter(usable))
            .collect::<Option<_>>()?;
        // The answer is as old as its oldest item, and ends with the item that ends first.
        let age = kept.iter().map(|kept| kept.age).max()?;
        let lifetime = kept
            .iter()
            .map(|kept| self.lifetime(kept) + (age - kept.age))
            .min()?;
        let body = list.answer.join(kept.iter().map(|kept| &kept.value));
        Some(composed::serve(
            body,
            [],
            CacheStatus::cached(age, lifetime),
        ))
    }

    fn lifetime(&self, kept: &Cached<Rows>) -> Duration {
        if kept.value.count() == 0 {
            self.policy.fresh_for.min(ABSENT_FOR)
        } else {
            self.policy.fresh_for
        }
    }
}
