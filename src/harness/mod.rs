//! What the tests need from inside the crate. This is no part of the supported interface.

mod network;
pub mod parsers;

use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::{Request, Response};
use http_body_util::BodyExt;
use tower::ServiceExt;

pub use network::Network;

use crate::app::App;
use crate::clock::Clock;
use crate::config::{Config, Input, Key, Layers};
use crate::server::Inbound;
use crate::wire::Body;

/// The real proxy, joined to the simulator by a [`Network`] in memory, so that it can run on a
/// paused clock. Dropping it is a crash.
pub struct Embedded(pub(crate) App);

impl Embedded {
    /// As `exec` starts it. `wall` is the host's wall clock.
    pub fn start(
        settings: &[(&str, String)],
        network: &Network,
        wall: impl Fn() -> SystemTime + Send + Sync + 'static,
    ) -> Result<Self, String> {
        let variable = |(name, value): &(&str, String)| {
            Key::find(name)
                .map(|key| (key.variable().into(), value.into()))
                .ok_or(format!("no setting {name}"))
        };
        let variables = settings.iter().map(variable).collect::<Result<_, _>>()?;
        let config = Layers::load(Input {
            variables,
            ..Input::default()
        })
        .and_then(Config::new)
        .map_err(|error| error.0)?;
        let machine = network.nadeo();
        let clock = Clock::with_uptime(wall, move || Some(machine.uptime()));
        App::start_on(&config, network.connector(), clock, None)
            .map(Self)
            .map_err(|failure| failure.to_string())
    }

    /// As `serve` does.
    pub fn keep_all_tokens(&self) {
        self.0.keep_all_tokens();
    }

    /// As every command does. Its tick each second would slow a simulated month.
    pub fn keep_history(&mut self) {
        self.0.keep_history();
    }

    /// Gives the answer's head at once, and a future that reads its body.
    pub fn open(
        &self,
        request: Request<Bytes>,
    ) -> BoxFuture<'static, Response<BoxFuture<'static, Result<Bytes, String>>>> {
        let response = self.0.proxy.clone().oneshot(Inbound {
            request: request.map(Body::from),
            peer: Arc::new(self.0.server.peer("local".into())),
        });
        Box::pin(async {
            let Ok(response) = response.await;
            response.map(|body| read(body).boxed())
        })
    }

    /// Dropping the future is hanging up. An error is an answer that broke off.
    pub fn send(
        &self,
        request: Request<Bytes>,
    ) -> BoxFuture<'static, Result<Response<Bytes>, String>> {
        let response = self.open(request);
        Box::pin(async {
            let (head, body) = response.await.into_parts();
            Ok(Response::from_parts(head, body.await?))
        })
    }

    /// Shuts down in good order.
    pub async fn close(&mut self) {
        self.0.close().await;
    }
}

async fn read(body: Body) -> Result<Bytes, String> {
    Ok(body
        .collect()
        .await
        .map_err(|error| error.to_string())?
        .to_bytes())
}

/// The name and default of every setting, with `_file` twins.
#[must_use]
pub fn settings() -> Vec<(String, &'static str)> {
    Key::all()
        .map(|key| (key.name(), key.setting.default))
        .collect()
}

/// The one TLS provider in the build.
#[must_use]
pub fn crypto_provider() -> Arc<rustls::crypto::CryptoProvider> {
    crate::wire::tls::provider()
}
