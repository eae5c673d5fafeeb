//! Requests that are not simply for Nadeo: the proxy's own routes, logins, Ubisoft and tunnels.

use std::sync::Arc;

use axum::Router;
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, Uri};
use tower::ServiceExt;

use super::address::{self, Target};
use super::guard::shows_key;
use super::handler::{Proxy, RequestContext, may_have_body};
use super::headers::{PRIORITY_HEADER, remove};
use crate::admin::STATUS_PATH;
use crate::clients::OwnerCheck;
use crate::error::Error;
use crate::server::Inbound;
use crate::stand_in::{LoginRoute, profiles};
use crate::telemetry::Outcome;
use crate::upstream::Payload;
use crate::wire::Body;

impl Proxy {
    /// The routes that hold data answer with the error in `is_owner`.
    pub(super) async fn own_route(
        &self,
        mut head: Parts,
        body: Body,
        is_owner: Result<(), Error>,
        context: &mut RequestContext<'_>,
    ) -> Result<Response<Body>, Error> {
        head.extensions.insert(OwnerCheck(is_owner));
        context.record.outcome = Outcome::Own;
        // That is how the page learns that it needs a key, so it counts as nobody's refusal.
        let is_first_look = head.uri.path() == STATUS_PATH && !shows_key(&head.headers);
        match dispatch(&self.admin, head, body).await {
            Err(error @ (Error::NoKey | Error::OwnerOnly(_))) if is_first_look => {
                Ok(context.response_to(&error))
            }
            answer => answer,
        }
    }

    /// A tool's login is answered here, and a player's own OAuth grant goes to Nadeo.
    pub(super) async fn login<'a>(
        &'a self,
        login: LoginRoute,
        head: Parts,
        body: Body,
        target: Target,
        context: &mut RequestContext<'a>,
    ) -> Result<Response<Body>, Error> {
        let route = self.route(&target, context);
        let body = LoginRoute::read_body(body).await?;
        let secret = login.client_secret(&head, &body);
        // The body may have taken long to come.
        context.roster = self.clients.current();
        context.identify(&head, secret.as_deref());
        let client = context.client()?;
        client.check_has_key("log in")?;
        if !login.is_personal(&head, &body) {
            return self.stand_in(login, head, body.into(), context).await;
        }
        if secret.is_some_and(|secret| context.roster.knows_key(&secret)) {
            return Err(Error::KeyAsClientSecret);
        }
        let call = self.call(head, &target, route, context)?;
        let payload = if may_have_body(&client, &call.method) {
            Payload::from(body)
        } else {
            Payload::empty()
        };
        self.relay(call, payload, &target, context).await
    }

    pub(super) async fn ubisoft_login(
        &self,
        head: Parts,
        body: Body,
        context: &mut RequestContext<'_>,
    ) -> Result<Response<Body>, Error> {
        context.client()?.check_has_key("log in")?;
        self.stand_in(LoginRoute::Ubisoft, head, body, context)
            .await
    }

    async fn stand_in(
        &self,
        login: LoginRoute,
        mut head: Parts,
        body: Body,
        context: &mut RequestContext<'_>,
    ) -> Result<Response<Body>, Error> {
        // However the login was addressed, the router sees its one plain path.
        let target = format!("{}?{}", login.path(), head.uri.query().unwrap_or_default());
        head.uri = Uri::try_from(target).map_err(|_| Error::BadTarget)?;
        head.extensions
            .insert(context.client()?.settings.key.signer.clone());
        context.record.outcome = Outcome::StandIn;
        dispatch(&self.stand_in, head, body).await
    }

    /// Counts as the request for display names that it becomes.
    pub(super) async fn profiles<'a>(
        &'a self,
        mut head: Parts,
        context: &mut RequestContext<'a>,
    ) -> Result<Response<Body>, Error> {
        let asked = profiles::asked_for(head.uri.query().unwrap_or_default())?;
        let mut target = Target::display_names();
        context
            .client()?
            .check_route(target.origin.api(), profiles::NAMES_PATH)?;
        let known = self.profiles.look_up(asked).await?;
        let route = self.route(&target, context);
        let names = if let Some(names_target) = known.names_target()? {
            target.path_and_query = names_target;
            // They were meant for Ubisoft.
            remove(&mut head.headers, |name| name != PRIORITY_HEADER);
            let call = self.call(head, &target, route, context)?;
            self.serve_within_limits(call, Payload::empty(), context)
                .await?
        } else {
            context.record.outcome = Outcome::StandIn;
            let mut none = Response::new("[]".into());
            let json = HeaderValue::from_static("application/json");
            none.headers_mut().insert(CONTENT_TYPE, json);
            none
        };
        let response = known.answer(names).await?;
        Ok(response.map(|body| self.memory.charge(body, &context.peer.disconnect)))
    }

    pub(super) async fn tunnel(
        &self,
        mut head: Parts,
        body: Body,
        context: &mut RequestContext<'_>,
    ) -> Result<Response<Body>, Error> {
        if let Ok(client) = context.client() {
            client.check_has_key("open a tunnel")?;
            if !head.uri.host().is_some_and(address::is_intercepted) {
                client.check_other_host()?;
            }
        }
        let tunnels = match &self.tunnels {
            Some(tunnels) => tunnels.clone(),
            None if head.method == Method::CONNECT => return Err(Error::InterceptOff),
            None => return Err(Error::NotATunnelHost),
        };
        let key = context.client()?.settings.key.digest;
        context.roster.withhold_keys(&mut head.headers);
        context.record.outcome = Outcome::Tunnel;
        let request = Request::from_parts(head, body);
        let peer = Arc::new(context.peer.with_key(key));
        tunnels.oneshot(Inbound { request, peer }).await
    }
}

/// An [`Error`] from one of the router's handlers comes back as itself, so that it is recorded.
async fn dispatch(router: &Router, head: Parts, body: Body) -> Result<Response<Body>, Error> {
    let request = Request::from_parts(head, body);
    let Ok(mut response) = router.clone().oneshot(request).await;
    match response.extensions_mut().remove::<Error>() {
        Some(error) => Err(error),
        None => Ok(response.map(Body::stream)),
    }
}
