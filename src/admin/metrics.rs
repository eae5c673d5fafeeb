//! `/_proxy/metrics`. Every label comes from the code or the route table, never from a caller.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use prometheus_client::encoding::{EncodeLabelSet, text};
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use tokio::time::Instant;

use super::{Admin, Outcome, RequestRecord};
use crate::nadeo::Audience;

const SECONDS: [f64; 11] = [0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 30.0, 60.0];

type Labelled<M> = Family<Vec<(&'static str, &'static str)>, M>;

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct RequestLabels {
    api: &'static str,
    route: Arc<str>,
    outcome: &'static str,
    status: &'static str,
}

/// What is counted as each request ends. The rest is read from its owner at each scrape.
pub(super) struct Requests {
    total: Family<RequestLabels, Counter>,
    in_queue: Histogram,
    at_nadeo: Histogram,
}

impl Default for Requests {
    fn default() -> Self {
        Self {
            total: Family::default(),
            in_queue: Histogram::new(SECONDS),
            at_nadeo: Histogram::new(SECONDS),
        }
    }
}

impl Requests {
    pub(super) fn count(&self, record: &RequestRecord<'_>) {
        let route = record.route.as_ref();
        let class = record.status.and_then(|status| {
            ["1xx", "2xx", "3xx", "4xx", "5xx"]
                .get(usize::from(status.as_u16() / 100 - 1))
                .copied()
        });
        let labels = RequestLabels {
            api: route.map_or("none", |route| route.api.name()),
            route: route.map_or_else(|| "none".into(), |route| Arc::clone(&route.template)),
            outcome: record.outcome.name(),
            status: class.unwrap_or("none"),
        };
        self.total.get_or_create(&labels).inc();
        if let Some((waited, at_nadeo)) = record.timing {
            self.in_queue.observe(waited.as_secs_f64());
            if record.outcome == Outcome::Forwarded {
                self.at_nadeo.observe(at_nadeo.as_secs_f64());
            }
        }
    }
}

impl Admin {
    pub(super) fn metrics(&self) -> String {
        let mut registry = Registry::with_prefix("nadeo_proxy");
        let (requests, budget) = (&self.activity.requests, &self.upstream.budget);
        registry.register("requests", "Callers' requests", requests.total.clone());
        registry.register(
            "queue_seconds",
            "Time that requests waited for a slot or a token",
            requests.in_queue.clone(),
        );
        registry.register(
            "upstream_seconds",
            "Time that requests spent at Nadeo",
            requests.at_nadeo.clone(),
        );
        registry.register(
            "budget_used",
            "Slots spent, on logins and retries too",
            ConstCounter::new(budget.slots_used.load(Relaxed)),
        );
        registry.register(
            "pauses",
            "Pauses that Nadeo asked for with a 429",
            ConstCounter::new(budget.pauses.load(Relaxed)),
        );

        let totals = self.activity.log.lock().totals;
        let saved = Labelled::<Counter>::default();
        for (by, count) in [
            ("cache", totals.saved_by_cache),
            ("sharing", totals.saved_by_sharing),
            ("merging", totals.saved_by_merging),
        ] {
            saved.get_or_create(&vec![("by", by)]).inc_by(count);
        }
        registry.register(
            "saved_requests",
            "Answers that cost no request of their own",
            saved,
        );

        let pace = budget.forecast();
        let mut gauge = |name: &str, help: &str, value: Option<f64>| {
            if let Some(value) = value {
                registry.register(name, help, ConstGauge::new(value));
            }
        };
        gauge(
            "ready",
            "1 if every configured audience has a usable token",
            Some(self.ready().is_ok().into()),
        );
        gauge(
            "queue_depth",
            "Requests that wait for a slot",
            Some(budget.waiting() as f64),
        );
        gauge(
            "budget_rate",
            "Requests a second that this process may send in a burst",
            pace.rate.map(|rate| rate.burst),
        );
        gauge(
            "budget_burst_used_ratio",
            "How much of the burst is spent; at 1 the pace has eased",
            Some(pace.burst_used(Instant::now())),
        );
        gauge(
            "cache_bytes",
            "Memory that the cache holds",
            Some(self.reuse.cache_bytes() as f64),
        );
        gauge(
            "replicas",
            "Replicas that share the budget, as last known",
            budget.replicas().map(|replicas| replicas.count.into()),
        );
        gauge(
            "redis_up",
            "1 if Redis answers",
            budget.replicas().map(|replicas| replicas.connected.into()),
        );
        self.token_metrics(&mut registry);

        let mut body = String::new();
        let _ = text::encode(&mut body, &registry);
        body
    }

    fn token_metrics(&self, registry: &mut Registry) {
        let (renewals, expiry) = (Labelled::<Counter>::default(), Labelled::<Gauge>::default());
        for audience in Audience::ALL {
            let (snapshot, audience) = (
                self.upstream.tokens.snapshot(audience),
                ("audience", audience.name()),
            );
            if !snapshot.configured {
                continue;
            }
            for (kind, counts) in ["refresh", "login"].into_iter().zip(snapshot.renewals) {
                for (result, count) in ["ok", "refused", "failed"].into_iter().zip(counts) {
                    renewals
                        .get_or_create(&vec![audience, ("kind", kind), ("result", result)])
                        .inc_by(count);
                }
            }
            let expires = snapshot.access.as_ref().map_or(0, |access| {
                self.upstream.clock.to_unix_millis(access.expires) / 1000
            });
            expiry.get_or_create(&vec![audience]).set(expires);
        }
        registry.register("token_renewals", "Logins and refreshes", renewals);
        registry.register(
            "token_expiry_timestamp_seconds",
            "When the access token runs out, or 0 if there is none",
            expiry,
        );
    }
}
