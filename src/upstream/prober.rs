//! The task that probes one API when its [`Breaker`](super::breaker::Breaker) asks for that, and
//! holds the API's requests back until a probe works.

use std::sync::Arc;
use std::time::Duration;

use http::uri::PathAndQuery;
use http::{HeaderMap, Method, StatusCode};
use tokio::time::{Instant, sleep_until};

use super::breaker::{failure, probe_wait};
use super::call::Call;
use super::exchange::Upstream;
use super::payload::Payload;
use super::read::Reading;
use super::retry::Attempt;
use crate::budget::{Cause, Hold};
use crate::nadeo::{Api, Origin, Routes};
use crate::tokens::AccessToken;

/// A hold outlasts the wait for the next probe by this much, and so ends soon after this process.
const MARGIN: Duration = Duration::from_secs(1);

pub(crate) struct Prober {
    pub(crate) api: Api,
    pub(crate) upstream: Arc<Upstream>,
    pub(crate) routes: Arc<Routes>,
}

enum Probe {
    Worked,
    Failed(Cause),
    /// A 429 says nothing of the API.
    Throttled,
    /// With no token, callers are turned away already.
    NotSent,
}

impl Prober {
    /// Runs for ever.
    pub(crate) async fn run(self) {
        let health = self.upstream.health(self.api);
        loop {
            health.wake_prober.notified().await;
            if !self.is_suspect() {
                continue;
            }
            sleep_until(self.not_before()).await;
            match self.probe_each().await {
                Probe::Failed(cause) if self.is_suspect() => self.see_outage_through(cause).await,
                Probe::Worked => health.breaker.lock().on_false_alarm(Instant::now()),
                // Callers got answers while the probes were out, or the probes proved nothing.
                Probe::Failed(_) | Probe::Throttled | Probe::NotSent => {}
            }
        }
    }

    fn is_suspect(&self) -> bool {
        let breaker = self.upstream.health(self.api).breaker.lock();
        breaker.needs_probe(Instant::now())
    }

    /// Fails only if all fail. The route that worked before may have become private since.
    async fn probe_each(&self) -> Probe {
        let mut last = Probe::NotSent;
        for target in self.targets() {
            last = self.probe(target).await;
            if !matches!(last, Probe::Failed(_)) || self.not_before() > Instant::now() {
                break;
            }
        }
        last
    }

    async fn see_outage_through(&self, mut cause: Cause) {
        tracing::warn!("{}", self.hold(cause, Instant::now()));
        let budget = &self.upstream.budget;
        let timeout = self.upstream.settings.timeout;

        for (waits, target) in (0..).zip(self.targets().into_iter().cycle()) {
            // The hold must outlast a pause, behind which the probe would wait.
            let wait = probe_wait(waits, cause).max(budget.paused_for());
            let next = self.not_before().max(Instant::now() + wait);
            budget.hold(self.hold(cause, next + MARGIN));
            sleep_until(next).await;

            budget.hold(self.hold(cause, Instant::now() + timeout + MARGIN));
            match self.probe(target).await {
                Probe::Failed(again) => cause = again,
                Probe::Throttled => {}
                Probe::NotSent => break,
                Probe::Worked => {
                    tracing::info!("{} works again", self.api.title());
                    break;
                }
            }
        }
        budget.release(self.api);
    }

    /// Probes honour `Retry-After` too.
    fn not_before(&self) -> Instant {
        let retry_at = self.upstream.health(self.api).breaker.lock().retry_at;
        retry_at.unwrap_or_else(Instant::now)
    }

    fn targets(&self) -> Vec<PathAndQuery> {
        let breaker = self.upstream.health(self.api).breaker.lock();
        let known_good = breaker.known_good().and_then(|target| target.parse().ok());
        let built_in = PathAndQuery::from_static(self.api.probe_target());
        known_good.into_iter().chain([built_in]).collect()
    }

    async fn probe(&self, target: PathAndQuery) -> Probe {
        let Some(token) = self.slot_and_token().await else {
            return Probe::NotSent;
        };
        let call = Call {
            route: Arc::clone(self.routes.find(self.api, target.path())),
            origin: Origin::Api(self.api),
            method: Method::GET,
            target,
            headers: HeaderMap::new(),
            caller: "probe".into(),
            personal: false,
            is_spare: false,
        };
        let mut payload = Payload::empty();
        let attempt = self.upstream.attempt(
            &call,
            &mut payload,
            Some(&token),
            Reading::Whole,
            Attempt::Only,
        );
        match attempt.await.result {
            Ok(response) if response.status() == StatusCode::TOO_MANY_REQUESTS => Probe::Throttled,
            result => failure(&result).map_or(Probe::Worked, Probe::Failed),
        }
    }

    async fn slot_and_token(&self) -> Option<AccessToken> {
        self.upstream.ready(self.api).await.ok()?;
        self.upstream.budget.enqueue_urgent().wait().await.ok()?;
        self.upstream.tokens.current(self.api.audience()).ok()
    }

    fn hold(&self, cause: Cause, until: Instant) -> Hold {
        Hold {
            api: self.api,
            cause,
            until,
        }
    }
}
