//! The handler. [`Proxy::answer`] is the one way through:
//!
//! ```text
//! guard → address → key → route → cache, share, merge → slot → token → Nadeo
//! ```
//!
//! What is not for Nadeo goes to a service that `app` has plugged in.

pub(crate) mod address;
mod guard;
pub(crate) mod headers;
pub(crate) mod hosts;
mod key;
mod redirect;

use std::sync::Arc;

use axum::Router;
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, Uri};
use hyper::body::Body as _;
use tower::ServiceExt;

use address::{Address, Target};
pub(crate) use guard::Guard;
pub(crate) use key::{ClientKey, KEY_HEADER, credential};

use crate::error::Error;
use crate::memory::{Memory, Part};
use crate::nadeo::{Route, Routes, Urls};
use crate::reuse::Reuse;
use crate::server::{Handler, Inbound, Peer, handler};
use crate::stand_in::login::Login;
use crate::stand_in::profiles::{self, Profiles};
use crate::telemetry::{Activity, Outcome, RequestRecord};
use crate::upstream::{Call, Payload, UpstreamError};
use crate::wire::Body;

pub(crate) struct Proxy {
    pub(crate) guard: Guard,
    pub(crate) key: Arc<ClientKey>,
    pub(crate) routes: Arc<Routes>,
    pub(crate) urls: Urls,
    pub(crate) memory: Memory,
    pub(crate) reuse: Arc<Reuse>,
    pub(crate) activity: Arc<Activity>,
    pub(crate) profiles: Profiles,
    /// Health, status, metrics and the page.
    pub(crate) admin: Router,
    /// The logins that are answered here.
    pub(crate) stand_in: Router,
    /// `None` while `intercept` is off.
    pub(crate) tunnels: Option<Handler<Error>>,
}

impl Proxy {
    pub(crate) fn into_service(self) -> Handler {
        handler(Arc::new(self), Self::handle)
    }

    async fn handle(self: Arc<Self>, inbound: Inbound) -> Response<Body> {
        let (head, body) = inbound.request.into_parts();
        let caller = headers::caller(&head.headers, &inbound.peer);
        // Recorded when dropped, so that a caller who hangs up is counted too.
        let mut record = RequestRecord::begin(&self.activity, &head, caller);
        let origin = self.guard.allowed_origin(&head.headers);
        let mut response = match self.answer(head, body, &inbound.peer, &mut record).await {
            Ok(response) => response,
            Err(error) => {
                record.failed(error.outcome(), &error);
                error.to_response()
            }
        };
        guard::add_cors(response.headers_mut(), origin);
        record.status = Some(response.status());
        response
    }

    /// The rarer ways are boxed, which keeps the future of every request small.
    async fn answer<'a>(
        &'a self,
        mut head: Parts,
        body: Body,
        peer: &Arc<Peer>,
        record: &mut RequestRecord<'a>,
    ) -> Result<Response<Body>, Error> {
        guard::check_form(&head)?;
        address::drop_own_authority(&mut head, peer);
        address::drop_extra_slashes(&mut head)?;
        let authority = address::authority(&head, peer)?;
        if let Some(redirect) = redirect::to_sign_in_page(&head, authority.as_ref(), &self.urls) {
            record.outcome = Outcome::Own;
            return Ok(redirect);
        }
        self.guard.check_caller(&head, authority.as_ref())?;
        if let Some(preflight) = guard::preflight(&head) {
            record.outcome = Outcome::Own;
            return Ok(preflight);
        }
        match address::of(&head, authority.as_ref().map(|authority| authority.host()))? {
            Address::Nadeo(target) => {
                let route = self
                    .routes
                    .find(target.origin.api(), target.path_and_query.path());
                record.set_route(route);
                let payload = if let Some(login) = target.login {
                    let body = Box::pin(login.read(&head, body, &self.key, peer)).await?;
                    if !login.is_personal(&head, &body) {
                        return Box::pin(self.stand_in(login, head, body.into(), record)).await;
                    }
                    Payload::from(body)
                } else {
                    // The body is read only once the key has been seen.
                    self.key.check(&head, peer)?;
                    if body.is_end_stream() {
                        Payload::empty()
                    } else {
                        Box::pin(Payload::read(body, &self.memory, &record.caller)).await?
                    }
                };
                let call = self.call(head, &target, route, record)?;
                let has_profiles = Profiles::are_named_by(&call);
                let mut response = self.fetch(call, payload, record).await?;
                if has_profiles {
                    Box::pin(self.profiles.note(&mut response)).await?;
                }
                redirect::keep_on_proxy(response.headers_mut(), &target, &self.urls);
                Ok(response.map(|body| self.memory.charge(body, &peer.disconnect)))
            }
            Address::Profiles => {
                let response = Box::pin(self.profiles(head, peer, record)).await?;
                Ok(response.map(|body| self.memory.charge(body, &peer.disconnect)))
            }
            Address::Own => {
                head.extensions.insert(Arc::clone(peer));
                record.outcome = Outcome::Own;
                Box::pin(dispatch(&self.admin, head, body)).await
            }
            Address::Ubisoft => {
                self.key.check(&head, peer)?;
                Box::pin(self.stand_in(Login::Ubisoft, head, body, record)).await
            }
            Address::Tunnel | Address::Elsewhere => {
                Box::pin(self.tunnel(head, body, peer, record)).await
            }
        }
    }

    /// The request as Nadeo is to see it.
    fn call(
        &self,
        head: Parts,
        target: &Target,
        route: &Arc<Route>,
        record: &mut RequestRecord<'_>,
    ) -> Result<Call, Error> {
        let may_be_personal = target.login.is_some() || target.is_player_route;
        let credentials = may_be_personal
            .then(|| self.key.foreign_credentials(&head.headers))
            .flatten();
        let personal = target.login.is_some() || target.is_sign_in_page || credentials.is_some();
        let call = Call {
            route: Arc::clone(route),
            origin: self.urls.resolve(target.origin),
            method: head.method,
            target: target.path_and_query.clone(),
            headers: headers::for_nadeo(head.headers, credentials),
            caller: Arc::clone(&record.caller),
            personal,
            is_spare: false,
        };
        record.set_call(&call);
        self.guard.check_call(&call)?;
        Ok(call)
    }

    async fn fetch(
        &self,
        call: Call,
        payload: Payload,
        record: &mut RequestRecord<'_>,
    ) -> Result<Response<Body>, Error> {
        // A long list of IDs takes as much again for its bookkeeping.
        let reserved = self
            .memory
            .reserve(&call.caller, Part::Head, 2 * call.weight());
        let _reserved = reserved.map_err(UpstreamError::from)?;
        let served = self.reuse.fetch(call, payload).await?;
        let waited = record.served(served.cache_status.source, served.at_nadeo);
        Ok(headers::for_caller(served, waited))
    }

    /// Counts as the request for display names that it becomes.
    async fn profiles<'a>(
        &'a self,
        mut head: Parts,
        peer: &Peer,
        record: &mut RequestRecord<'a>,
    ) -> Result<Response<Body>, Error> {
        let asked = profiles::asked_for(head.uri.query().unwrap_or_default())?;
        self.key.check(&head, peer)?;
        let look_up = self.profiles.look_up(asked).await?;
        let mut target = Target::display_names();
        let route = self.routes.find(target.origin.api(), profiles::NAMES_PATH);
        record.set_route(route);
        let names = if let Some(names_target) = look_up.names_target()? {
            target.path_and_query = names_target;
            // They were meant for Ubisoft.
            head.headers.clear();
            let call = self.call(head, &target, route, record)?;
            self.fetch(call, Payload::empty(), record).await?
        } else {
            record.outcome = Outcome::StandIn;
            let mut none = Response::new("[]".into());
            let json = HeaderValue::from_static("application/json");
            none.headers_mut().insert(CONTENT_TYPE, json);
            none
        };
        look_up.answer(names).await
    }

    async fn stand_in(
        &self,
        login: Login,
        mut head: Parts,
        body: Body,
        record: &mut RequestRecord<'_>,
    ) -> Result<Response<Body>, Error> {
        // However the login was addressed, the router sees its one plain path.
        let target = format!("{}?{}", login.path(), head.uri.query().unwrap_or_default());
        head.uri = Uri::try_from(target).map_err(|_| Error::BadTarget)?;
        record.outcome = Outcome::StandIn;
        dispatch(&self.stand_in, head, body).await
    }

    async fn tunnel(
        &self,
        mut head: Parts,
        body: Body,
        peer: &Arc<Peer>,
        record: &mut RequestRecord<'_>,
    ) -> Result<Response<Body>, Error> {
        let tunnels = match &self.tunnels {
            Some(tunnels) => tunnels.clone(),
            None if head.method == Method::CONNECT => return Err(Error::InterceptOff),
            None => return Err(Error::NotATunnelHost),
        };
        self.key.check(&head, peer)?;
        self.key.withhold(&mut head.headers);
        record.outcome = Outcome::Tunnel;
        let request = Request::from_parts(head, body);
        tunnels
            .oneshot(Inbound {
                request,
                peer: Arc::clone(peer),
            })
            .await
    }
}

/// An [`Error`] from one of the router's handlers comes back as itself, so that it is recorded.
async fn dispatch(router: &Router, head: Parts, body: Body) -> Result<Response<Body>, Error> {
    let Ok(mut response) = router
        .clone()
        .oneshot(Request::from_parts(head, body))
        .await;
    match response.extensions_mut().remove::<Error>() {
        Some(error) => Err(error),
        None => Ok(response.map(Body::stream)),
    }
}
