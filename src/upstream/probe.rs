//! A probe is a harmless GET, which tells a URL's own error from a bad token or a dead API.

use std::sync::Arc;

use http::uri::PathAndQuery;
use http::{HeaderMap, Method};

use super::Upstream;
use super::attempt::{Attempt, PreparedAttempt};
use super::call::Call;
use super::class::Sign;
use super::error::UpstreamError;
use super::payload::Payload;
use super::read::BodyMode;
use crate::budget::{Purpose, Requeue, Slot, Stage, TicketTerms};
use crate::nadeo::{Api, Origin};

impl Upstream {
    /// Finds out whether the API of `call` fails everything. The first probe takes its slot.
    pub(super) async fn probe_api(self: Arc<Self>, slot: Slot, call: Call) {
        let api = call.api();
        let known_good = self.health.known_good(api).map(|(target, _)| (api, target));
        let mut targets: Vec<_> = [built_in(api)].into_iter().chain(known_good).collect();
        if self.health.is_down(api) {
            // During an outage, one probe follows each try. Either URL may be refused to this account.
            targets = Vec::from_iter(fastrand::choice(targets));
        }
        let requeue = slot.requeue().clone();
        let mut first_slot = Some(slot);
        let mut have_failed = false;
        for target in targets {
            let probe = self.probe(target, &call);
            if self.health.is_asked_to_wait(&probe) || !self.health.keeps_failing(api) {
                continue;
            }
            let slot = match first_slot.take() {
                Some(slot) => Ok(slot),
                None => self.slot_for_probe(&requeue).await,
            };
            let Ok(slot) = slot else { break };
            let attempt = self.send_probe(slot, &probe).await;
            have_failed |= attempt.is_some_and(|attempt| matches!(attempt.sign, Sign::Fails(_)));
        }
        self.health.end_probes(api, have_failed);
        self.health.save().await;
    }

    /// Its answer shows only in `health`.
    pub(super) async fn probe_once(&self, slot: Slot, call: &Call) {
        let probe = self.probe(built_in(call.api()), call);
        self.send_probe(slot, &probe).await;
    }

    /// The API's built-in probe, and then a URL of any API that takes the same token.
    pub(super) fn token_probes(&self, call: &Call) -> Vec<Call> {
        let api = call.api();
        let sibling = match api {
            Api::Live => Some(Api::Meet),
            Api::Meet => Some(Api::Live),
            Api::Core | Api::OAuth => None,
        };
        let known_good = |api| Some((api, self.health.known_good(api)?));
        let known_good = [api].into_iter().chain(sibling).filter_map(known_good);
        let latest = known_good.max_by_key(|(_, (_, number))| *number);
        let latest = latest.map(|(api, (target, _))| (api, target));
        let second = latest.or(sibling.map(built_in));
        let targets = [built_in(api)].into_iter().chain(second);
        targets.map(|target| self.probe(target, call)).collect()
    }

    pub(super) async fn slot_for_probe(&self, requeue: &Requeue) -> Result<Slot, UpstreamError> {
        let mut ticket = self.budget.enqueue(TicketTerms {
            stage: Stage::Probe,
            requeue: requeue.clone(),
            max_wait: self.budget.max_wait,
            is_suspended: false,
        })?;
        Ok(ticket.slot().await?)
    }

    /// `None` if it could not be sent.
    pub(super) async fn send_probe(&self, slot: Slot, probe: &Call) -> Option<Attempt> {
        let prepared = PreparedAttempt {
            slot,
            purpose: Purpose::Probe {
                route: probe.route.id,
            },
            token: Some(self.tokens.current(probe.api().audience()).ok()?),
            permit: self.health.permit_probe(probe)?,
        };
        let mut payload = Payload::empty();
        Some(
            self.attempt(prepared, probe, &mut payload, BodyMode::Whole)
                .await,
        )
    }

    /// On behalf of the caller of `cause`.
    fn probe(&self, (api, target): (Api, PathAndQuery), cause: &Call) -> Call {
        Call {
            route: Arc::clone(self.settings.routes.find(api, target.path())),
            origin: Origin::Api(api),
            method: Method::GET,
            target,
            headers: HeaderMap::new(),
            payer: cause.payer.clone(),
            min_lifetimes: Default::default(),
            uses_callers_auth: false,
        }
    }
}

fn built_in(api: Api) -> (Api, PathAndQuery) {
    (api, PathAndQuery::from_static(api.probe_target()))
}
