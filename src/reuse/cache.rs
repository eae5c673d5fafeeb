//! Whole answers and single list items, in one store that is bounded in bytes.
//!
//! An entry has an age but no lifetime: each request says how old a copy it takes.

use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::{Cache as Store, DefaultLifecycle};
use quick_cache::{DefaultHashBuilder, OptionsBuilder, Weighter};

use super::answer::Answer;
use super::key::CacheKey;
use crate::clock::{Clock, Moment};
use crate::nadeo::Rows;

/// What the store and the allocator spend on an entry, beyond its key and contents.
const OVERHEAD: usize = 200;

pub(super) struct Cache {
    store: Store<Arc<str>, Entry, ByBytes>,
    clock: Clock,
}

pub(super) struct Cached<T> {
    pub(super) value: T,
    pub(super) age: Duration,
}

#[derive(Clone)]
struct Entry {
    contents: Contents,
    born: Moment,
    generation: u64,
}

#[derive(Clone)]
enum Contents {
    Answer(Arc<Answer>),
    Rows(Rows),
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Arc<str>, Entry> for ByBytes {
    fn weight(&self, key: &Arc<str>, entry: &Entry) -> u64 {
        let contents = match &entry.contents {
            Contents::Answer(answer) => answer.weight(),
            Contents::Rows(rows) => rows.json().len(),
        };
        (OVERHEAD + key.len() + contents) as u64
    }
}

impl Cache {
    pub(super) fn new(bytes: u64, clock: Clock) -> Self {
        let items = usize::try_from(bytes / 1024)
            .unwrap_or(usize::MAX)
            .min(1 << 20);
        // One shard, so that a small cache still has room for a large answer.
        let options = OptionsBuilder::new()
            .shards(1)
            .weight_capacity(bytes)
            .estimated_items_capacity(items)
            .build();
        let options = options.expect("both capacities are set");
        Self {
            store: Store::with_options(
                options,
                ByBytes,
                DefaultHashBuilder::default(),
                DefaultLifecycle::default(),
            ),
            clock,
        }
    }

    pub(super) fn answer(&self, key: &CacheKey) -> Option<Cached<Arc<Answer>>> {
        match self.get(key)? {
            Cached {
                value: Contents::Answer(value),
                age,
            } => Some(Cached { value, age }),
            Cached {
                value: Contents::Rows(_),
                ..
            } => None,
        }
    }

    pub(super) fn rows(&self, key: &CacheKey) -> Option<Cached<Rows>> {
        match self.get(key)? {
            Cached {
                value: Contents::Rows(value),
                age,
            } => Some(Cached { value, age }),
            Cached {
                value: Contents::Answer(_),
                ..
            } => None,
        }
    }

    /// An answer that may not be kept still outdates the copy before it.
    pub(super) fn keep_answer(&self, key: &CacheKey, answer: &Answer) {
        if answer.may_be_kept() {
            self.keep(key, answer.born, || {
                Contents::Answer(Arc::new(answer.detached()))
            });
        } else if answer.status.is_success() || matches!(answer.status.as_u16(), 404 | 410) {
            self.store.remove(&key.name);
        }
    }

    /// `rows` is one ID's part of `answer`.
    pub(super) fn keep_rows(&self, key: &CacheKey, rows: &Rows, answer: &Answer) {
        if answer.may_be_kept() {
            self.keep(key, answer.born, || Contents::Rows(rows.clone()));
        } else {
            self.store.remove(&key.name);
        }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.store.weight()
    }

    fn get(&self, key: &CacheKey) -> Option<Cached<Contents>> {
        let entry = self
            .store
            .get(&key.name)
            .filter(|entry| entry.generation == key.generation)?;
        Some(Cached {
            value: entry.contents,
            age: self.clock.now().since(entry.born),
        })
    }

    /// A slow request may bring an older answer than the one that is here.
    fn keep(&self, key: &CacheKey, born: Moment, contents: impl FnOnce() -> Contents) {
        let generation = key.generation;
        let is_newer = |old: Entry| (generation, born) >= (old.generation, old.born);
        if self.store.capacity() > 0 && self.store.peek(&key.name).is_none_or(is_newer) {
            self.store.insert(
                Arc::clone(&key.name),
                Entry {
                    contents: contents(),
                    born,
                    generation,
                },
            );
        }
    }
}
