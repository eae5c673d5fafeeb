//! Decides whether a cached answer is fresh, usable while stale, or too old.
//!
//! A copy's lifetime comes from its route's rule, unless the request's own headers say otherwise.
//! No copy is used after the expiry that its data names, or after a minute if something is missing.
//! The rules are in config/routes.toml, and `keep.rs` reads the expiry from the data.

use std::time::Duration;

use http::header::{self, HeaderName};

use super::answer::Answer;
use super::cache::{Entry, Validity};
use super::cache_status::{CacheStatus, Hit, Source};
use crate::clock::Moment;
use crate::nadeo::Route;
use crate::upstream::Call;
use crate::wire::members;

/// How long past its lifetime a copy may be served while Nadeo is down.
const STALE_FOR: Duration = Duration::from_hours(24);
/// How long an empty or incomplete answer is cached. A new map should soon be found.
pub(super) const NEGATIVE_TTL: Duration = Duration::from_mins(1);

/// With any of these, the answer is for this caller alone.
const RANGE_AND_CONDITIONS: [HeaderName; 6] = [
    header::RANGE,
    header::IF_RANGE,
    header::IF_MATCH,
    header::IF_NONE_MATCH,
    header::IF_MODIFIED_SINCE,
    header::IF_UNMODIFIED_SINCE,
];

#[derive(Clone, Copy, Default)]
pub(super) struct Policy {
    /// For data that says nothing of its own lifetime.
    fresh_for: Duration,
    /// The client's own `cache`.
    min_lifetime: Duration,
    /// Only data that names the moment when it changes is fresh.
    needs_expiry: bool,
    fresh_once_ended: Duration,
    /// How long past its lifetime a copy is served while a new one is fetched.
    revalidate_for: Duration,
    /// The request has its own `Cache-Control`, and so gets nothing older than it asked for.
    by_caller: bool,
    pub(super) keep: Keep,
}

/// Whether a new answer goes into the cache, and for how long it can be of use to anyone.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Keep {
    #[default]
    Never,
    /// In place of an older copy, or if it is final.
    IfCached(Duration),
    Always(Duration),
}

/// What a cached copy is good for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Use {
    Fresh,
    /// It is served, and a new one fetched.
    WhileRevalidating,
    IfError,
}

#[derive(Clone, Copy)]
pub(super) struct Freshness {
    pub(super) generated_at: Moment,
    pub(super) age: Duration,
    lifetime: Duration,
    hit: Hit,
    pub(super) usable: Use,
}

/// A request's `Cache-Control`.
#[derive(Default)]
struct Directives {
    max_age: Option<Duration>,
    stale_while_revalidate: Option<Duration>,
    no_cache: bool,
    no_store: bool,
}

impl Policy {
    /// `None` if the request must be forwarded by itself, with no cache and no sharing.
    pub(super) fn of(call: &Call) -> Option<Self> {
        if call
            .headers
            .keys()
            .any(|name| RANGE_AND_CONDITIONS.contains(name))
        {
            return None;
        }
        let asked = Directives::of(call);
        let terms = &call.route.terms;
        let once_ended = terms
            .once_ended
            .as_ref()
            .map_or(Duration::ZERO, |rule| rule.cache);
        let lifetime = asked
            .max_age
            .unwrap_or(terms.cache)
            .max(call.min_lifetimes.cache);
        let revalidate_for = asked
            .stale_while_revalidate
            .unwrap_or(terms.stale_while_revalidate)
            .max(call.min_lifetimes.stale_while_revalidate);
        let useful_for = lifetime.max(terms.cache) + revalidate_for;
        let keep_for = useful_for.max(once_ended) + STALE_FOR;
        let mut policy = Self {
            by_caller: asked.no_cache || asked.no_store || asked.max_age.is_some(),
            keep: match useful_for {
                _ if asked.no_store => Keep::Never,
                Duration::ZERO => Keep::IfCached(keep_for),
                _ => Keep::Always(keep_for),
            },
            ..Self::default()
        };
        if !asked.no_cache && !asked.no_store {
            policy.fresh_for = lifetime;
            policy.revalidate_for = asked.stale_while_revalidate.unwrap_or_default();
        }
        if !policy.by_caller {
            policy.min_lifetime = call.min_lifetimes.cache;
            policy.needs_expiry = terms.needs_expiry;
            policy.fresh_once_ended = once_ended;
            policy.revalidate_for = revalidate_for;
        }
        Some(policy)
    }

    pub(super) fn reads_cache(self) -> bool {
        !(self.fresh_for + self.fresh_once_ended + self.revalidate_for).is_zero()
    }

    pub(super) fn uses_cache(self) -> bool {
        self.reads_cache() || matches!(self.keep, Keep::Always(_))
    }

    pub(super) fn revalidates(self) -> bool {
        !self.revalidate_for.is_zero()
    }

    /// Whether an item that is fetched now would save this caller a request later.
    pub(super) fn reads_ahead(self) -> bool {
        !self.fresh_for.is_zero()
    }

    /// `None` if the copy is of no use to this request.
    pub(super) fn freshness_of(self, entry: &Entry, now: Moment) -> Option<Freshness> {
        let age = now.since(entry.generated_at);
        let end = match entry.validity {
            Validity::Negative => NEGATIVE_TTL,
            Validity::Seconds(seconds) => Duration::from_secs(seconds),
            Validity::Unstated | Validity::Final => Duration::MAX,
        };
        if age >= end {
            return None;
        }
        let (lifetime, hit) = match entry.validity {
            Validity::Seconds(_) if self.needs_expiry => (self.fresh_for, Hit::DataLifetime),
            Validity::Unstated if self.needs_expiry => (self.min_lifetime, Hit::Plain),
            Validity::Final if self.fresh_once_ended > self.fresh_for => {
                (self.fresh_once_ended, Hit::DataLifetime)
            }
            _ => (self.fresh_for, Hit::Plain),
        };
        let lifetime = lifetime.min(end);
        let usable = match age.checked_sub(lifetime) {
            None => Use::Fresh,
            Some(overdue) if overdue < self.revalidate_for => Use::WhileRevalidating,
            Some(overdue) if overdue < STALE_FOR && !self.by_caller && !lifetime.is_zero() => {
                Use::IfError
            }
            Some(_) => return None,
        };
        let hit = match usable {
            Use::WhileRevalidating => Hit::WhileRevalidating,
            Use::Fresh | Use::IfError => hit.max(entry.origin),
        };
        Some(Freshness {
            generated_at: entry.generated_at,
            age,
            lifetime,
            hit,
            usable,
        })
    }

    pub(super) fn is_fresh(self, entry: &Entry, now: Moment) -> bool {
        self.freshness_of(entry, now)
            .is_some_and(|freshness| freshness.usable == Use::Fresh)
    }

    /// In the words of RFC 9211.
    pub(super) fn why_forwarded(self, had_copy: bool) -> &'static str {
        match (self.reads_cache(), had_copy) {
            (true, true) => "stale",
            (true, false) => "uri-miss",
            (false, _) if self.by_caller => "request",
            (false, _) => "bypass",
        }
    }
}

/// Whether a rule's `cache` would hold for this request, which its own headers can prevent.
pub(crate) fn takes_routes_lifetime(call: &Call) -> bool {
    Policy::of(call).is_some_and(|policy| !policy.by_caller)
}

/// Whether an answer's data had ended by the time that a caller who joined its request `asked`.
pub(super) fn ended_before(answer: &Answer, route: &Route, asked: Moment) -> bool {
    let ends = |seconds| answer.generated_at + Duration::from_secs(seconds);
    asked > answer.generated_at
        && route
            .holds_for(&answer.body)
            .is_some_and(|seconds| asked > ends(seconds))
}

impl Freshness {
    /// Of an answer that is made of both: as old as the older, and ending with the first to end.
    pub(super) fn and(self, other: Self) -> Self {
        let age = self.age.max(other.age);
        let ends = |part: Self| part.lifetime + (age - part.age);
        Self {
            generated_at: self.generated_at.min(other.generated_at),
            age,
            lifetime: ends(self).min(ends(other)),
            hit: self.hit.max(other.hit),
            usable: self.usable.max(other.usable),
        }
    }
}

impl From<Freshness> for CacheStatus {
    fn from(freshness: Freshness) -> Self {
        let (source, detail) = match (freshness.usable, freshness.hit) {
            (Use::IfError, _) => (Source::Stale, Some("stale-if-error")),
            (_, Hit::Plain) => (Source::Cache(Hit::Plain), None),
            (_, hit) => (Source::Cache(hit), Some(hit.name())),
        };
        let ttl = freshness.lifetime.as_secs_f64() - freshness.age.as_secs_f64();
        Self {
            source,
            age: Some(freshness.age),
            refresh_fails: false,
            why: "stale",
            detail,
            ttl: ttl.floor() as i64,
        }
    }
}

impl Directives {
    fn of(call: &Call) -> Self {
        let mut directives = Self::default();
        for directive in members(&call.headers, header::CACHE_CONTROL) {
            let (name, value) = directive.split_once('=').unwrap_or((directive, ""));
            let seconds = value.trim_matches('"').parse::<u128>().unwrap_or(0);
            let span = Some(Duration::from_secs(seconds.min(1 << 31) as u64));
            match name.to_ascii_lowercase().as_str() {
                "no-cache" => directives.no_cache = true,
                "no-store" => directives.no_store = true,
                "max-age" => directives.max_age = span,
                "stale-while-revalidate" => directives.stale_while_revalidate = span,
                _ => {}
            }
        }
        directives
    }
}
