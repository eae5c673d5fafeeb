//! The front endpoint. [`Proxy::answer`] is the one way through:
//!
//! ```text
//! guard → address → stand-in login → key → route → cache, share, merge → slot → token → Nadeo
//! ```

pub(crate) mod address;
mod ca;
mod error;
mod gateway;
mod guard;
mod headers;
mod hosts;
mod key;
mod listener;
mod redirect;
mod server;
mod signer;
mod stand_in;
mod tunnel;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::request::Parts;
use http::{Method, Request, Response};

use address::{Address, Target};
pub(crate) use ca::CertificateAuthority;
pub(crate) use error::Error;
pub(crate) use gateway::Gateway;
pub(crate) use guard::Guard;
pub(crate) use key::{ClientKey, KEY_HEADER};
pub(crate) use listener::Listener;
pub(crate) use server::{Handler, Peer, Server};
use stand_in::{LoginOutcome, StandIn};
pub(crate) use tunnel::{TunnelHosts, Tunnels};

use crate::admin::{Admin, Outcome, RequestRecord};
use crate::nadeo::Routes;
use crate::reuse::Reuse;
use crate::upstream::{Call, Uploads, Upstream};
use crate::wire::Body;

pub(crate) struct Proxy {
    pub(crate) guard: Guard,
    pub(crate) key: ClientKey,
    pub(crate) routes: Arc<Routes>,
    pub(crate) uploads: Uploads,
    pub(crate) reuse: Arc<Reuse>,
    pub(crate) upstream: Arc<Upstream>,
    pub(crate) admin: Admin,
    /// `None` while `intercept` is off.
    pub(crate) tunnels: Option<Tunnels>,
}

impl Handler for Proxy {
    fn handle(
        self: Arc<Self>,
        request: Request<Body>,
        peer: Peer,
    ) -> BoxFuture<'static, Response<Body>> {
        Box::pin(async move {
            let (head, body) = request.into_parts();
            // Recorded when dropped, so that a caller who hangs up is counted too.
            let mut record = self
                .admin
                .activity
                .begin(&head, headers::caller(&head.headers, &peer));
            let origin = self.guard.allowed_origin(&head.headers);
            let mut response = self
                .answer(head, body, &peer, &mut record)
                .await
                .unwrap_or_else(|error| {
                    record.failed(error.outcome(), &error);
                    error.into_response()
                });
            guard::add_cors(response.headers_mut(), origin);
            record.status = Some(response.status());
            response
        })
    }
}

impl Proxy {
    async fn answer(
        self: &Arc<Self>,
        mut head: Parts,
        body: Body,
        peer: &Peer,
        record: &mut RequestRecord<'_>,
    ) -> Result<Response<Body>, Error> {
        guard::check_form(&head)?;
        address::drop_own_authority(&mut head, peer);
        let authority = address::authority(&head, peer)?;
        self.guard.check_caller(&head, authority.as_ref())?;
        if let Some(preflight) = guard::preflight(&head) {
            record.outcome = Outcome::Own;
            return Ok(preflight);
        }
        match address::of(&head, authority.as_ref().map(|authority| authority.host()))? {
            Address::Nadeo(target) => self.forward(head, body, &target, peer, record).await,
            Address::Own => {
                if Admin::needs_key(head.uri.path()) {
                    self.key.check(&head, peer)?;
                }
                let page = self
                    .admin
                    .answer(head.uri.path())
                    .ok_or(Error::NoSuchPage)?;
                record.outcome = Outcome::Own;
                if matches!(head.method, Method::GET | Method::HEAD) {
                    Ok(page)
                } else {
                    Err(Error::OnlyGet)
                }
            }
            Address::Ubisoft => {
                record.outcome = Outcome::StandIn;
                Box::pin(self.stand_in(peer).ubisoft_session(&head)).await
            }
            Address::Tunnel | Address::Elsewhere => {
                let refusal = if head.method == Method::CONNECT {
                    Error::InterceptOff
                } else {
                    Error::NotATunnelHost
                };
                let tunnels = self.tunnels.as_ref().ok_or(refusal)?;
                self.key.check(&head, peer)?;
                self.key.withhold(&mut head.headers);
                record.outcome = Outcome::Tunnel;
                Box::pin(tunnels.open(Request::from_parts(head, body), peer, Arc::clone(self) as _))
                    .await
            }
        }
    }

    async fn forward(
        &self,
        head: Parts,
        body: Body,
        target: &Target,
        peer: &Peer,
        record: &mut RequestRecord<'_>,
    ) -> Result<Response<Body>, Error> {
        let route = self.routes.find(target.api, target.path_and_query.path());
        record.set_route(route);
        // A login may bring the key in its body. Any other body is read only once the key is seen.
        let payload = if let Some(login) = target.login {
            match Box::pin(self.stand_in(peer).receive(login, &head, body)).await? {
                LoginOutcome::Personal(payload) => payload,
                LoginOutcome::Answered(response) => {
                    record.outcome = Outcome::StandIn;
                    return Ok(response);
                }
            }
        } else {
            self.key.check(&head, peer)?;
            self.uploads.read(body).await?
        };

        let own_credentials = self.key.foreign_credentials(&head.headers);
        let personal =
            target.login.is_some() || (target.is_player_route && own_credentials.is_some());
        record.unlogged = personal;
        let call = Call {
            route: Arc::clone(route),
            method: head.method,
            target: target.path_and_query.clone(),
            headers: headers::for_nadeo(head.headers, own_credentials.filter(|_| personal)),
            caller: Arc::clone(&record.caller),
            personal,
        };
        self.guard.check_call(&call)?;

        let served = self.reuse.fetch(call, payload).await?;
        let waited = record.served(served.cache_status.source, served.at_nadeo);
        let mut response = headers::for_caller(served, waited);
        redirect::keep_on_proxy(response.headers_mut(), target, &self.upstream.settings.urls);
        Ok(response)
    }

    fn stand_in<'a>(&'a self, peer: &'a Peer) -> StandIn<'a> {
        StandIn {
            key: &self.key,
            upstream: &self.upstream,
            peer,
        }
    }
}
