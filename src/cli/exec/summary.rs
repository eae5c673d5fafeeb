//! What the tool's run cost, for the person at the terminal.

use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;
use http::{HeaderMap, HeaderValue, Request, Response};
use parking_lot::Mutex;
use tokio::time::Instant;
use tower::ServiceExt;

use crate::admin::SentByLabel;
use crate::cli::client::ProxyClient;
use crate::clock::format_duration;
use crate::proxy::address::{self, Address};
use crate::proxy::headers::CALLER_HEADER;
use crate::server::{Handler, Inbound, Peer, handler};
use crate::wire::Body;

/// Counts what the tool asks and how long it waits. What that costs, only the proxy knows.
pub(super) struct Summary {
    proxy: Handler,
    caller: HeaderValue,
    /// The running proxy, with what it had sent for this caller before the tool started. A name
    /// can come again, as in a container. `None` if it does not say, as to a named client.
    running: Option<(ProxyClient, SentByLabel)>,
    tally: Mutex<Tally>,
}

#[derive(Default)]
struct Tally {
    asked: u64,
    /// The tool sets `X-Proxy-Caller` itself, so the running proxy counts it under another name.
    has_own_name: bool,
    waited: Duration,
    waited_until: Option<Instant>,
}

impl Summary {
    /// Also gives the handler to use in place of `proxy`.
    pub(super) async fn watch(
        proxy: Handler,
        caller: HeaderValue,
        running: Option<ProxyClient>,
    ) -> (Arc<Self>, Handler) {
        let before = match &running {
            Some(running) => sent_for(&caller, running).await,
            None => None,
        };
        let summary = Arc::new(Self {
            proxy,
            caller,
            running: running.zip(before),
            tally: Mutex::default(),
        });
        (Arc::clone(&summary), handler(summary, Self::handle))
    }

    async fn handle(self: Arc<Self>, inbound: Inbound) -> Response<Body> {
        let (head, body) = inbound.request.into_parts();
        let peer = inbound.peer;
        if is_for_data(&head, &peer) {
            let mut tally = self.tally.lock();
            tally.asked += 1;
            tally.has_own_name |= head.headers.get(CALLER_HEADER) != Some(&self.caller);
        }
        let request = Request::from_parts(head, body);
        let began = Instant::now();
        let Ok(response) = self.proxy.clone().oneshot(Inbound { request, peer }).await;
        self.tally.lock().count_wait(began, response.headers());
        response
    }

    /// `None` if the tool asked for nothing. All that a proxy of its `own` has sent was for the tool.
    pub(super) async fn lines(&self, own: Option<SentByLabel>) -> Option<String> {
        let sent = match own {
            Some(own) => Some(own),
            None => self.sent_by_running().await,
        };
        let Tally { asked, waited, .. } = *self.tally.lock();
        if asked == 0 {
            return None;
        }
        let waited = if waited < Duration::from_mins(1) {
            format!("{:.1}s", waited.as_secs_f64())
        } else {
            format_duration(waited)
        };
        let Some(sent) = sent else {
            return Some(format!(
                "nadeo-proxy: {asked} asked, {waited} spent waiting"
            ));
        };
        let total: u64 = sent.values().sum();
        let mut lines =
            format!("nadeo-proxy: {asked} asked, {total} sent to Nadeo, {waited} spent waiting");
        if let Some((route, most @ 1..)) = sent.into_iter().max_by_key(|(_, sent)| *sent) {
            lines += &format!("\nnadeo-proxy: the heaviest route was {route}, with {most} sent");
        }
        Some(lines)
    }

    async fn sent_by_running(&self) -> Option<SentByLabel> {
        let (running, before) = self.running.as_ref()?;
        if self.tally.lock().has_own_name {
            return None;
        }
        let mut sent = sent_for(&self.caller, running).await?;
        for (route, before) in before {
            let count = sent.get_mut(route)?;
            *count = count.checked_sub(*before)?;
        }
        Some(sent)
    }
}

async fn sent_for(caller: &HeaderValue, running: &ProxyClient) -> Option<SentByLabel> {
    let status = running.status(Some(caller.as_bytes())).await.ok()?;
    status.sent_for_caller.flatten()
}

/// A login is not, and costs nothing.
fn is_for_data(head: &Parts, peer: &Peer) -> bool {
    let Ok(Some(host)) = address::authority(head, peer) else {
        return false;
    };
    matches!(
        address::of(head, Some(host.host())),
        Ok(Address::Nadeo(_) | Address::Profiles)
    )
}

impl Tally {
    fn count_wait(&mut self, began: Instant, answer: &HeaderMap) {
        // Requests that wait side by side cost the tool that time once.
        let until = began + queue_time(answer).unwrap_or_default();
        let from = self
            .waited_until
            .map_or(began, |counted| counted.max(began));
        self.waited += until.saturating_duration_since(from);
        self.waited_until = Some(until.max(from));
    }
}

/// The proxy's header comes after any of Nadeo's.
fn queue_time(answer: &HeaderMap) -> Option<Duration> {
    let timing = answer.get_all("server-timing").iter().next_back()?;
    let (millis, _) = timing
        .to_str()
        .ok()?
        .strip_prefix("queue;dur=")?
        .split_once('.')?;
    Some(Duration::from_millis(millis.parse::<u32>().ok()?.into()))
}
