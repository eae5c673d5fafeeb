//! The private listener of `exec`. It hands Nadeo's requests to a proxy and tunnels the rest.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use http::{HeaderValue, Method, Request, Response};
use tower::ServiceExt;

use super::tunnel::{Tunnels, to_origin_form};
use crate::clients::{KEY_HEADER, Roster};
use crate::error::Error;
use crate::proxy::address;
use crate::proxy::headers::{CALLER_HEADER, remove};
use crate::server::{Handler, Inbound, handler};
use crate::wire::Body;

pub(crate) struct Gateway {
    /// The one-time key, which only the command has.
    pub(crate) key: Roster,
    pub(crate) tunnels: Tunnels,
    pub(crate) proxy: Handler,
    /// The proxy's `client_key`, which the command never sees.
    pub(crate) proxy_key: Option<HeaderValue>,
    /// The name under which the command takes turns.
    pub(crate) caller: HeaderValue,
    /// Set when a request for Nadeo comes.
    pub(crate) used: Arc<AtomicBool>,
}

impl Gateway {
    pub(crate) fn into_service(self) -> Handler {
        handler(Arc::new(self), |gateway: Arc<Self>, inbound| async move {
            gateway
                .answer(inbound)
                .await
                .unwrap_or_else(|error| error.to_response())
        })
    }

    async fn answer(&self, inbound: Inbound) -> Result<Response<Body>, Error> {
        let Inbound { request, peer } = inbound;
        let (mut head, body) = request.into_parts();
        // A tunnel's `CONNECT` has shown the key for all that is inside.
        if peer.tunnel.is_none() {
            self.key.identify(&head, &peer, None)?;
        }
        self.key.withhold_keys(&mut head.headers);
        // An inner `exec` says in this way that it serves the tool.
        if head.method == Method::OPTIONS && head.uri == "*" {
            self.used.store(true, Ordering::Relaxed);
            return Ok(Response::default());
        }
        let to = address::authority(&head, &peer)?.ok_or(Error::BadHost)?;
        let mut request = Request::from_parts(head, body);
        if request.method() == Method::CONNECT || !address::is_intercepted(to.host()) {
            return self.tunnels.open(request, &peer).await;
        }
        self.used.store(true, Ordering::Relaxed);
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
        let Ok(response) = self.proxy.clone().oneshot(Inbound { request, peer }).await;
        Ok(response)
    }
}
