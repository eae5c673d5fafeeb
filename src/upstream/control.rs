//! The control: a harmless GET, which tells a URL's own error from a bad token or a dead API.

use std::sync::Arc;
use std::time::Duration;

use http::uri::PathAndQuery;
use http::{HeaderMap, Method, Response};

use super::call::{Call, UpstreamError};
use super::exchange::Upstream;
use super::payload::Payload;
use super::read::Reading;
use crate::nadeo::{Api, Origin};
use crate::wire::Body;

/// How long a control that worked answers for a run of failures, so that a scan pays for few.
pub(super) const BELIEVED_FOR: Duration = Duration::from_secs(30);

impl Upstream {
    /// The API's built-in control, and then a GET that lately worked there.
    pub(super) fn controls(&self, api: Api) -> Vec<Call> {
        let known_good = self.known_good(api).map(|(call, _)| call);
        [self.built_in(api)].into_iter().chain(known_good).collect()
    }

    /// The second may be on either API that takes the token.
    pub(super) fn token_controls(&self, api: Api) -> Vec<Call> {
        let sibling = match api {
            Api::Live => Api::Meet,
            Api::Meet => Api::Live,
            Api::Core | Api::OAuth => return self.controls(api),
        };
        let good = [api, sibling].map(|api| self.known_good(api));
        let latest = good.into_iter().flatten().max_by_key(|(_, number)| *number);
        let second = latest.map_or_else(|| self.built_in(sibling), |(call, _)| call);
        vec![self.built_in(api), second]
    }

    /// The caller holds a slot. `None` if there is no token.
    pub(super) async fn send_control(
        &self,
        control: &Call,
    ) -> Option<Result<Response<Body>, UpstreamError>> {
        let token = self.tokens.current(control.api().audience()).ok()?;
        let mut payload = Payload::empty();
        let attempt = self.attempt(control, &mut payload, Some(&token), Reading::Whole);
        Some(attempt.await.0)
    }

    fn built_in(&self, api: Api) -> Call {
        self.control(api, PathAndQuery::from_static(api.probe_target()))
    }

    fn known_good(&self, api: Api) -> Option<(Call, u64)> {
        let (target, number) = self.evidence.lock().apis[api as usize].known_good.clone();
        let target = target.parse().ok().filter(|_| number > 0)?;
        Some((self.control(api, target), number))
    }

    fn control(&self, api: Api, target: PathAndQuery) -> Call {
        Call {
            route: Arc::clone(self.settings.routes.find(api, target.path())),
            origin: Origin::Api(api),
            method: Method::GET,
            target,
            headers: HeaderMap::new(),
            caller: "control".into(),
            personal: false,
            is_spare: false,
        }
    }
}
