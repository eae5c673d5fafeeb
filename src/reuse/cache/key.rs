//! What makes two requests the same, for sharing and for the cache.

use std::sync::Arc;

use http::header::ACCEPT_LANGUAGE;

use crate::nadeo::Route;
use crate::upstream::{Call, Upstream};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct CacheKey {
    /// The account, the API, a target or a list's scope, and the language.
    pub(super) name: Arc<str>,
    /// Nothing that was asked for before a write that bears on it is reused after it.
    pub(crate) generation: u64,
}

impl CacheKey {
    /// Names `what` on `route`, for this call's account and in its language.
    pub(crate) fn new(upstream: &Upstream, call: &Call, route: &Route, what: &str) -> Self {
        let account = upstream.tokens.snapshot(call.api().audience());
        let mut name = [&account.identity, call.origin.name(), what].concat();
        for language in call.headers.get_all(ACCEPT_LANGUAGE) {
            name.push('\n');
            name.push_str(&String::from_utf8_lossy(language.as_bytes()));
        }
        Self {
            name: name.into(),
            generation: upstream.writes.generation(route),
        }
    }

    pub(crate) fn of(upstream: &Upstream, call: &Call) -> Self {
        Self::new(upstream, call, &call.route, call.target.as_str())
    }

    /// False if a write or another account has come since this was made for `route`.
    pub(crate) fn is_current(&self, upstream: &Upstream, route: &Route) -> bool {
        let account = upstream.tokens.snapshot(route.api.audience());
        self.name.starts_with(&*account.identity)
            && self.generation == upstream.writes.generation(route)
    }

    /// One item of the list that this names. No whole answer's name begins with a line break.
    pub(crate) fn item(&self, id: &str) -> Self {
        Self {
            name: ["\n", &self.name, "\n", id].concat().into(),
            generation: self.generation,
        }
    }

    /// That something has ended. It holds for any account, and no write changes it.
    pub(super) fn ended(kind: &str, id: &str, epoch: u64) -> Self {
        Self {
            name: format!("\tended\t{kind}\t{id}").into(),
            generation: epoch,
        }
    }
}
