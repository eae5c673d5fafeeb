//! A request for Nadeo, and what comes of it.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::FixedState;
use http::uri::PathAndQuery;
use http::{HeaderMap, Method, Response};

use crate::budget::{Caller, Destination, QueueError};
use crate::memory::NoRoom;
use crate::nadeo::path::segments;
use crate::nadeo::{Api, Origin, Route};
use crate::tokens::TokenError;
use crate::wire::{Body, WireError};

/// A request for Nadeo, without its body.
#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) route: Arc<Route>,
    pub(crate) origin: Origin,
    pub(crate) method: Method,
    pub(crate) target: PathAndQuery,
    /// Only what Nadeo is to see.
    pub(crate) headers: HeaderMap,
    pub(crate) caller: Caller,
    /// A player's own OAuth traffic, which carries the caller's credentials and not our token.
    pub(crate) personal: bool,
    /// It only refreshes the cache, and takes a slot that nobody else wants.
    pub(crate) is_spare: bool,
}

pub(crate) struct Reply {
    pub(crate) response: Response<Body>,
    /// Over all tries. The rest of the time was spent waiting.
    pub(crate) at_nadeo: Duration,
}

/// Why there is no answer from Nadeo.
#[derive(Clone, Debug)]
pub(crate) enum UpstreamError {
    Budget(QueueError),
    Token(TokenError),
    Wire(WireError),
    /// The caller's body is over 100 MiB.
    BodyTooLarge,
    /// The caller's body stalled or ended early.
    BodyBroken,
    TargetTooLong,
    /// The parts of a split list could not be put together.
    Unjoinable,
    /// A list over Nadeo's limit, in a form that cannot be split.
    Unsplittable,
    /// Everyone who waited for the answer has gone, so nobody sees this.
    Abandoned,
}

impl Call {
    pub(crate) fn api(&self) -> Api {
        self.route.api
    }

    pub(super) fn destination(&self) -> Destination {
        // The same in every process, since they share their holds.
        let mut route = FixedState::default().build_hasher();
        (self.api(), self.method.as_str(), &self.route.template).hash(&mut route);
        if self.route.pattern.is_family() {
            let is_id =
                |segment: &[u8]| segment.len() >= 20 || segment.iter().any(u8::is_ascii_digit);
            let names = segments(self.target.path()).filter(|segment| !is_id(segment));
            names.for_each(|name| name.hash(&mut route));
        }
        Destination {
            api: self.api(),
            route: route.finish(),
            is_get: self.method == Method::GET,
        }
    }

    pub(crate) fn reads(&self) -> bool {
        match self.method {
            Method::GET | Method::HEAD | Method::OPTIONS => true,
            Method::POST => self.route.terms.reads,
            _ => false,
        }
    }

    /// About how much memory it holds while it waits.
    pub(crate) fn weight(&self) -> usize {
        let headers: usize = self
            .headers
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len())
            .sum();
        self.target.as_str().len() + headers
    }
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
