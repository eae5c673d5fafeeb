//! What became of a request.

use http::StatusCode;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Outcome {
    Forwarded,
    Cached,
    Stale,
    Shared,
    Merged,
    StandIn,
    Tunnel,
    /// One of the proxy's own routes.
    Own,
    /// By the guard.
    Refused,
    /// By the queue.
    Throttled,
    /// For want of a token, or at shutdown.
    Unavailable,
    /// Nadeo could not be reached, broke off or stayed silent.
    Failed,
    HungUp,
}

impl Outcome {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Forwarded => "forwarded",
            Self::Cached => "cached",
            Self::Stale => "stale",
            Self::Shared => "shared",
            Self::Merged => "merged",
            Self::StandIn => "stand_in",
            Self::Tunnel => "tunnel",
            Self::Own => "own",
            Self::Refused => "refused",
            Self::Throttled => "throttled",
            Self::Unavailable => "unavailable",
            Self::Failed => "failed",
            Self::HungUp => "hung_up",
        }
    }
}

/// A 404 is none: it is how Nadeo says that there is no such map, or no record yet.
pub(super) fn is_failure(status: StatusCode) -> bool {
    status.as_u16() >= 400 && status != StatusCode::NOT_FOUND
}
