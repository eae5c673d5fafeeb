//! A simulated Nadeo, for `demo` and the tests. It shares no code with the proxy, so that the two
//! can disagree.
//!
//! Where the real service's behaviour is unknown it takes the strict side: a refresh token works
//! once and not before `rat`, and a list over its limit is refused. One server stands for all
//! four hosts, each under a path prefix: `/core`, `/live`, `/meet` and `/oauth`.

mod auth;
mod data;
mod net;
mod routes;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, StatusCode, Version};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use auth::Service;
use routes::Routes;

pub use data::{account_id, map_id, map_uid, unknown_account_id, unknown_map_uid};

/// The simulated account's login.
pub const LOGIN: &str = "demo-login";
/// Its password, unless [`Options`] gives another.
pub const PASSWORD: &str = "demo-password";
/// The simulated OAuth application's ID.
pub const CLIENT_ID: &str = "demo-client";
/// Its secret.
pub const CLIENT_SECRET: &str = "demo-client-secret";
/// The token of a player who has signed in through OAuth.
pub const PLAYER_TOKEN: &str = "demo-player-token";
const MAX_KEPT_BODY: usize = 2 << 20;

/// One of the simulator's answers.
pub type Answer = Response<UnsyncBoxBody<Bytes, io::Error>>;
type Script = Box<dyn FnMut(&Seen) -> Option<Fault> + Send>;

/// How the simulator behaves.
pub struct Options {
    /// Of an access token. It may be refreshed after half of this; a refresh token lasts 24 times it.
    pub token_life: Duration,
    /// Added to every answer.
    pub latency: Duration,
    /// A dedicated server account gets 401 from several routes.
    pub server_account: bool,
    /// The account's password.
    pub password: String,
    /// How many requests [`Simulator::seen`] holds at most.
    pub remembers: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            token_life: Duration::from_hours(1),
            latency: Duration::ZERO,
            server_account: false,
            password: PASSWORD.into(),
            remembers: 100_000,
        }
    }
}

/// A request as the simulator got it.
#[derive(Clone, Debug)]
pub struct Seen {
    /// When it arrived.
    pub at: Instant,
    /// `core`, `live`, `meet` or `oauth`.
    pub api: String,
    /// Its method.
    pub method: Method,
    /// Its path and query, without the API's prefix.
    pub target: String,
    /// Its HTTP version.
    pub version: Version,
    /// Its headers.
    pub headers: HeaderMap,
    /// The first 2 MiB of its body.
    pub body: Bytes,
    /// The length of the whole body.
    pub body_len: usize,
    /// Whether it carried a token that was good for its API.
    pub authorised: bool,
}

impl Seen {
    /// Whether it asks for a token.
    #[must_use]
    pub fn is_auth(&self) -> bool {
        self.target.starts_with("/v2/authentication/") || self.target == "/api/access_token"
    }

    fn path(&self) -> &str {
        self.target
            .split_once('?')
            .map_or(&self.target, |(path, _)| path)
    }

    fn query(&self) -> &str {
        self.target.split_once('?').map_or("", |(_, query)| query)
    }
}

/// What a script can do to a request.
pub enum Fault {
    /// Gives this answer in place of the usual one.
    Answer(Answer),
    /// Acts on the request at once, but answers only after this long.
    Delay(Duration),
    /// Acts on the request at once, but answers only when the sender is used or dropped.
    Hold(tokio::sync::oneshot::Receiver<()>),
    /// Closes the connection with no answer.
    Drop,
}

/// The simulated service. Clones are handles to the same one.
#[derive(Clone)]
pub struct Simulator(Arc<Inner>);

struct Inner {
    service: Arc<Service>,
    routes: Routes,
    started: Instant,
    state: Mutex<State>,
    script: Mutex<Option<Script>>,
}

struct State {
    /// Unix time at the start, plus whatever has been skipped.
    epoch: Duration,
    seen: VecDeque<Seen>,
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

/// A JSON answer with these further headers.
#[must_use]
pub fn answer(status: u16, headers: &[(&'static str, &str)], body: impl Into<Bytes>) -> Answer {
    let mut response = Response::new(
        Full::new(body.into())
            .map_err(|never| match never {})
            .boxed_unsync(),
    );
    *response.status_mut() =
        StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    for (name, value) in [("content-type", "application/json")].iter().chain(headers) {
        if let Ok(value) = value.parse() {
            response.headers_mut().insert(*name, value);
        }
    }
    response
}

impl Simulator {
    /// Its clock starts at the real time, and from then on runs with Tokio's.
    #[must_use]
    pub fn new(options: Options) -> Self {
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let state = State {
            epoch,
            seen: VecDeque::new(),
        };
        let service = Arc::new(Service {
            options,
            tokens: Mutex::default(),
        });
        Self(Arc::new(Inner {
            routes: Routes::new(&service),
            service,
            started: Instant::now(),
            state: Mutex::new(state),
            script: Mutex::new(None),
        }))
    }

    /// Answers a request. An error stands for a closed connection.
    pub async fn handle<B>(&self, request: Request<B>) -> io::Result<Answer>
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
        let authorised = self.0.service.tokens.lock().admits(api, &head.headers, now);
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
        self.remember(&seen);

        let mut delay = self.0.service.options.latency;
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

    fn fault_for(&self, seen: &Seen) -> Option<Fault> {
        let mut script = self.0.script.lock();
        script.as_mut()?(seen)
    }

    fn remember(&self, seen: &Seen) {
        let log = &mut self.0.state.lock().seen;
        log.push_back(seen.clone());
        if log.len() > self.0.service.options.remembers {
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
        self.0.state.lock().seen.iter().cloned().collect()
    }

    /// Like [`Self::seen`], but forgets them.
    pub fn take_seen(&self) -> Vec<Seen> {
        self.0.state.lock().seen.drain(..).collect()
    }

    /// The time on Nadeo's clock.
    #[must_use]
    pub fn unix_time(&self) -> Duration {
        self.0.state.lock().epoch + self.0.started.elapsed()
    }

    /// The time on Tokio's clock since the simulator was made.
    #[must_use]
    pub fn uptime(&self) -> Duration {
        self.0.started.elapsed()
    }

    /// Moves Nadeo's clock on while Tokio's stands still, as when the proxy's machine sleeps.
    pub fn skip(&self, span: Duration) {
        self.0.state.lock().epoch += span;
    }

    /// Every token issued so far stops working.
    pub fn revoke_all(&self) {
        self.0.service.tokens.lock().revoke_all();
    }

    /// An access token and its refresh token, as a user would get them by logging in elsewhere.
    #[must_use]
    pub fn issue(&self, audience: &str) -> (String, String) {
        let now = self.unix_time().as_secs();
        let service = &self.0.service;
        let issued = service.tokens.lock().issue(audience, &service.options, now);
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
