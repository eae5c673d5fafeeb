//! The heartbeat, and the calls to Redis that keep a replica's `State` up to date.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use base64::prelude::*;
use parking_lot::Mutex;
use redis::{ConnectionInfo, FromRedisValue, RedisResult, ScriptInvocation};
use ring::digest::{SHA256, digest};
use rustls::pki_types::CertificateDer;
use tokio::sync::{Notify, OnceCell};
use tokio::time::{Instant, timeout};

use super::connection::{Connection, InvokeError};
use super::protocol::{PaceReply, Want};
use super::scripts;
use super::share::Share;
use super::state::State;
use crate::budget::Rate;

const HEARTBEAT: Duration = Duration::from_millis(250);

pub(crate) struct Settings {
    pub(crate) redis: ConnectionInfo,
    pub(crate) extra_roots: Vec<CertificateDer<'static>>,
    pub(crate) rate: Option<Rate>,
    /// Replicas that talk to the same Core share a budget.
    pub(crate) core_url: String,
}

pub(crate) struct Link {
    connection: Connection,
    prefix: String,
    id: String,
    first_beat: OnceCell<()>,
    pub(super) beat_now: Notify,
    pub(super) state: Mutex<State>,
}

impl Link {
    pub(crate) fn new(settings: Settings) -> RedisResult<Arc<Self>> {
        let connection = Connection::new(settings.redis, settings.extra_roots)?;
        let core_hash = digest(&SHA256, settings.core_url.as_bytes());
        let server = BASE64_URL_SAFE_NO_PAD.encode(&core_hash.as_ref()[..6]);
        let now = Instant::now();
        let unix = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let share = Share::cautious(settings.rate, now, unix);
        Ok(Arc::new(Self {
            connection,
            prefix: format!("nadeo-proxy:v1:{{{server}}}"),
            id: unique_id(),
            first_beat: OnceCell::new(),
            beat_now: Notify::new(),
            state: Mutex::new(State::new(share, now)),
        }))
    }

    pub(super) fn key(&self, name: &str) -> String {
        format!("{}:{name}", self.prefix)
    }

    /// Beats for ever. Only this reconnects, so nothing else waits for a Redis that is away.
    pub(crate) async fn run(self: Arc<Self>) {
        self.started().await;
        loop {
            let _ = timeout(HEARTBEAT, self.beat_now.notified()).await;
            self.beat().await;
        }
    }

    /// Hands this replica's share and debt to the others, who would otherwise leave room for it.
    /// For shutdown, once no more slots are taken. It waits no longer than for any answer.
    pub(crate) async fn leave(&self) {
        self.state.lock().leave(Instant::now());
        self.ask(Want::Nothing).await;
    }

    /// Waits until it is known whether Redis is there.
    pub(super) async fn started(&self) {
        self.first_beat.get_or_init(|| self.beat()).await;
    }

    async fn beat(&self) {
        if let Err(error) = self.connection.ensure_open().await {
            return self.disconnect(&error.to_string());
        }
        self.ask(Want::Nothing).await;
    }

    /// Runs the pace script and takes in what it says. Gives the wait, which is zero if a slot
    /// was taken, or `None` if Redis is away.
    pub(super) async fn ask(&self, want: Want) -> Option<Duration> {
        let request = self.state.lock().request(&self.id, want, Instant::now());
        let call = request.invocation(&scripts::PACE, &self.prefix);
        let reply: PaceReply = self.invoke(&call).await?;
        self.state
            .lock()
            .record_reply(&request.standing, &reply, Instant::now());
        Some(reply.wait)
    }

    /// `None` if Redis is away, or proves to be.
    pub(super) async fn invoke<T: FromRedisValue>(&self, call: &ScriptInvocation<'_>) -> Option<T> {
        match self.connection.invoke(call).await {
            Ok(answer) => Some(answer),
            // Whatever closed it has given the reason.
            Err(InvokeError::Closed) => None,
            Err(error) => {
                self.disconnect(&error.to_string());
                None
            }
        }
    }

    fn disconnect(&self, why: &str) {
        // Locked first, so that nobody finds the connection closed and Redis still up.
        let mut state = self.state.lock();
        self.connection.close();
        state.record_outage(why, Instant::now());
    }
}

pub(super) fn unique_id() -> String {
    BASE64_URL_SAFE_NO_PAD.encode(crate::crypto::random::<12>())
}
