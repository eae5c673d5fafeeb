//! The simulated service, its clock, and the controls that tests and the demo have over it.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::Request;
use http_body_util::BodyExt;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::message::{NadeoResponse, Seen};
use super::options::{CLIENT_ID, CLIENT_SECRET, LOGIN, Options, PASSWORD};
use super::routes::NadeoRouter;
use super::state::NadeoState;
use super::world::campaigns::CampaignKind;

const MAX_KEPT_BODY: usize = 2 << 20;

type Script = Box<dyn FnMut(&Seen) -> Option<Fault> + Send>;

/// What a script can do to a request.
pub enum Fault {
    /// Gives this answer in place of the usual one.
    Answer(NadeoResponse),
    /// Acts on the request at once, but answers only after this long.
    Delay(Duration),
    /// Acts on the request at once, but answers only when the sender is used or dropped.
    Hold(tokio::sync::oneshot::Receiver<()>),
    /// Closes the connection with no answer.
    Drop,
}

/// The simulated service. Clones are handles to the same one.
#[derive(Clone)]
pub struct Simulator(Arc<SimulatorParts>);

struct SimulatorParts {
    state: Arc<NadeoState>,
    routes: NadeoRouter,
    started: Instant,
    /// Unix time at the start, plus whatever has been skipped.
    epoch: Mutex<Duration>,
    seen: Mutex<VecDeque<Seen>>,
    script: Mutex<Option<Script>>,
}

/// The proxy's settings for a simulator at `base`, such as `http://127.0.0.1:9000`.
#[must_use]
pub fn settings(base: &str) -> Vec<(&'static str, String)> {
    let urls = [
        ("core_url", "core"),
        ("live_url", "live"),
        ("meet_url", "meet"),
        ("oauth_url", "oauth"),
    ];
    let account = [
        ("login", LOGIN),
        ("password", PASSWORD),
        ("oauth_client_id", CLIENT_ID),
        ("oauth_client_secret", CLIENT_SECRET),
    ];
    let urls = urls.map(|(name, api)| (name, format!("{base}/{api}")));
    urls.into_iter()
        .chain(account.map(|(name, value)| (name, value.to_owned())))
        .collect()
}

impl Simulator {
    /// Its clock runs with Tokio's.
    #[must_use]
    pub fn new(options: Options) -> Self {
        let real_time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let epoch = options.start.unwrap_or(real_time);
        let state = Arc::new(NadeoState::new(options));
        Self(Arc::new(SimulatorParts {
            routes: NadeoRouter::new(&state),
            state,
            started: Instant::now(),
            epoch: Mutex::new(epoch),
            seen: Mutex::default(),
            script: Mutex::new(None),
        }))
    }

    /// Answers a request. An error means that the connection is to be closed.
    pub async fn handle<B>(&self, request: Request<B>) -> io::Result<NadeoResponse>
    where
        B: hyper::body::Body<Data = Bytes, Error: std::fmt::Display> + Unpin,
    {
        let at = Instant::now();
        let (head, incoming) = request.into_parts();
        let body = read_body(incoming).await?;
        let whole = head
            .uri
            .path_and_query()
            .map_or("/", |whole| whole.as_str());
        let whole = whole.trim_start_matches('/');
        let (api, target) = whole.split_at(whole.find('/').unwrap_or(whole.len()));
        let now = self.unix_time().as_secs();
        let authorised = self
            .0
            .state
            .tokens
            .lock()
            .authorises(api, &head.headers, now);
        let seen = Seen {
            at,
            api: api.to_owned(),
            method: head.method,
            target: target.to_owned(),
            version: head.version,
            headers: head.headers,
            body: body.kept.into(),
            body_len: body.len,
            authorised,
        };
        self.log_request(&seen);

        let mut delay = self.0.state.options.latency;
        let response = match self.fault_for(&seen) {
            Some(Fault::Drop) => return Err(io::ErrorKind::ConnectionReset.into()),
            Some(Fault::Answer(response)) => response,
            Some(Fault::Delay(extra)) => {
                delay += extra;
                self.0.routes.answer(seen, now).await?
            }
            Some(Fault::Hold(release)) => {
                let response = self.0.routes.answer(seen, now).await?;
                let _ = release.await;
                response
            }
            None => self.0.routes.answer(seen, now).await?,
        };
        if !delay.is_zero() {
            sleep(delay).await;
        }
        Ok(response)
    }

    pub(super) fn state(&self) -> &NadeoState {
        &self.0.state
    }

    fn fault_for(&self, seen: &Seen) -> Option<Fault> {
        let mut script = self.0.script.lock();
        script.as_mut()?(seen)
    }

    fn log_request(&self, seen: &Seen) {
        let mut log = self.0.seen.lock();
        log.push_back(seen.clone());
        if log.len() > self.0.state.options.remembers {
            log.pop_front();
        }
    }

    /// From now on `script` sees each request first. `None` lets the request through.
    pub fn script(&self, script: impl FnMut(&Seen) -> Option<Fault> + Send + 'static) {
        *self.0.script.lock() = Some(Box::new(script));
    }

    /// The requests so far, oldest first.
    #[must_use]
    pub fn seen(&self) -> Vec<Seen> {
        self.0.seen.lock().iter().cloned().collect()
    }

    /// Like [`Self::seen`], but forgets them.
    pub fn take_seen(&self) -> Vec<Seen> {
        self.0.seen.lock().drain(..).collect()
    }

    /// The time on Nadeo's clock.
    #[must_use]
    pub fn unix_time(&self) -> Duration {
        *self.0.epoch.lock() + self.0.started.elapsed()
    }

    /// The time on Tokio's clock since the simulator was made.
    #[must_use]
    pub fn uptime(&self) -> Duration {
        self.0.started.elapsed()
    }

    /// Moves Nadeo's clock on while Tokio's stands still, as when the proxy's machine sleeps.
    pub fn skip(&self, span: Duration) {
        *self.0.epoch.lock() += span;
    }

    /// How long it is on Nadeo's clock until the next track of the day appears.
    #[must_use]
    pub fn until_next_track(&self) -> Duration {
        let now = self.unix_time();
        let world = self.0.state.world(now.as_secs());
        let next = CampaignKind::Daily.next_start(world.calendar(), world.now);
        Duration::from_secs(next).saturating_sub(now)
    }

    /// A strict simulator gives its first answers again, such as a room's that has no join link yet.
    pub fn forget_first_requests(&self) {
        self.0.state.first_requests.lock().clear();
    }

    /// Every token issued so far stops working.
    pub fn revoke_all(&self) {
        self.0.state.tokens.lock().revoke_all();
    }

    /// Logins need this password from now on. Tokens go on working.
    pub fn change_password(&self, password: &str) {
        self.0.state.tokens.lock().changed_password = Some(password.to_owned());
    }

    /// An access token and its refresh token, as a user would get them by logging in elsewhere.
    #[must_use]
    pub fn issue(&self, audience: &str) -> (String, String) {
        let now = self.unix_time().as_secs();
        let state = &self.0.state;
        let issued = state.tokens.lock().issue(audience, &state.options, now);
        (issued.access, issued.refresh)
    }
}

#[derive(Default)]
struct ReadBody {
    kept: Vec<u8>,
    len: usize,
}

async fn read_body<B>(mut incoming: B) -> io::Result<ReadBody>
where
    B: hyper::body::Body<Data = Bytes, Error: std::fmt::Display> + Unpin,
{
    let mut body = ReadBody::default();
    while let Some(frame) = incoming.frame().await {
        let frame = frame.map_err(|error| io::Error::other(error.to_string()))?;
        let data = frame.into_data().unwrap_or_default();
        let room = MAX_KEPT_BODY - body.kept.len();
        body.kept.extend_from_slice(&data[..data.len().min(room)]);
        body.len += data.len();
    }
    Ok(body)
}
