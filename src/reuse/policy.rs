//! What reuse a GET allows: its route's rule and what the data says, unless its own headers say
//! otherwise.

use std::time::Duration;

use http::header::{self, HeaderName};

use super::cache::{Cached, Origin, Validity};
use super::cache_status::Hit;
use crate::upstream::Call;
use crate::wire::members;

/// How long past its lifetime a copy may stand in for a Nadeo that is down.
const STALE_FOR: Duration = Duration::from_hours(24);
/// How long "nothing" is believed. A map that was just uploaded should soon be found.
const NOTHING_FOR: Duration = Duration::from_mins(1);

/// With any of these, the answer is for this caller alone.
const PARTICULAR: [HeaderName; 6] = [
    header::RANGE,
    header::IF_RANGE,
    header::IF_MATCH,
    header::IF_NONE_MATCH,
    header::IF_MODIFIED_SINCE,
    header::IF_UNMODIFIED_SINCE,
];

#[derive(Clone, Copy, Default)]
pub(super) struct CachePolicy {
    /// For data that says nothing of its own lifetime.
    fresh_for: Duration,
    /// Data that names the moment when it changes is believed.
    heeds_expiry: bool,
    fresh_once_ended: Duration,
    /// How long past its lifetime a copy is served while a new one is fetched.
    revalidate_for: Duration,
    /// The caller set the terms, and so gets nothing older than it asked for.
    by_caller: bool,
    /// An answer is kept whatever it holds.
    pub(super) stores: bool,
    pub(super) no_store: bool,
    /// How long a copy can be of use to anyone.
    pub(super) keep_for: Duration,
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
    pub(super) age: Duration,
    pub(super) lifetime: Duration,
    pub(super) hit: Hit,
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

impl CachePolicy {
    /// `None` if the request must travel by itself.
    pub(super) fn of(call: &Call) -> Option<Self> {
        if call.headers.keys().any(|name| PARTICULAR.contains(name)) {
            return None;
        }
        let asked = Directives::of(call);
        let terms = &call.route.terms;
        let once_ended = terms
            .once_ended
            .as_ref()
            .map_or(Duration::ZERO, |rule| rule.cache);
        let lifetime = asked.max_age.unwrap_or(terms.cache);
        let revalidate_for = asked
            .stale_while_revalidate
            .unwrap_or(terms.stale_while_revalidate);
        let useful_for = lifetime.max(terms.cache) + revalidate_for;
        let mut policy = Self {
            by_caller: asked.no_cache || asked.no_store || asked.max_age.is_some(),
            stores: !asked.no_store && !useful_for.is_zero(),
            no_store: asked.no_store,
            keep_for: useful_for.max(once_ended) + STALE_FOR,
            ..Self::default()
        };
        if !asked.no_cache && !asked.no_store {
            policy.fresh_for = lifetime;
            policy.revalidate_for = asked.stale_while_revalidate.unwrap_or_default();
        }
        if !policy.by_caller {
            policy.heeds_expiry = terms.expires_in.is_some();
            policy.fresh_once_ended = once_ended;
            policy.revalidate_for = revalidate_for;
        }
        Some(policy)
    }

    pub(super) fn reads_cache(self) -> bool {
        !(self.fresh_for + self.fresh_once_ended + self.revalidate_for).is_zero()
    }

    pub(super) fn revalidates(self) -> bool {
        !self.revalidate_for.is_zero()
    }

    /// Whether an item that is fetched now would save this caller a request later.
    pub(super) fn reads_ahead(self) -> bool {
        self.stores && !self.fresh_for.is_zero()
    }

    /// `None` if the copy is of no use to this request.
    pub(super) fn judge<T>(self, cached: &Cached<T>) -> Option<Freshness> {
        let mut hit = Hit::Plain;
        let lifetime = match cached.validity {
            Validity::Nothing => self.fresh_for.min(NOTHING_FOR),
            Validity::Seconds(seconds) if self.heeds_expiry => {
                hit = Hit::DataLifetime;
                self.fresh_for.min(Duration::from_secs(seconds))
            }
            // It was kept under another rule, and when it changes is not known.
            Validity::Unstated if self.heeds_expiry => Duration::ZERO,
            Validity::Final if self.fresh_once_ended > self.fresh_for => {
                hit = Hit::DataLifetime;
                self.fresh_once_ended
            }
            _ => self.fresh_for,
        };
        let usable = match cached.age.checked_sub(lifetime) {
            None => Use::Fresh,
            Some(overdue) if overdue < self.revalidate_for => Use::WhileRevalidating,
            Some(overdue) if overdue < STALE_FOR && !self.by_caller && !lifetime.is_zero() => {
                Use::IfError
            }
            Some(_) => return None,
        };
        let hit = match cached.origin {
            _ if usable == Use::WhileRevalidating => Hit::WhileRevalidating,
            Origin::Twin => Hit::OtherSpelling,
            Origin::ReadAhead => Hit::ReadAhead,
            Origin::Disk => Hit::Disk,
            Origin::Asked => hit,
        };
        Some(Freshness {
            age: cached.age,
            lifetime,
            hit,
            usable,
        })
    }

    pub(super) fn is_fresh<T>(self, cached: &Cached<T>) -> bool {
        self.judge(cached)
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

impl Freshness {
    /// Of an answer that is made of both: as old as the older, and ending with the first to end.
    pub(super) fn and(self, other: Self) -> Self {
        let age = self.age.max(other.age);
        let ends = |part: Self| part.lifetime + (age - part.age);
        Self {
            age,
            lifetime: ends(self).min(ends(other)),
            hit: self.hit.max(other.hit),
            usable: self.usable.max(other.usable),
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

/// RFC 9110, section 12.5.3: no encoding at all is acceptable unless it is ruled out.
pub(super) fn refuses_identity(call: &Call) -> bool {
    let refused = |coding: &str| {
        members(&call.headers, header::ACCEPT_ENCODING).find_map(|member| {
            let (name, weight) = member.split_once(';').unwrap_or((member, ""));
            let is_zero = || {
                weight
                    .split_once('=')
                    .is_some_and(|(_, q)| q.trim().parse() == Ok(0.0))
            };
            name.trim().eq_ignore_ascii_case(coding).then(is_zero)
        })
    };
    refused("identity")
        .or_else(|| refused("*"))
        .unwrap_or(false)
}
