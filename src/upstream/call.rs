//! A request for Nadeo, and what comes of it.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::FixedState;
use http::uri::PathAndQuery;
use http::{HeaderMap, Method, Response};

use super::class::Class;
use crate::budget::Payer;
use crate::nadeo::path::segments;
use crate::nadeo::{Api, Origin, Route};
use crate::wire::Body;

/// A request for Nadeo, without its body.
#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) route: Arc<Route>,
    pub(crate) origin: Origin,
    pub(crate) method: Method,
    pub(crate) target: PathAndQuery,
    /// Only what Nadeo is to see.
    pub(crate) headers: HeaderMap,
    pub(crate) payer: Payer,
    pub(crate) min_lifetimes: MinLifetimes,
    /// A player's own OAuth traffic, which carries the caller's credentials and not our token.
    pub(crate) uses_callers_auth: bool,
}

/// A client's own settings. They lengthen a route's, and never shorten them.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct MinLifetimes {
    pub(crate) cache: Duration,
    pub(crate) stale_while_revalidate: Duration,
}

pub(crate) struct Reply {
    pub(crate) response: Response<Body>,
    pub(crate) class: Class,
    /// Over all tries. The rest of the time was spent waiting.
    pub(crate) at_nadeo: Duration,
}

impl Call {
    pub(crate) fn api(&self) -> Api {
        self.route.api
    }

    /// Whether Nadeo looks at our token before it answers.
    pub(super) fn needs_token(&self) -> bool {
        !self.uses_callers_auth
            && self.origin != Origin::Files
            && !self.api().is_public(self.target.path())
    }

    /// Of its method and route. It is the same in every process and release, so it can be stored.
    pub(super) fn route_digest(&self) -> u64 {
        let mut name = format!("{} {}", self.method, self.route.template);
        for word in self.words_in_family() {
            name.push(' ');
            name.push_str(&String::from_utf8_lossy(word));
        }
        crate::crypto::digest(&name)
    }

    /// A quicker digest of the same, for this process. The old holds in `pace.json` have it too.
    pub(crate) fn route_hash(&self) -> u64 {
        let mut hasher = FixedState::default().build_hasher();
        (self.api(), self.method.as_str(), &self.route.template).hash(&mut hasher);
        for word in self.words_in_family() {
            word.hash(&mut hasher);
        }
        hasher.finish()
    }

    /// A template such as `/api/token/club/*` stands for many routes, which these tell apart.
    fn words_in_family(&self) -> impl Iterator<Item = &[u8]> {
        let is_id = |segment: &[u8]| segment.len() >= 20 || segment.iter().any(u8::is_ascii_digit);
        let is_family = self.route.pattern.is_family();
        let all = is_family.then(|| segments(self.target.path()));
        all.into_iter().flatten().filter(move |word| !is_id(word))
    }

    pub(crate) fn reads(&self) -> bool {
        match self.method {
            Method::GET | Method::HEAD | Method::OPTIONS => true,
            Method::POST => self.route.terms.reads,
            _ => false,
        }
    }

    /// A player's own writes change nothing of this account's.
    pub(super) fn writes_to_account(&self) -> bool {
        !self.reads() && !self.uses_callers_auth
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
