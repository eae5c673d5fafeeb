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
    options: Options,
    started: Instant,
    state: Mutex<State>,
    script: Mutex<Option<Script>>,
}

struct State {
    /// Unix time at the start, plus whatever has been skipped.
    epoch: Duration,
    tokens: auth::Tokens,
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
            tokens: auth::Tokens::default(),
            seen: VecDeque::new(),
        };
        Self(Arc::new(Inner {
            options,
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
        let (at, (head, mut incoming)) = (Instant::now(), request.into_parts());
        let (mut body, mut body_len) = (Vec::new(), 0);
        while let Some(frame) = incoming
            .frame()
            .await
            .map(|frame| frame.map_err(|error| io::Error::other(error.to_string())))
        {
            let data = frame?.into_data().unwrap_or_default();
            body_len += data.len();
            body.extend_from_slice(&data[..data.len().min(MAX_KEPT_BODY - body.len())]);
        }
        let whole = head
            .uri
            .path_and_query()
            .map_or("/", |whole| whole.as_str())
            .trim_start_matches('/');
        let (api, target) = whole.split_at(whole.find('/').unwrap_or(whole.len()));
        let now = self.unix_time();
        let authorised = self
            .0
            .state
            .lock()
            .tokens
            .admits(api, &head.headers, now.as_secs());
        let (api, target) = (api.to_owned(), target.to_owned());
        let seen = Seen {
            at,
            api,
            method: head.method,
            target,
            version: head.version,
            headers: head.headers,
            body: body.into(),
            body_len,
            authorised,
        };
        self.remember(&seen);

        let fault = self
            .0
            .script
            .lock()
            .as_mut()
            .and_then(|script| script(&seen));
        let usual = || {
            let tokens = self
                .0
                .state
                .lock()
                .tokens
                .answer(&seen, &self.0.options, now.as_secs());
            tokens.unwrap_or_else(|| routes::answer_to(&seen, &self.0.options, now.as_secs()))
        };
        let (response, delay, hold) = match fault {
            Some(Fault::Drop) => return Err(io::ErrorKind::ConnectionReset.into()),
            Some(Fault::Answer(response)) => (response, Duration::ZERO, None),
            Some(Fault::Delay(delay)) => (usual(), delay, None),
            Some(Fault::Hold(release)) => (usual(), Duration::ZERO, Some(release)),
            None => (usual(), Duration::ZERO, None),
        };
        if let Some(release) = hold {
            let _ = release.await;
        }
        if !(delay + self.0.options.latency).is_zero() {
            sleep(delay + self.0.options.latency).await;
        }
        Ok(response)
    }

    fn remember(&self, seen: &Seen) {
        let log = &mut self.0.state.lock().seen;
        log.push_back(seen.clone());
        if log.len() > self.0.options.remembers {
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

    /// Moves Nadeo's clock on while Tokio's stands still, as when the proxy's machine sleeps.
    pub fn skip(&self, span: Duration) {
        self.0.state.lock().epoch += span;
    }

    /// Every token issued so far stops working.
    pub fn revoke_all(&self) {
        self.0.state.lock().tokens.revoke_all();
    }

    /// An access token and its refresh token, as a user would get them by logging in elsewhere.
    #[must_use]
    pub fn issue(&self, audience: &str) -> (String, String) {
        let now = self.unix_time().as_secs();
        self.0
            .state
            .lock()
            .tokens
            .issue(audience, &self.0.options, now)
    }
}
