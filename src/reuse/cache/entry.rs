//! What the cache holds under one key.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::clock::Moment;
use crate::nadeo::Rows;
use crate::reuse::answer::Answer;

/// What the store and the allocator spend on an entry, beyond its key and contents.
const OVERHEAD: usize = 200;

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) contents: Contents,
    pub(super) born: Moment,
    pub(super) generation: u64,
    pub(super) validity: Validity,
    pub(super) origin: Origin,
}

#[derive(Clone)]
pub(super) enum Contents {
    Answer(Arc<Answer>),
    Rows(Rows),
    Fact,
}

/// What the data says of how long it holds. This is part of the cache file's format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Validity {
    Unstated,
    /// An empty answer, or an unknown ID.
    Nothing,
    /// The answer named the moment when it changes, this many seconds after it was asked for.
    Seconds(u64),
    /// It belongs to something that has ended.
    Final,
}

/// How an entry came to be here.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    Asked,
    ReadAhead,
    Disk,
    /// It was found under another spelling of the route.
    Twin,
}

pub(crate) struct Cached<T> {
    pub(crate) value: T,
    pub(crate) age: Duration,
    pub(crate) validity: Validity,
    pub(crate) origin: Origin,
}

impl Entry {
    pub(super) fn weight(&self, name: &str) -> usize {
        let contents = match &self.contents {
            Contents::Answer(answer) => answer.weight(),
            Contents::Rows(rows) => rows.json().len() + rows.beside().len(),
            Contents::Fact => 0,
        };
        OVERHEAD + name.len() + contents
    }

    pub(super) fn cached<T>(&self, value: T, now: Moment) -> Cached<T> {
        Cached {
            value,
            age: now.since(self.born),
            validity: self.validity,
            origin: self.origin,
        }
    }
}
