//! Single items in the cache, under each spelling of their route.
//!
//! Two spellings stand in for each other only once the same item has been seen under both. If they
//! ever differ, that ends.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::answer::Answer;
use super::cache::{Cache, CacheKey, Cached, Origin};
use super::policy::CachePolicy;
use crate::nadeo::{Route, Routes, Rows};
use crate::upstream::{Call, Upstream};

/// After this, the two are compared again.
const AGREEMENT_LASTS: Duration = Duration::from_hours(24);
const DIFFERENCE_LASTS: Duration = Duration::from_hours(24 * 7);

pub(super) struct ItemCache {
    pub(super) upstream: Arc<Upstream>,
    pub(super) cache: Arc<Cache>,
    pub(super) routes: Arc<Routes>,
}

/// Where the items of one list, in one scope, are kept.
pub(super) struct ItemKeys {
    pub(super) own: CacheKey,
    twins: Vec<TwinKeys>,
}

struct TwinKeys {
    key: CacheKey,
    pair: Pair,
    verdict: Verdict,
}

/// Two spellings, in a fixed order.
pub(super) struct Pair([String; 2]);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Unknown,
    Same,
    Different,
}

impl Pair {
    fn new(route: &Route, parameter: &str, other: &Route, other_parameter: &str) -> Self {
        let mut names = [
            spelling(&route.template, parameter),
            spelling(&other.template, other_parameter),
        ];
        names.sort();
        Self(names)
    }

    fn fact<'a>(&'a self, word: &'a str) -> [&'a str; 3] {
        [word, &self.0[0], &self.0[1]]
    }

    fn problem(&self) -> String {
        let [first, second] = &self.0;
        format!(
            "{first} and {second} gave different items for one ID, so neither is served from the other for a week; answers stay right, and cost more requests"
        )
    }
}

fn spelling(path: &str, parameter: &str) -> String {
    if parameter.is_empty() {
        path.to_owned()
    } else {
        format!("{path}?{parameter}")
    }
}

impl ItemKeys {
    /// Of the one list that a single-item route has for a twin.
    pub(super) fn verdict(&self) -> Verdict {
        self.twins
            .first()
            .map_or(Verdict::Different, |twin| twin.verdict)
    }
}

impl ItemCache {
    /// `path` is the list's own, and `parameter` is empty for a single-item route.
    pub(super) fn keys(&self, call: &Call, path: &str, parameter: &str, scope: &str) -> ItemKeys {
        let key = |route: &Route, path: &str, parameter: &str| {
            CacheKey::new(
                &self.upstream,
                call,
                route,
                &[path, "?", scope, parameter].concat(),
            )
        };
        let mut twins = Vec::new();
        for twin in call
            .route
            .twins
            .iter()
            .filter(|twin| twin.own_parameter == parameter)
        {
            let other = &self.routes.all()[twin.route];
            let pair = Pair::new(&call.route, parameter, other, &twin.parameter);
            twins.push(TwinKeys {
                key: key(other, &other.template, &twin.parameter),
                verdict: self.verdict(&pair),
                pair,
            });
        }
        ItemKeys {
            own: key(&call.route, path, parameter),
            twins,
        }
    }

    /// The item under its own spelling if that is fresh, and else the best copy under any.
    pub(super) fn get(
        &self,
        keys: &ItemKeys,
        id: &str,
        policy: CachePolicy,
    ) -> Option<Cached<Rows>> {
        let own = self.cache.rows(&keys.own.item(id));
        if own.as_ref().is_some_and(|own| policy.is_fresh(own)) {
            return own;
        }
        let same = keys
            .twins
            .iter()
            .filter(|twin| twin.verdict == Verdict::Same);
        let others = same
            .filter_map(|twin| self.cache.rows(&twin.key.item(id)))
            .filter(|other| other.value.count() > 0)
            .map(|other| Cached {
                origin: Origin::Twin,
                ..other
            });
        let copies = own.into_iter().chain(others);
        copies.min_by_key(|copy| (!policy.is_fresh(copy), copy.age))
    }

    pub(super) fn is_fresh(&self, keys: &ItemKeys, id: &str, policy: CachePolicy) -> bool {
        self.get(keys, id, policy)
            .is_some_and(|cached| policy.is_fresh(&cached))
    }

    /// `rows` is this ID's part of `answer`. An answer that may not be kept still outdates the copy before it.
    pub(super) fn keep(
        &self,
        keys: &ItemKeys,
        id: &str,
        rows: &Rows,
        answer: &Answer,
        origin: Origin,
        policy: CachePolicy,
    ) {
        let key = keys.own.item(id);
        if !answer.may_be_kept() {
            return self.cache.remove(&key);
        }
        self.cache
            .keep_rows(&key, rows, answer.born, origin, policy.keep_for);
        // An ID that was unknown a moment ago may be known now, so only the other way is a difference.
        for twin in &keys.twins {
            let other = self.cache.rows(&twin.key.item(id));
            if let Some(other) =
                other.filter(|other| other.value.count() > 0 && policy.is_fresh(other))
            {
                self.compare(&twin.pair, rows, &other.value);
            }
        }
    }

    fn compare(&self, pair: &Pair, rows: &Rows, other: &Rows) {
        let is_same =
            rows == other || as_json(rows).is_some_and(|json| Some(json) == as_json(other));
        match (self.verdict(pair), is_same) {
            (Verdict::Unknown, true) => self.cache.keep_fact(&pair.fact("same"), AGREEMENT_LASTS),
            (Verdict::Unknown | Verdict::Same, false) => {
                self.cache
                    .keep_fact(&pair.fact("different"), DIFFERENCE_LASTS);
                tracing::warn!("{}", pair.problem());
            }
            _ => {}
        }
    }

    fn verdict(&self, pair: &Pair) -> Verdict {
        let holds = |word, lasts| {
            self.cache
                .fact(&pair.fact(word))
                .is_some_and(|age| age < lasts)
        };
        if holds("different", DIFFERENCE_LASTS) {
            Verdict::Different
        } else if holds("same", AGREEMENT_LASTS) {
            Verdict::Same
        } else {
            Verdict::Unknown
        }
    }

    pub(super) fn problems(&self) -> Vec<String> {
        let mut problems = Vec::new();
        for route in self.routes.all() {
            for twin in route.twins.iter().filter(|twin| twin.route > route.id) {
                let pair = Pair::new(
                    route,
                    &twin.own_parameter,
                    &self.routes.all()[twin.route],
                    &twin.parameter,
                );
                if self.verdict(&pair) == Verdict::Different {
                    problems.push(pair.problem());
                }
            }
        }
        problems
    }
}

/// The order of an object's keys makes no difference.
fn as_json(rows: &Rows) -> Option<Value> {
    serde_json::from_slice(&[b"[", rows.json(), b"]"].concat()).ok()
}
