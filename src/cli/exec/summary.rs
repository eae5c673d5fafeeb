//! What the tool's run cost, for the person at the terminal.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use http::header::CACHE_STATUS;
use http::request::Parts;
use http::{HeaderMap, Request, Response};
use parking_lot::Mutex;
use tokio::time::Instant;
use tower::ServiceExt;

use crate::admin::{Admin, RouteCost};
use crate::clock::format_duration;
use crate::nadeo::Routes;
use crate::proxy::address::{self, Address, Target};
use crate::server::{Handler, Inbound, Peer, handler};
use crate::wire::Body;

/// Counts the tool's requests by their answers, since a running proxy has other callers too.
pub(super) struct Summary {
    proxy: Handler,
    routes: Routes,
    tally: Mutex<Tally>,
}

#[derive(Default)]
struct Tally {
    by_route: BTreeMap<Arc<str>, RouteCost>,
    waited: Duration,
    waited_until: Option<Instant>,
}

impl Summary {
    /// Also gives the handler to use in place of `proxy`.
    pub(super) fn watch(proxy: Handler, routes: Routes) -> (Arc<Self>, Handler) {
        let summary = Arc::new(Self {
            proxy,
            routes,
            tally: Mutex::default(),
        });
        (Arc::clone(&summary), handler(summary, Self::handle))
    }

    async fn handle(self: Arc<Self>, inbound: Inbound) -> Response<Body> {
        let (head, body) = inbound.request.into_parts();
        let peer = inbound.peer;
        let route = self.route_of(&head, &peer);
        let request = Request::from_parts(head, body);
        let began = Instant::now();
        let Ok(response) = self.proxy.clone().oneshot(Inbound { request, peer }).await;
        if let Some(route) = route {
            self.tally.lock().count(route, began, response.headers());
        }
        response
    }

    /// `None` for a login, which costs nothing.
    fn route_of(&self, head: &Parts, peer: &Peer) -> Option<Arc<str>> {
        let host = address::authority(head, peer).ok()??;
        let target = match address::of(head, Some(host.host())).ok()? {
            Address::Nadeo(target) => target,
            Address::Profiles => Target::display_names(),
            _ => return None,
        };
        let path = target.path_and_query.path();
        let route = self.routes.find(target.origin.api(), path);
        target.login.is_none().then(|| Arc::clone(&route.template))
    }

    /// `None` if the tool asked for nothing. A proxy of its `own` knows of retries and parts too.
    pub(super) fn lines(&self, own: Option<&Admin>) -> Option<String> {
        let tally = self.tally.lock();
        let seen = || tally.by_route.values().cloned().collect();
        let costs = own.map_or_else(seen, Admin::route_costs);
        let asked: u64 = costs.iter().map(|cost| cost.asked).sum();
        let sent: u64 = costs.iter().map(|cost| cost.sent).sum();
        let heaviest = costs.iter().max_by_key(|cost| (cost.sent, cost.asked));
        let RouteCost {
            route, sent: most, ..
        } = heaviest?;
        let waited = if tally.waited < Duration::from_mins(1) {
            format!("{:.1}s", tally.waited.as_secs_f64())
        } else {
            format_duration(tally.waited)
        };
        let mut lines =
            format!("nadeo-proxy: {asked} asked, {sent} sent to Nadeo, {waited} spent waiting");
        if *most > 0 {
            lines += &format!("\nnadeo-proxy: the heaviest route was {route}, with {most} sent");
        }
        Some(lines)
    }
}

impl Tally {
    fn count(&mut self, route: Arc<str>, began: Instant, answer: &HeaderMap) {
        let cost = self.by_route.entry(route);
        let cost = cost.or_insert_with_key(RouteCost::new);
        cost.asked += 1;
        cost.sent += u64::from(was_sent(answer).unwrap_or(false));

        // Requests that wait side by side cost the tool that time once.
        let until = began + queue_time(answer).unwrap_or_default();
        let from = self
            .waited_until
            .map_or(began, |counted| counted.max(began));
        self.waited += until.saturating_duration_since(from);
        self.waited_until = Some(until.max(from));
    }
}

fn was_sent(answer: &HeaderMap) -> Option<bool> {
    let status = own_value(answer, CACHE_STATUS.as_str())?;
    let was_spared = status.contains("collapsed") || status.contains("stale-if-error");
    Some(status.contains("fwd=") && !was_spared)
}

fn queue_time(answer: &HeaderMap) -> Option<Duration> {
    let timing = own_value(answer, "server-timing")?;
    let (millis, _) = timing.strip_prefix("queue;dur=")?.split_once('.')?;
    Some(Duration::from_millis(millis.parse::<u32>().ok()?.into()))
}

/// The proxy's comes after any of Nadeo's.
fn own_value<'a>(answer: &'a HeaderMap, name: &str) -> Option<&'a str> {
    answer.get_all(name).iter().next_back()?.to_str().ok()
}
