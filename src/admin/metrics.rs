//! `/_proxy/metrics`. Every label comes from the code or the owner's files, never from a caller.

use std::sync::atomic::Ordering::Relaxed;

use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use tokio::time::Instant;

use super::clients;
use super::state::Admin;
use crate::nadeo::Audience;

type Labelled<M> = Family<Vec<(&'static str, String)>, M>;

/// Everything is read from its owner at each scrape.
pub(super) fn encode(admin: &Admin) -> String {
    let mut registry = Registry::with_prefix("nadeo_proxy");
    requests(admin, &mut registry);
    by_client(admin, &mut registry);
    budget(admin, &mut registry);
    tokens(admin, &mut registry);
    let mut body = String::new();
    let _ = text::encode(&mut body, &registry);
    body
}

fn labels(pairs: &[(&'static str, &str)]) -> Vec<(&'static str, String)> {
    pairs
        .iter()
        .map(|(name, value)| (*name, (*value).to_owned()))
        .collect()
}

fn gauge(registry: &mut Registry, name: &str, help: &str, value: f64) {
    registry.register(name, help, ConstGauge::new(value));
}

fn requests(admin: &Admin, registry: &mut Registry) {
    let history = admin.activity.history.lock();
    let requests = Labelled::<Counter>::default();
    for (series, counted) in &history.by_route {
        let route = counted.route.as_ref();
        let status = match series.status_class {
            Some(class @ 1..=5) => format!("{class}xx"),
            _ => "none".to_owned(),
        };
        let labels = labels(&[
            ("api", route.map_or("none", |route| route.api.name())),
            ("route", route.map_or("none", |route| &route.template)),
            ("outcome", series.outcome.name()),
            ("status", &status),
        ]);
        requests.get_or_create(&labels).inc_by(counted.count);
    }
    registry.register("requests", "Callers' requests", requests);

    let saved = Labelled::<Counter>::default();
    for (by, count) in [
        ("cache", history.totals.saved_by_cache),
        ("sharing", history.totals.saved_by_sharing),
        ("merging", history.totals.saved_by_merging),
    ] {
        saved.get_or_create(&labels(&[("by", by)])).inc_by(count);
    }
    registry.register(
        "saved_requests",
        "Answers that cost no request of their own",
        saved,
    );
    let hits = Labelled::<Counter>::default();
    for (by, count) in admin.activity.hits() {
        hits.get_or_create(&labels(&[("by", by)])).inc_by(count);
    }
    registry.register(
        "cache_hits",
        "Answers from the cache, by what made each possible",
        hits,
    );
    registry.register(
        "queue_seconds",
        "Time that requests waited for a slot or a token",
        admin.activity.in_queue.clone(),
    );
    registry.register(
        "upstream_seconds",
        "Time that requests spent at Nadeo",
        admin.activity.at_nadeo.clone(),
    );
    gauge(
        registry,
        "cache_bytes",
        "Memory that the cache holds",
        admin.reuse.cache_bytes() as f64,
    );
}

fn by_client(admin: &Admin, registry: &mut Registry) {
    let [asked, sent, refused] = [(); 3].map(|()| Labelled::<Counter>::default());
    for (name, totals) in clients::totals(admin, &admin.activity.history.lock()) {
        let labels = labels(&[("client", &name)]);
        asked.get_or_create(&labels).inc_by(totals.asked);
        sent.get_or_create(&labels).inc_by(totals.sent);
        refused.get_or_create(&labels).inc_by(totals.refused);
    }
    registry.register("client_asked", "A client's requests", asked);
    registry.register("client_sent", "Requests that a client cost at Nadeo", sent);
    registry.register(
        "client_refused",
        "A client's requests that were not allowed, or that the queue turned away",
        refused,
    );
}

fn budget(admin: &Admin, registry: &mut Registry) {
    let budget = &admin.budget;
    let pace = budget.forecast();
    registry.register(
        "budget_used",
        "Requests sent, with logins and retries",
        ConstCounter::new(budget.spending().total.ever),
    );
    registry.register(
        "pauses",
        "Pauses that Nadeo asked for with a 429",
        ConstCounter::new(budget.pauses.load(Relaxed)),
    );
    gauge(
        registry,
        "queue_depth",
        "Requests that wait for a slot",
        budget.waiting() as f64,
    );
    gauge(
        registry,
        "budget_burst_used_ratio",
        "How much of the burst is spent; at 1 the pace has eased",
        pace.burst_used(Instant::now()),
    );
    if let Some(rate) = pace.rate {
        gauge(
            registry,
            "budget_rate",
            "Requests a second that this process may send in a burst",
            rate.peak,
        );
    }
    if let Some(replicas) = budget.replicas() {
        gauge(
            registry,
            "replicas",
            "Replicas that share the budget, as last known",
            replicas.count.into(),
        );
        gauge(
            registry,
            "redis_up",
            "1 if Redis answers",
            replicas.connected.into(),
        );
    }
}

fn tokens(admin: &Admin, registry: &mut Registry) {
    let renewals = Labelled::<Counter>::default();
    let expiry = Labelled::<Gauge>::default();
    for audience in Audience::ALL {
        let snapshot = admin.tokens.snapshot(audience);
        if !snapshot.configured {
            continue;
        }
        let audience = ("audience", audience.name());
        for (kind, counts) in [("refresh", snapshot.refreshes), ("login", snapshot.logins)] {
            for (result, count) in [
                ("ok", counts.ok),
                ("refused", counts.refused),
                ("failed", counts.failed),
            ] {
                let labels = labels(&[audience, ("kind", kind), ("result", result)]);
                renewals.get_or_create(&labels).inc_by(count);
            }
        }
        let expires = match &snapshot.access {
            Some(access) => admin.clock.to_unix_millis(access.expires) / 1000,
            None => 0,
        };
        expiry.get_or_create(&labels(&[audience])).set(expires);
    }
    registry.register("token_renewals", "Logins and refreshes", renewals);
    registry.register(
        "token_expiry_timestamp_seconds",
        "When the access token runs out, or 0 if there is none",
        expiry,
    );
    gauge(
        registry,
        "ready",
        "1 if every configured audience has a usable token",
        admin.ready().is_ok().into(),
    );
}
