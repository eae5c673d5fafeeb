//! A request that has ended, as the history keeps it.

use std::time::Duration;

use http::{Method, StatusCode};
use tokio::time::Instant;

use super::outcome::Outcome;
use crate::budget::Caller;
use crate::reuse::{Served, Source};
use crate::upstream::Class;

const MAX_PATH: usize = 200;

pub(crate) struct Finished {
    pub(crate) ended: Instant,
    pub(crate) took: Duration,
    pub(crate) method: Method,
    pub(crate) path: String,
    pub(crate) caller: Caller,
    pub(crate) status: Option<StatusCode>,
    pub(crate) outcome: Outcome,
    pub(super) content: Content,
}

/// What an answer is, beyond what its status says.
#[derive(Clone, Copy)]
pub(super) enum Content {
    Plain,
    /// HTML with a 200, as from a maintenance page.
    WebPage,
    /// A copy of this age.
    Copy(Duration),
    /// A copy that Nadeo fails to replace.
    OldCopy,
}

impl Content {
    pub(super) fn of(served: &Served) -> Self {
        let status = served.cache_status;
        match status.source {
            Source::Stale => Self::OldCopy,
            Source::Cache(_) if status.refresh_fails => Self::OldCopy,
            Source::Cache(_) => Self::Copy(status.age.unwrap_or_default()),
            _ if served.class == Class::WebPage => Self::WebPage,
            _ => Self::Plain,
        }
    }
}

/// A caller's path, made short and safe to print.
pub(super) fn printable(path: &str) -> String {
    let path = &path[..path.floor_char_boundary(MAX_PATH)];
    // A URI's ASCII holds no control character.
    if path.is_ascii() {
        path.to_owned()
    } else {
        path.replace(char::is_control, "?")
    }
}
