//! What the tests need from inside the crate. This is no part of the supported interface.

pub mod parsers;

use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{Request, Response};
use http_body_util::BodyExt;

use crate::cli::app::App;
use crate::clock::Clock;
use crate::config::{Config, Input, Key, Layers};
use crate::proxy::{Handler, Peer};
use crate::simulator::Simulator;
use crate::wire::{Body, Wire, WireError};

/// The real proxy, joined to the simulator with no socket between, so that it can run on a paused
/// clock. Dropping it is a crash.
pub struct Embedded(App);

impl Embedded {
    /// `wall` is the host's wall clock.
    pub fn start(
        settings: &[(&str, String)],
        nadeo: Simulator,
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
        App::start_on(&config, Arc::new(nadeo), Clock::new(wall), false)
            .map(Self)
            .map_err(|failure| failure.to_string())
    }

    /// Dropping the future is hanging up. An error is an answer that broke off.
    pub fn send(
        &self,
        request: Request<Bytes>,
    ) -> BoxFuture<'static, Result<Response<Bytes>, String>> {
        let response = Arc::clone(&self.0.proxy).handle(
            request.map(Body::from),
            Peer::local(Arc::clone(&self.0.server)),
        );
        Box::pin(async {
            let (head, body) = response.await.into_parts();
            Ok(Response::from_parts(
                head,
                body.collect()
                    .await
                    .map_err(|error| error.to_string())?
                    .to_bytes(),
            ))
        })
    }

    /// Shuts down in good order.
    pub async fn close(&mut self) {
        self.0.close().await;
    }
}

impl Wire for Simulator {
    fn send(
        &self,
        request: Request<Body>,
    ) -> BoxFuture<'static, Result<Response<Body>, WireError>> {
        let nadeo = self.clone();
        Box::pin(async move {
            let response = nadeo
                .handle(request)
                .await
                .map_err(|error| WireError::BrokeOff(error.to_string()))?;
            Ok(response.map(Body::stream))
        })
    }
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
