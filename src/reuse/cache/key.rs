//! What makes two requests the same, for sharing and for the cache.

use std::sync::Arc;

use http::header::ACCEPT_LANGUAGE;

use crate::nadeo::Route;
use crate::tokens::TokenStore;
use crate::upstream::Call;
use crate::writes::Writes;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct CacheKey {
    /// The account, the API, a target or a list's scope, and the language.
    pub(super) name: Arc<str>,
    /// Nothing that was asked for before a write that bears on it is reused after it.
    pub(crate) generation: u64,
}

/// Makes keys, for the account in use and the writes so far.
#[derive(Clone)]
pub(crate) struct CacheKeys {
    pub(crate) tokens: Arc<TokenStore>,
    pub(crate) writes: Arc<Writes>,
}

impl CacheKeys {
    /// Names `what` on `route`, for this call's account and in its language.
    pub(crate) fn named(&self, call: &Call, route: &Route, what: &str) -> CacheKey {
        let account = self.tokens.snapshot(call.api().audience());
        let mut name = [&account.identity, call.origin.name(), what].concat();
        for language in call.headers.get_all(ACCEPT_LANGUAGE) {
            name.push('\n');
            name.push_str(&String::from_utf8_lossy(language.as_bytes()));
        }
        CacheKey {
            name: name.into(),
            generation: self.generation(route),
        }
    }

    pub(crate) fn of(&self, call: &Call) -> CacheKey {
        self.named(call, &call.route, call.target.as_str())
    }

    /// False if a write or another account has come since `key` was made for `route`.
    pub(crate) fn is_current(&self, key: &CacheKey, route: &Route) -> bool {
        let account = self.tokens.snapshot(route.api.audience());
        key.name.starts_with(&*account.identity) && key.generation == self.generation(route)
    }

    pub(crate) fn generation(&self, route: &Route) -> u64 {
        self.writes.generation(route)
    }
}

impl CacheKey {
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
