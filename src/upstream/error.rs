//! Why there is no answer from Nadeo.

use std::time::Duration;

use super::health::Hold;
use crate::budget::QueueError;
use crate::memory::NoRoom;
use crate::tokens::TokenError;
use crate::wire::WireError;

#[derive(Clone, Debug)]
pub(crate) enum UpstreamError {
    Budget(QueueError),
    Held(Hold),
    Token(TokenError),
    Wire(WireError),
    /// The caller's body is over 100 MiB.
    BodyTooLarge,
    /// The caller's body stalled or ended early.
    BodyBroken,
    TargetTooLong,
    /// A named client's target is more than Nadeo takes, even in parts.
    TooLongForNadeo,
    /// The parts of a split list could not be put together.
    Unjoinable,
    /// A list over Nadeo's limit, in a form that cannot be split.
    Unsplittable,
    /// Everyone who waited for the answer has gone, so nobody sees this.
    Abandoned,
}

impl From<QueueError> for UpstreamError {
    fn from(error: QueueError) -> Self {
        Self::Budget(error)
    }
}

impl From<TokenError> for UpstreamError {
    fn from(error: TokenError) -> Self {
        Self::Token(error)
    }
}

impl From<WireError> for UpstreamError {
    fn from(error: WireError) -> Self {
        Self::Wire(error)
    }
}

impl From<NoRoom> for UpstreamError {
    fn from(_: NoRoom) -> Self {
        Self::Budget(QueueError::Full(Duration::from_secs(1)))
    }
}
