//! The connection to Redis, its heartbeat, and whether it can be relied on right now.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use base64::prelude::*;
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{ConnectionAddr, ConnectionInfo, FromRedisValue, RedisResult, ScriptInvocation};
use ring::digest::{SHA256, digest};
use rustls::pki_types::CertificateDer;
use tokio::sync::{Notify, OnceCell};
use tokio::time::{Instant, timeout};

use super::protocol::{Reply, Request, Want};
use super::scripts;
use super::share::Share;
use crate::budget::Rate;
use crate::wire::tls;

const HEARTBEAT: Duration = Duration::from_millis(250);
/// A slot that is granted later than this is no longer evenly spaced, so slower counts as down.
const ANSWER_TIMEOUT: Duration = Duration::from_millis(400);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// Long enough for every replica to notice a change in Redis, and to put its tokens back.
const SETTLING: Duration = Duration::from_secs(2);

pub(crate) struct Settings {
    pub(crate) redis: ConnectionInfo,
    pub(crate) extra_roots: Vec<CertificateDer<'static>>,
    pub(crate) rate: Option<Rate>,
    /// Replicas that talk to the same Core share a budget.
    pub(crate) core_url: String,
}

pub(crate) struct Link {
    client: redis::Client,
    prefix: String,
    id: String,
    first_beat: OnceCell<()>,
    pub(super) beat_now: Notify,
    pub(super) state: Mutex<State>,
}

pub(super) struct State {
    connection: Option<MultiplexedConnection>,
    /// Why Redis is away, if it is.
    pub(super) outage: Option<String>,
    /// When the budget's key was made. A new one means that Redis was emptied.
    epoch: Option<u64>,
    /// When Redis began to come and go, and when it will have been steady for long enough.
    unsettled: Range<Instant>,
    /// The end of a pause that this replica heard of first, and passes on.
    pub(super) own_pause: Instant,
    pub(super) share: Share,
}

impl State {
    pub(super) fn is_up(&self) -> bool {
        self.outage.is_none()
    }

    pub(super) fn is_settling(&self) -> bool {
        Instant::now() < self.unsettled.end
    }

    /// A Redis that never settles must not put renewals off for good.
    pub(super) fn holds_renewals(&self) -> bool {
        self.is_settling() && self.unsettled.start.elapsed() < 3 * SETTLING
    }

    fn unsettle(&mut self, now: Instant) {
        self.unsettled = if self.is_settling() {
            self.unsettled.start
        } else {
            now
        }..now + SETTLING;
    }
}

impl Link {
    pub(crate) fn new(settings: Settings) -> RedisResult<Arc<Self>> {
        let client = if matches!(settings.redis.addr(), ConnectionAddr::TcpTls { .. }) {
            let _ = Arc::unwrap_or_clone(tls::provider()).install_default();
            let roots = tls::to_pem(&[tls::usual_roots(), settings.extra_roots].concat());
            redis::Client::build_with_tls(
                settings.redis,
                redis::TlsCertificates {
                    client_tls: None,
                    root_cert: Some(roots.into()),
                },
            )?
        } else {
            redis::Client::open(settings.redis)?
        };
        let server = BASE64_URL_SAFE_NO_PAD
            .encode(&digest(&SHA256, settings.core_url.as_bytes()).as_ref()[..6]);
        let now = Instant::now();
        let share = Share::cautious(
            settings.rate,
            now,
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        );
        Ok(Arc::new(Self {
            client,
            prefix: format!("nadeo-proxy:v1:{{{server}}}"),
            id: unique_id(),
            first_beat: OnceCell::new(),
            beat_now: Notify::new(),
            state: Mutex::new(State {
                connection: None,
                outage: None,
                epoch: None,
                unsettled: now..now,
                own_pause: now,
                share,
            }),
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

    /// Waits until it is known whether Redis is there.
    pub(super) async fn started(&self) {
        self.first_beat.get_or_init(|| self.beat()).await;
    }

    async fn beat(&self) {
        if self.state.lock().connection.is_none() {
            let config = redis::AsyncConnectionConfig::new()
                .set_connection_timeout(Some(CONNECT_TIMEOUT))
                .set_response_timeout(Some(CONNECT_TIMEOUT));
            match self
                .client
                .get_multiplexed_async_connection_with_config(&config)
                .await
            {
                Ok(connection) => self.state.lock().connection = Some(connection),
                Err(error) => return self.lose(error.to_string()),
            }
        }
        self.ask(Want::Nothing).await;
    }

    /// Runs the pace script and takes in what it says. Gives the wait, which is zero if a slot
    /// was taken, or `None` if Redis is away.
    pub(super) async fn ask(&self, want: Want) -> Option<Duration> {
        let request = {
            let state = self.state.lock();
            Request::new(
                &self.id,
                want,
                state.share.pace,
                state.own_pause,
                Instant::now(),
            )
        };
        let call = request.invocation(&scripts::PACE, &self.prefix);
        let reply: Reply = self.invoke(&call).await?;

        let (state, now) = (&mut *self.state.lock(), Instant::now());
        let returned = state.outage.take().is_some();
        let emptied = state
            .epoch
            .replace(reply.epoch)
            .is_some_and(|known| known != reply.epoch);
        if returned || emptied {
            state.unsettle(now);
            tracing::info!(
                "Redis {}; sharing the budget and tokens through it again",
                if returned { "answers" } else { "was emptied" }
            );
        }
        // Until all have reported back, the count from before is the better one.
        if !state.is_settling() {
            state.share.count = reply.count;
            state.share.rank = reply.rank;
        }
        state.share.anchor = (now, reply.time);
        state.share.others_busy = reply.others_busy;
        state.share.pace.next = now + reply.next;
        state.share.pace.debt_ends = now + reply.debt;
        state.share.pace.pause_ends = state.own_pause.max(now + reply.pause);
        Some(reply.wait)
    }

    /// `None` if Redis is away, or proves to be.
    pub(super) async fn invoke<T: FromRedisValue>(&self, call: &ScriptInvocation<'_>) -> Option<T> {
        let mut connection = self.state.lock().connection.clone()?;
        let asked = Instant::now();
        match timeout(ANSWER_TIMEOUT, call.invoke_async(&mut connection)).await {
            // Checked again, because a process that was frozen finds its old answer waiting.
            Ok(Ok(answer)) if asked.elapsed() < ANSWER_TIMEOUT => return Some(answer),
            Ok(Err(error)) => self.lose(error.to_string()),
            _ => self.lose("it answers too slowly".into()),
        }
        None
    }

    fn lose(&self, why: String) {
        let (state, now) = (&mut *self.state.lock(), Instant::now());
        state.connection = None;
        let outage = format!(
            "Redis is away ({why}), so this replica keeps to 1/{} of the rate and renews its own tokens; check Redis and `redis_url`",
            state.share.count
        );
        if state.is_up() {
            tracing::warn!("{outage}");
            // Another replica may have just been given a slot.
            state.share.pace.next = now + state.share.pace.rate.map(Rate::gap).unwrap_or_default();
            // A restart may be over before anyone needs to renew alone.
            if state.epoch.is_some() {
                state.unsettle(now);
            }
        }
        state.outage = Some(outage);
    }
}

pub(super) fn unique_id() -> String {
    BASE64_URL_SAFE_NO_PAD.encode(crate::random::<12>())
}
