//! What is done when a merged request brings no items. This file only decides.
//!
//! 1. What may be a passing fault is asked for once more.
//! 2. A few callers' IDs are sent on their own. If each fails in the same way, the failure holds
//!    for everyone, and all the rest get it too. If the few are all one program's, it holds only
//!    for that program, and the others are sampled in their turn.
//! 3. Otherwise the callers are halved, again and again, until whoever spoils the request is alone.

use http::StatusCode;

use super::answer::{Answer, is_outage};
use crate::wire;

/// Callers who must fail alike before the failure is taken to hold for all.
pub(super) const SAMPLES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    /// No ID has a part in it: a 401 that a new token did not cure, a 429, or an outage.
    ForEveryone,
    /// Any other status but 200.
    Status(StatusCode),
    /// HTML with a 200.
    WebPage,
    /// A 200 that is not in the route's shape, or is too long to hold.
    Shape,
}

impl Fault {
    /// For an answer that brought no items.
    pub(super) fn of(answer: Option<&Answer>) -> Self {
        let Some(answer) = answer else {
            return Self::Shape;
        };
        match answer.status {
            StatusCode::UNAUTHORIZED | StatusCode::TOO_MANY_REQUESTS => Self::ForEveryone,
            status if is_outage(Ok(status)) => Self::ForEveryone,
            StatusCode::OK if wire::is_web_page(&answer.headers) => Self::WebPage,
            StatusCode::OK => Self::Shape,
            status => Self::Status(status),
        }
    }

    pub(super) fn may_pass(self) -> bool {
        match self {
            Self::ForEveryone => false,
            Self::Status(status) => {
                !matches!(status, StatusCode::FORBIDDEN | StatusCode::NOT_FOUND)
            }
            Self::WebPage | Self::Shape => true,
        }
    }

    /// Whether one caller's answer can stand for another's. A 200 of unknown shape may hold items.
    pub(super) fn can_be_shared(self) -> bool {
        match self {
            Self::ForEveryone | Self::WebPage => true,
            Self::Status(status) => status.as_u16() >= 400,
            Self::Shape => false,
        }
    }
}
