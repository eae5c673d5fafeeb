//! The handler.
//!
//! ```text
//! guard → client → address → route ─┬─ by itself ───────────┬→ slot → token → Nadeo
//!                                   └─ cache, share, merge ─┘
//! ```
//!
//! Every request allocates its future, so a rare step is boxed if that makes the future smaller.

use std::pin::pin;
use std::sync::Arc;

use axum::Router;
use http::request::Parts;
use http::{Method, Response};
use hyper::body::Body as _;

use super::address::{self, ActsFor, Address, Target};
use super::guard::{self, Guard};
use super::{headers, redirect, warning};
use crate::budget::Payer;
use crate::clients::{Access, Client, Clients, Roster};
use crate::error::{Error, offer_basic};
use crate::memory::{Memory, Part};
use crate::nadeo::{Route, Routes, Urls};
use crate::reuse::Reuse;
use crate::server::{Handler, Inbound, Peer, handler};
use crate::stand_in::profiles::Profiles;
use crate::telemetry::{Activity, Outcome, RequestRecord};
use crate::tokens::TokenStore;
use crate::upstream::{Call, MinLifetimes, Payload, UpstreamError};
use crate::wire::Body;

pub(crate) struct Proxy {
    pub(crate) guard: Guard,
    pub(crate) clients: Arc<Clients>,
    pub(crate) routes: Arc<Routes>,
    pub(crate) urls: Urls,
    pub(crate) memory: Memory,
    pub(crate) reuse: Arc<Reuse>,
    pub(crate) activity: Arc<Activity>,
    pub(crate) tokens: Arc<TokenStore>,
    pub(crate) profiles: Profiles,
    /// Health, status, metrics and the page.
    pub(crate) admin: Router,
    /// The logins that are answered here.
    pub(crate) stand_in: Router,
    /// `None` while `intercept` is off.
    pub(crate) tunnels: Option<Handler<Error>>,
}

/// A caller's request, with the record that ends as its line in the log.
pub(super) struct RequestContext<'a> {
    pub(super) peer: &'a Arc<Peer>,
    /// The clients as they were when it was identified.
    pub(super) roster: Arc<Roster>,
    /// The error waits until the request turns out to need a key.
    client: Result<Arc<Client>, Error>,
    /// Whether a 401 offers Basic. A browser would answer that with a dialog.
    offers_basic: bool,
    pub(super) record: RequestRecord<'a>,
}

impl RequestContext<'_> {
    pub(super) fn client(&self) -> Result<Arc<Client>, Error> {
        self.client.clone()
    }

    pub(super) fn response_to(&self, error: &Error) -> Response<Body> {
        let mut response = match &self.client {
            Ok(client) if !client.is_owner() => error.to_response_without_cause(),
            _ => error.to_response(),
        };
        if self.offers_basic {
            offer_basic(&mut response);
        }
        response
    }

    /// `secret` is a login's `client_secret`.
    pub(super) fn identify(&mut self, head: &Parts, secret: Option<&str>) {
        self.client = self.roster.identify(head, self.peer, secret);
        let is_owner = self.client.as_ref().is_ok_and(|client| client.is_owner());
        self.offers_basic = !is_owner && !guard::is_browser(&head.headers);
        self.record.client = self.client.as_ref().ok().map(|it| Arc::clone(it.name()));
        if let Ok(client) = &self.client
            && !is_owner
        {
            // A named client is one caller, whatever its headers say.
            self.record.caller = Arc::clone(client.name());
        }
    }
}

impl Proxy {
    pub(crate) fn into_service(self) -> Handler {
        handler(Arc::new(self), Self::handle)
    }

    async fn handle(self: Arc<Self>, Inbound { request, peer }: Inbound) -> Response<Body> {
        let (head, body) = request.into_parts();
        let caller = headers::caller(&head.headers, &peer);
        // Recorded when dropped, so that a caller who hangs up is counted too.
        let record = RequestRecord::begin(&self.activity, &head, caller);
        let mut context = RequestContext {
            peer: &peer,
            roster: self.clients.current(),
            client: Err(Error::NoKey),
            offers_basic: false,
            record,
        };
        let origin = self.guard.allowed_origin(&head.headers);
        let mut response = match self.answer(head, body, &mut context).await {
            Ok(response) => response,
            Err(error) => {
                context.record.failed(error.outcome(), &error);
                context.record.has_wider_cause = error.holds_for_whole_api();
                context.response_to(&error)
            }
        };
        guard::add_cors(response.headers_mut(), origin);
        context.record.status = Some(response.status());
        response
    }

    /// Three steps: guard the request, find whose it is and what it is for, and hand it to that.
    async fn answer<'a>(
        &'a self,
        mut head: Parts,
        body: Body,
        context: &mut RequestContext<'a>,
    ) -> Result<Response<Body>, Error> {
        guard::check_form(&head)?;
        let authority = address::tidy(&mut head, context.peer)?;
        let host = authority.as_ref().map(|it| it.host());
        match self.guard.screen(&head, authority.as_ref(), &self.urls) {
            Ok(None) => {}
            Ok(Some(response)) => {
                context.record.outcome = Outcome::Own;
                return Ok(response);
            }
            // What holds no data needs no guard. The other own routes give this refusal.
            Err(refusal) if matches!(address::of(&head, host), Ok(Address::Own)) => {
                return self.own_route(head, body, Err(refusal), context).await;
            }
            Err(refusal) => return Err(refusal),
        }

        context.identify(&head, None);
        if let Ok(client) = &context.client {
            client.check_spelling(head.uri.path())?;
        }
        let address = address::of(&head, host)?;

        match address {
            Address::Nadeo(target) => self.to_nadeo(head, body, target, context).await,
            Address::Login(login, target) => {
                Box::pin(self.login(login, head, body, target, context)).await
            }
            Address::Ubisoft => self.ubisoft_login(head, body, context).await,
            Address::Profiles => Box::pin(self.profiles(head, context)).await,
            Address::Own => {
                let is_owner = context.client().and_then(|client| client.check_is_owner());
                self.own_route(head, body, is_owner, context).await
            }
            Address::Tunnel | Address::Elsewhere => self.tunnel(head, body, context).await,
        }
    }

    async fn to_nadeo<'a>(
        &'a self,
        head: Parts,
        body: Body,
        target: Target,
        context: &mut RequestContext<'a>,
    ) -> Result<Response<Body>, Error> {
        let route = self.route(&target, context);
        let client = context.client()?;
        let call = self.call(head, &target, route, context)?;
        // The body is read only once the request is known to be allowed.
        let payload = if body.is_end_stream() || !may_have_body(&client, &call.method) {
            Payload::empty()
        } else {
            self.read_body(body, client, &call).await?
        };
        self.relay(call, payload, &target, context).await
    }

    async fn read_body(
        &self,
        body: Body,
        client: Arc<Client>,
        call: &Call,
    ) -> Result<Payload, Error> {
        let limit = client.max_body();
        let access = Access::of(call);
        let reading = pin!(Payload::read(body, &self.memory, &call.payer.caller, limit));
        match self.clients.while_allowed(client, &access, reading).await? {
            Err(UpstreamError::BodyTooLarge) if limit.is_some() => Err(Error::ReadBodyTooLarge),
            read => Ok(read?),
        }
    }

    pub(super) fn route<'a>(
        &'a self,
        target: &Target,
        context: &mut RequestContext<'a>,
    ) -> &'a Arc<Route> {
        let route = self
            .routes
            .find(target.origin.api(), target.path_and_query.path());
        context.record.set_route(route);
        route
    }

    /// The request as Nadeo is to see it, but for the token.
    pub(super) fn call(
        &self,
        mut head: Parts,
        target: &Target,
        route: &Arc<Route>,
        context: &mut RequestContext<'_>,
    ) -> Result<Call, Error> {
        let client = context.client()?;
        let credentials = match target.acts_for {
            ActsFor::Account => None,
            ActsFor::Player | ActsFor::PlayerIfShown => {
                client.check_has_key("use a player's own routes")?;
                context.roster.foreign_credentials(&head.headers)
            }
        };
        let payer = Payer {
            caller: Arc::clone(&context.record.caller),
            quota: client.quota.clone(),
            priority: headers::priority(&head.headers),
            is_refresh: false,
        };
        if !client.is_owner() {
            headers::keep_only_body_headers(
                &mut head.headers,
                may_have_body(&client, &head.method),
            );
        }
        let call = Call {
            route: Arc::clone(route),
            origin: self.urls.resolve(target.origin),
            method: head.method,
            target: target.path_and_query.clone(),
            uses_callers_auth: target.acts_for == ActsFor::Player || credentials.is_some(),
            headers: headers::for_nadeo(head.headers, credentials),
            payer,
            min_lifetimes: MinLifetimes {
                cache: client.settings.cache,
                stale_while_revalidate: client.settings.stale_while_revalidate,
            },
        };
        context.record.set_call(&call);
        client.check_access(&Access::of(&call))?;
        self.guard.check_call(&call)?;
        Ok(call)
    }

    /// Gets the answer, and adds warnings and redirects that suit the caller.
    pub(super) async fn relay(
        &self,
        call: Call,
        payload: Payload,
        target: &Target,
        context: &mut RequestContext<'_>,
    ) -> Result<Response<Body>, Error> {
        let method = call.method.clone();
        let has_profiles = Profiles::are_named_by(&call);
        let mut response = self.serve_within_limits(call, payload, context).await?;
        if has_profiles {
            self.profiles.note(&mut response).await?;
        }
        warning::explain_refusal(&mut response, &method, target, &self.tokens);
        redirect::keep_on_proxy(response.headers_mut(), target, &self.urls);
        Ok(response.map(|body| self.memory.charge(body, &context.peer.disconnect)))
    }

    /// Whatever a caller gets from Nadeo or the cache passes here. It holds its share of memory, and
    /// ends if its client loses the right to it.
    pub(super) async fn serve_within_limits(
        &self,
        call: Call,
        payload: Payload,
        context: &mut RequestContext<'_>,
    ) -> Result<Response<Body>, Error> {
        // A long list of IDs takes as much again for its bookkeeping.
        let part = if call.payer.is_named() {
            Part::NamedClientHead
        } else {
            Part::Head
        };
        let reserved = self
            .memory
            .reserve(&call.payer.caller, part, 2 * call.weight());
        let _reserved = reserved.map_err(UpstreamError::from)?;
        let client = context.client()?;
        let access = Access::of(&call);
        let serving = pin!(self.reuse.serve(call, payload));
        let served = self
            .clients
            .while_allowed(client, &access, serving)
            .await??;
        let waited = context.record.served(&served);
        Ok(headers::for_caller(served, waited))
    }
}

pub(super) fn may_have_body(client: &Client, method: &Method) -> bool {
    client.is_owner() || !matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_future_of_every_request_stays_small() {
        fn size_of_future<A, B, F>(_: fn(A, B) -> F) -> usize {
            size_of::<F>()
        }
        let size = size_of_future(Proxy::handle);
        assert!(
            size <= 5200,
            "{size} bytes; box the rare step that has grown"
        );
    }
}
