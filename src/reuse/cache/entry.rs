//! What the cache holds under one key.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::clock::Moment;
use crate::nadeo::Rows;
use crate::reuse::answer::Answer;
use crate::reuse::cache_status::Hit;

/// What the store and the allocator spend on an entry, beyond its key and contents.
const OVERHEAD: usize = 200;

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) contents: CachedValue,
    /// When it was asked for, less any `Age` that it came with. Its age counts from here.
    pub(crate) generated_at: Moment,
    pub(crate) generation: u64,
    pub(crate) validity: Validity,
    /// How it came into the cache, for `Cache-Status`.
    pub(crate) origin: Hit,
}

#[derive(Clone)]
pub(crate) enum CachedValue {
    Answer(Arc<Answer>),
    Rows(Rows),
    /// That a competition, round or match has ended.
    Ended,
}

/// What the data says of how long it holds. This is part of the cache file's format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Validity {
    Unstated,
    /// Something is missing: the answer is empty, or lacks an ID that was asked for.
    #[serde(rename = "nothing")]
    Negative,
    /// The answer named the moment when it changes, this many seconds after it was asked for.
    Seconds(u64),
    /// It belongs to something that has ended.
    Final,
}

impl Entry {
    pub(super) fn weight(&self, name: &str) -> usize {
        let contents = match &self.contents {
            CachedValue::Answer(answer) => answer.weight(),
            CachedValue::Rows(rows) => rows.json().len() + rows.beside().len(),
            CachedValue::Ended => 0,
        };
        OVERHEAD + name.len() + contents
    }
}
