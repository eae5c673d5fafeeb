//! What makes two requests the same, for sharing and for the cache.

use std::sync::Arc;

use http::header::ACCEPT_LANGUAGE;

use crate::upstream::Call;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct CacheKey {
    /// The API, a target or a list's scope, and the language.
    pub(super) name: Arc<str>,
    /// Nothing that was asked for before a write is reused after it.
    pub(super) generation: u64,
}

impl CacheKey {
    /// Names `what` on this call's API, in this call's language.
    pub(super) fn new(call: &Call, what: &str, generation: u64) -> Self {
        let mut name = [call.origin.name(), what].concat();
        for language in call.headers.get_all(ACCEPT_LANGUAGE) {
            name.push('\n');
            name.push_str(&String::from_utf8_lossy(language.as_bytes()));
        }
        Self {
            name: name.into(),
            generation,
        }
    }

    /// One item of the list that this names. No whole answer's name begins with a line break.
    pub(super) fn item(&self, id: &str) -> Self {
        Self {
            name: ["\n", &self.name, "\n", id].concat().into(),
            generation: self.generation,
        }
    }
}
