//! A request that has ended, as the history keeps it.

use std::time::Duration;

use http::{Method, StatusCode};
use tokio::time::Instant;

use super::outcome::Outcome;
use crate::budget::Caller;

const MAX_PATH: usize = 200;

pub(crate) struct Finished {
    pub(crate) ended: Instant,
    pub(crate) took: Duration,
    pub(crate) method: Method,
    pub(crate) path: String,
    pub(crate) caller: Caller,
    pub(crate) status: Option<StatusCode>,
    pub(crate) outcome: Outcome,
    /// HTML with a 200, as from a maintenance page.
    pub(super) is_web_page: bool,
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
