//! The connection to Redis, and how long it may take.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, ConnectionInfo, FromRedisValue, RedisError,
    RedisResult, ScriptInvocation, TlsCertificates,
};
use rustls::pki_types::CertificateDer;
use tokio::time::{Instant, timeout};

use crate::wire::tls;

/// A slot that is granted later than this is no longer evenly spaced, so slower counts as down.
const ANSWER_TIMEOUT: Duration = Duration::from_millis(400);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Connection {
    client: Client,
    open: Mutex<Option<MultiplexedConnection>>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum InvokeError {
    #[error("it is not connected")]
    Closed,
    #[error("it answers too slowly")]
    Timeout,
    #[error(transparent)]
    Redis(#[from] RedisError),
}

impl Connection {
    pub(super) fn new(
        redis: ConnectionInfo,
        extra_roots: Vec<CertificateDer<'static>>,
    ) -> RedisResult<Self> {
        Ok(Self {
            client: client(redis, extra_roots)?,
            open: Mutex::new(None),
        })
    }

    pub(super) async fn ensure_open(&self) -> RedisResult<()> {
        if self.open.lock().is_some() {
            return Ok(());
        }
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(CONNECT_TIMEOUT))
            .set_response_timeout(Some(CONNECT_TIMEOUT));
        let connection = self
            .client
            .get_multiplexed_async_connection_with_config(&config)
            .await?;
        *self.open.lock() = Some(connection);
        Ok(())
    }

    pub(super) fn close(&self) {
        *self.open.lock() = None;
    }

    pub(super) async fn invoke<T: FromRedisValue>(
        &self,
        call: &ScriptInvocation<'_>,
    ) -> Result<T, InvokeError> {
        let mut connection = self.open.lock().clone().ok_or(InvokeError::Closed)?;
        let asked = Instant::now();
        let Ok(result) = timeout(ANSWER_TIMEOUT, call.invoke_async(&mut connection)).await else {
            return Err(InvokeError::Timeout);
        };
        let answer = result?;
        // Checked again, because a process that was frozen finds its old answer waiting.
        if asked.elapsed() >= ANSWER_TIMEOUT {
            return Err(InvokeError::Timeout);
        }
        Ok(answer)
    }
}

fn client(redis: ConnectionInfo, extra_roots: Vec<CertificateDer<'static>>) -> RedisResult<Client> {
    // With Nagle's algorithm, a call behind an unanswered one waits for its acknowledgement.
    let tcp = redis.tcp_settings().clone().set_nodelay(true);
    let redis = redis.set_tcp_settings(tcp);
    if !matches!(redis.addr(), ConnectionAddr::TcpTls { .. }) {
        return Client::open(redis);
    }
    let _ = Arc::unwrap_or_clone(tls::provider()).install_default();
    let roots = tls::to_pem(&[tls::usual_roots(), extra_roots].concat());
    let certificates = TlsCertificates {
        client_tls: None,
        root_cert: Some(roots.into()),
    };
    Client::build_with_tls(redis, certificates)
}
