//! The forwarder: a request's way from the queue to Nadeo, with its retries.
//!
//! ```text
//! send.rs          the loop: wait for a slot → read the token → attempt → retry
//! admission.rs     the wait for a token, for a slot, and for an API that is down
//! attempt.rs       one request on the wire. This is where `Authorization` is added
//! class.rs         what an answer means, to every rule that asks
//! retry.rs         how often a request is sent again
//! unauthorized.rs  what a 401 means
//! probe.rs         harmless GETs that tell a URL's own error from a bad token or a dead API
//! health/          a circuit breaker for each API
//! ```
//!
//! Each attempt takes a slot of its own, and once sent is read even if its caller has gone.

mod admission;
mod attempt;
mod call;
mod callers;
mod class;
mod connections;
mod error;
mod health;
mod payload;
mod probe;
mod read;
mod retry;
mod send;
mod unauthorized;

use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;
use tokio_util::task::TaskTracker;

pub(crate) use call::{Call, MinLifetimes, Reply};
pub(crate) use callers::{Callers, unless_gone};
pub(crate) use class::Class;
use connections::Connections;
pub(crate) use error::UpstreamError;
pub(crate) use health::{Cause, Health, HoldKey, KnownHold};
pub(crate) use payload::{Payload, read_small};
pub(crate) use read::BodyMode;
use unauthorized::TokenCheck;

use crate::budget::Budget;
use crate::clock::Clock;
use crate::nadeo::{Api, Routes, Urls};
use crate::tokens::TokenStore;
use crate::wire::Connector;
use crate::writes::Writes;

/// What [`Upstream`] works with.
pub(crate) struct UpstreamParts {
    pub(crate) budget: Arc<Budget>,
    pub(crate) tokens: Arc<TokenStore>,
    pub(crate) health: Arc<Health>,
    pub(crate) writes: Arc<Writes>,
    pub(crate) clock: Clock,
    /// Requests that outlive their callers run in these. Shutdown waits for them.
    pub(crate) tasks: TaskTracker,
}

pub(crate) struct UpstreamSettings {
    pub(crate) urls: Urls,
    pub(crate) routes: Arc<Routes>,
    pub(crate) user_agent: HeaderValue,
    pub(crate) timeout: Duration,
}

pub(crate) struct Upstream {
    settings: UpstreamSettings,
    budget: Arc<Budget>,
    tokens: Arc<TokenStore>,
    health: Arc<Health>,
    clock: Clock,
    tasks: TaskTracker,
    writes: Arc<Writes>,
    connections: Connections,
    /// By audience.
    token_checks: [TokenCheck; 3],
}

impl Upstream {
    pub(crate) fn new(
        settings: UpstreamSettings,
        connector: &Connector,
        parts: UpstreamParts,
    ) -> Self {
        Self {
            settings,
            connections: Connections::new(connector.clone(), Arc::clone(&parts.budget)),
            token_checks: Default::default(),
            budget: parts.budget,
            tokens: parts.tokens,
            health: parts.health,
            clock: parts.clock,
            tasks: parts.tasks,
            writes: parts.writes,
        }
    }

    pub(crate) fn is_down(&self, api: Api) -> bool {
        self.health.is_down(api)
    }
}
