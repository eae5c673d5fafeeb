//! What reuse a GET allows: its route's rule, unless its own headers say otherwise.

use std::time::Duration;

use http::header::{self, HeaderName};

use crate::upstream::Call;
use crate::wire::members;

/// How long past its lifetime a copy may stand in for a Nadeo that is down.
const STALE_FOR: Duration = Duration::from_hours(24);

/// With any of these, the answer is for this caller alone.
const PARTICULAR: [HeaderName; 6] = [
    header::RANGE,
    header::IF_RANGE,
    header::IF_MATCH,
    header::IF_NONE_MATCH,
    header::IF_MODIFIED_SINCE,
    header::IF_UNMODIFIED_SINCE,
];

#[derive(Clone, Copy)]
pub(super) struct CachePolicy {
    /// A younger copy is served without asking Nadeo.
    pub(super) fresh_for: Duration,
    pub(super) stores: bool,
    /// The caller set the terms, and so gets nothing older than it asked for.
    by_caller: bool,
}

impl CachePolicy {
    /// `None` if the request must travel by itself.
    pub(super) fn of(call: &Call) -> Option<Self> {
        if call.headers.keys().any(|name| PARTICULAR.contains(name)) {
            return None;
        }
        let mut max_age = None;
        let mut no_cache = false;
        let mut no_store = false;
        for directive in members(&call.headers, header::CACHE_CONTROL) {
            let (name, value) = directive.split_once('=').unwrap_or((directive, ""));
            no_cache |= name.eq_ignore_ascii_case("no-cache");
            no_store |= name.eq_ignore_ascii_case("no-store");
            if name.eq_ignore_ascii_case("max-age") {
                let seconds = value.trim_matches('"').parse::<u128>().unwrap_or(0);
                max_age = Some(Duration::from_secs(seconds.min(1 << 31) as u64));
            }
        }
        let lifetime = max_age.unwrap_or(call.route.cache);
        Some(Self {
            fresh_for: if no_cache || no_store {
                Duration::ZERO
            } else {
                lifetime
            },
            stores: !no_store && !lifetime.max(call.route.cache).is_zero(),
            by_caller: no_cache || no_store || max_age.is_some(),
        })
    }

    /// Takes nothing from the cache, and leaves nothing there.
    pub(super) const NONE: Self = Self {
        fresh_for: Duration::ZERO,
        stores: false,
        by_caller: true,
    };

    pub(super) fn reads_cache(self) -> bool {
        !self.fresh_for.is_zero()
    }

    pub(super) fn takes_stale(self, age: Duration) -> bool {
        !self.by_caller && age.saturating_sub(self.fresh_for) < STALE_FOR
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
