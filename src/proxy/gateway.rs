//! The private listener of `exec`. It hands Nadeo's requests to a proxy and tunnels the rest.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::{HeaderValue, Method, Request, Response};

use super::headers::{CALLER_HEADER, remove};
use super::tunnel::to_origin_form;
use super::{ClientKey, Error, Handler, KEY_HEADER, Peer, Tunnels, address};
use crate::wire::Body;

pub(crate) struct Gateway {
    /// The one-time key, which only the command has.
    pub(crate) key: ClientKey,
    pub(crate) tunnels: Tunnels,
    pub(crate) proxy: Arc<dyn Handler>,
    /// The proxy's `client_key`, which the command never sees.
    pub(crate) proxy_key: Option<HeaderValue>,
    /// The name under which the command takes turns.
    pub(crate) caller: HeaderValue,
}

impl Handler for Gateway {
    fn handle(
        self: Arc<Self>,
        request: Request<Body>,
        peer: Peer,
    ) -> BoxFuture<'static, Response<Body>> {
        Box::pin(async move {
            self.answer(request, peer)
                .await
                .unwrap_or_else(Error::into_response)
        })
    }
}

impl Gateway {
    async fn answer(
        self: Arc<Self>,
        request: Request<Body>,
        peer: Peer,
    ) -> Result<Response<Body>, Error> {
        let (mut head, body) = request.into_parts();
        self.key.check(&head, &peer)?;
        self.key.withhold(&mut head.headers);
        let to = address::authority(&head, &peer)?.ok_or(Error::BadHost)?;
        let mut request = Request::from_parts(head, body);
        if request.method() == Method::CONNECT || !address::is_intercepted(to.host()) {
            return self
                .tunnels
                .open(request, &peer, Arc::clone(&self) as _)
                .await;
        }
        to_origin_form(&mut request, &to).map_err(|_| Error::BadTarget)?;
        let headers = request.headers_mut();
        // The one-time key shows that this is the tool, even if it imitates a browser.
        remove(headers, |name| {
            matches!(name, "origin" | "referer" | "sec-fetch-site")
        });
        headers.extend(self.proxy_key.clone().map(|key| (KEY_HEADER, key)));
        headers
            .entry(CALLER_HEADER)
            .or_insert_with(|| self.caller.clone());
        Ok(Arc::clone(&self.proxy).handle(request, peer).await)
    }
}
