//! Every request that `doctor` makes, with the bounds on their number and time.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, HOST, IF_NONE_MATCH};
use http::{HeaderValue, Request, Response, StatusCode};
use serde_json::Value;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::report::Finding;
use crate::admin::STATUS_PATH;
use crate::admin::report::{Account, Status, TokenState};
use crate::clients::KEY_HEADER;
use crate::nadeo::{Api, Audience};
use crate::server::{Handler, Inbound, Peer, Server};
use crate::wire::{self, Body, Buffered};

const MAX_REQUESTS: u64 = 30;
/// What one read can grow to: two resends, and two replays, each after two GETs that test the
/// token, a refresh and a login.
const MAX_REQUESTS_PER_READ: u64 = 13;
/// For the tokens, and for each read, on top of the wait for slots.
const TIMEOUT: Duration = Duration::from_secs(15);
const POLL: Duration = Duration::from_millis(50);
const MAX_ANSWER: usize = 8 << 20;
/// The one deprecated route that is read. Nadeo may remove it at any time.
pub(super) const OLD_CORE_MAPS: &str = "/maps/";

pub(super) struct ApiReader {
    proxy: Handler,
    peer: Arc<Peer>,
    key: Option<HeaderValue>,
    /// If so, all that the proxy sends is ours.
    is_own: bool,
    status: Status,
    /// Why nothing more is asked of an API.
    stopped: [Option<&'static str>; Api::ALL.len()],
}

pub(super) struct JsonBody {
    pub(super) bytes: Bytes,
    pub(super) json: Value,
}

impl ApiReader {
    pub(super) fn new(proxy: Handler, key: Option<HeaderValue>, is_own: bool) -> Self {
        let peer = Server::new(proxy.clone(), CancellationToken::new()).peer("local".into());
        Self {
            proxy,
            peer: Arc::new(peer),
            key,
            is_own,
            status: Status::default(),
            stopped: Default::default(),
        }
    }

    /// The status, once each audience's first attempt has ended or the time is up.
    pub(super) async fn wait_for_tokens(&mut self) -> Result<Status, Finding> {
        let started = Instant::now();
        loop {
            self.update_status().await?;
            let is_waiting = Audience::ALL
                .into_iter()
                .any(|audience| self.status.token_state(audience) == TokenState::Renewing);
            if !is_waiting || started.elapsed() > self.time_limit() {
                return Ok(self.status.clone());
            }
            sleep(POLL).await;
        }
    }

    pub(super) async fn get(&mut self, api: Api, target: &str) -> Result<JsonBody, Finding> {
        if self.status.token_state(api.audience()) != TokenState::Ready {
            return Err(Finding::not_checked("there is no token for it"));
        }
        if let Some(why) = self.stopped[api as usize] {
            return Err(Finding::not_checked(why));
        }
        if self.is_own {
            self.update_status().await?;
            if self.status.counters.sent + MAX_REQUESTS_PER_READ > MAX_REQUESTS {
                return Err(Finding::not_checked(
                    "retries have used up the requests that `doctor` allows itself",
                ));
            }
        }
        let answered = self.send(&format!("/{}{target}", api.name())).await;
        let Some(response) = answered else {
            self.stopped = [Some("an earlier read got no answer"); Api::ALL.len()];
            return Err(Finding::fail(
                "no whole answer came in time",
                "Check the network and Nadeo's status. `nadeo-proxy status` shows whether requests are paused.",
            ));
        };
        let status = response.status();
        let is_proxy_error = response
            .headers()
            .get("proxy-status")
            .is_some_and(|value| value.as_bytes().starts_with(b"nadeo-proxy; error="));
        let bytes = response.into_body();
        let json = serde_json::from_slice::<Value>(&bytes);
        if is_proxy_error {
            self.stopped[api as usize] = Some("an earlier read did not get through to this API");
            let problem = json.unwrap_or_default();
            let fix = problem["detail"]
                .as_str()
                .unwrap_or("Run `nadeo-proxy status`.");
            return Err(Finding::fail(format!("the proxy answered {status}"), fix));
        }
        match json {
            Ok(json) if status == StatusCode::OK => Ok(JsonBody { bytes, json }),
            Err(_) if status == StatusCode::OK => Err(Finding::fail(
                "the answer is not JSON",
                "Check that no gateway or sign-in page stands between this machine and Nadeo.",
            )),
            _ if is_removed(target, status) => Err(Finding::not_checked(format!(
                "Nadeo answers {status}, so it has probably removed this deprecated route"
            ))),
            _ => Err(self.refusal(api, status)),
        }
    }

    /// Goes by the status alone, since the body may repeat what it was sent.
    fn refusal(&mut self, api: Api, status: StatusCode) -> Finding {
        let fix = match status {
            StatusCode::UNAUTHORIZED => {
                // Each further 401 could have the token renewed again.
                self.stopped[api as usize] = Some("this API answered 401 to an earlier read");
                let account = self.status.account.as_ref();
                if api != Api::OAuth && account.is_some_and(Account::is_server) {
                    return Finding::not_checked("Nadeo answers 401 to a server account here");
                }
                "The account may not use this route, or it was removed. Try a service account."
            }
            StatusCode::FORBIDDEN | StatusCode::TOO_MANY_REQUESTS => {
                self.stopped = [Some("Nadeo turned an earlier read away"); Api::ALL.len()];
                "This may be a ban. Stop other tools on the account or address, and lower `rate`."
            }
            _ => "Try again later. If it lasts, please send this report to the maintainers.",
        };
        Finding::fail(format!("Nadeo answered {status}"), fix)
    }

    /// A slow pace is no failure, so there is time for a few slots too.
    fn time_limit(&self) -> Duration {
        let rate = self.status.budget.sustained_rate;
        let slots = rate.and_then(|rate| Duration::try_from_secs_f64(4.0 / rate).ok());
        TIMEOUT.saturating_add(slots.unwrap_or_default())
    }

    async fn update_status(&mut self) -> Result<(), Finding> {
        let response = self.send(STATUS_PATH).await;
        if response.as_ref().map(Response::status) == Some(StatusCode::UNAUTHORIZED) {
            return Err(Finding::fail(
                "the proxy shows its status only to its owner",
                "Give `doctor` the proxy's own `client_key`, with --client-key-file.",
            ));
        }
        self.status = response
            .filter(|response| response.status() == StatusCode::OK)
            .and_then(|response| serde_json::from_slice(response.body()).ok())
            .ok_or_else(|| {
                Finding::fail("the proxy gave no status", "Restart it, and read its log.")
            })?;
        Ok(())
    }

    async fn send(&self, target: &str) -> Option<Response<Bytes>> {
        let mut request = Request::get(target)
            .header(HOST, "localhost")
            .header("x-proxy-caller", "doctor")
            .header(CACHE_CONTROL, "no-store")
            // `no-store` alone may still be merged, shared or respelled. A conditional request
            // travels as it is written, and this condition always holds.
            .header(IF_NONE_MATCH, "\"nadeo-proxy-doctor\"");
        if let Some(key) = &self.key {
            request = request.header(KEY_HEADER, key);
        }
        let request = request.body(Body::from(Bytes::new())).ok()?;
        let exchange = async {
            let peer = Arc::clone(&self.peer);
            let Ok(response) = self.proxy.clone().oneshot(Inbound { request, peer }).await;
            let (head, body) = response.into_parts();
            match wire::buffer(body, MAX_ANSWER).await.ok()? {
                Buffered::Whole(bytes) => Some(Response::from_parts(head, bytes)),
                Buffered::TooLarge(_) => None,
            }
        };
        timeout(self.time_limit(), exchange).await.ok()?
    }
}

/// Routes that Nadeo has removed so far answer 401. The others are the usual ways to say so.
fn is_removed(target: &str, status: StatusCode) -> bool {
    target.split('?').next() == Some(OLD_CORE_MAPS)
        && matches!(status.as_u16(), 400 | 401 | 404 | 405 | 410)
}
