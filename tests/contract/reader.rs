//! Sends the requests, and keeps the limits: only reads, few of them, and few failures in a row.

use std::collections::HashMap;
use std::time::{SystemTime, UNIX_EPOCH};

use http::{HeaderMap, HeaderValue};
use serde_json::Value;

use crate::support::{Reply, secs};

pub(super) const MOST_REQUESTS: usize = 200;
const MOST_FAILURES_IN_A_ROW: usize = 4;
/// All other requests are `GET`s.
pub(super) const POSTS_THAT_READ: [&str; 2] = [
    "/api/token/leaderboard/group/map",
    "/api/token/leaderboard/trophy/player",
];

/// Why a request got no answer of Nadeo's.
pub(super) type NoAnswer = String;

#[derive(Default)]
struct ApiRecord {
    failures_in_a_row: usize,
    /// The last target that a `GET` succeeded on.
    good: Option<String>,
}

pub(super) struct Reader {
    client: reqwest::Client,
    base: String,
    pub(super) requests: usize,
    failures_in_a_row: usize,
    apis: HashMap<&'static str, ApiRecord>,
    /// Unix time, from the last answer's `Date`.
    pub(super) now: u64,
}

pub(super) fn api_of(target: &str) -> &'static str {
    let is_under = |prefixes: &[&str]| prefixes.iter().any(|it| target.starts_with(it));
    match target {
        _ if is_under(&["/api/token/", "/api/campaign/"]) => "Live",
        _ if is_under(&["/api/display-names"]) => "OAuth",
        _ if is_under(&["/api/"]) && !is_under(&["/api/routes"]) => "Meet",
        _ => "Core",
    }
}

impl Reader {
    pub(super) fn new(base: &str, key: Option<&str>) -> Self {
        let mut headers = HeaderMap::new();
        for (name, value) in [
            ("cache-control", "no-store"),
            ("x-proxy-caller", "contract test"),
        ] {
            headers.insert(name, HeaderValue::from_static(value));
        }
        if let Some(key) = key {
            let key = key.trim().parse().expect("CONTRACT_KEY is not plain text");
            headers.insert("x-proxy-key", key);
        }
        let roots = rustls_native_certs::load_native_certs().certs;
        let mut trusted = rustls::RootCertStore::empty();
        trusted.add_parsable_certificates(roots);
        let provider = nadeo_proxy::harness::crypto_provider();
        let tls = rustls::ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(trusted)
            .with_no_client_auth();
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .default_headers(headers)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .timeout(secs(180));
        let scheme = if base.contains("://") { "" } else { "http://" };
        Self {
            client: client.build().unwrap(),
            base: format!("{scheme}{}", base.trim_end_matches('/')),
            requests: 0,
            failures_in_a_row: 0,
            apis: HashMap::new(),
            now: unix(SystemTime::now()),
        }
    }

    /// The proxy's own status, or null.
    pub(super) async fn status(&mut self) -> Value {
        let reply = self.exchange("/_proxy/status", None).await;
        let status = reply.map(|reply| serde_json::from_slice(&reply.body));
        status.ok().and_then(Result::ok).unwrap_or_default()
    }

    /// A `GET`, or with a body one of [`POSTS_THAT_READ`].
    pub(super) async fn ask(
        &mut self,
        target: &str,
        body: Option<&Value>,
    ) -> Result<Reply, NoAnswer> {
        let api = api_of(target);
        self.end_failures(api).await;
        let reply = self.send(target, body).await?;
        if reply.header("proxy-status").contains("error=") {
            return Err(match (api, reply.status) {
                ("OAuth", 503) => "the proxy has no working OAuth application".to_owned(),
                (_, status) => format!("the proxy itself answered {status}"),
            });
        }
        if reply.is_hit() || reply.header("cache-status").contains("detail=stale") {
            return Err("the answer came from the cache; give the owner's key".to_owned());
        }
        Ok(reply)
    }

    /// Refusals are expected, so before there are too many, this repeats a request that worked.
    async fn end_failures(&mut self, api: &'static str) {
        let last_try = MOST_FAILURES_IN_A_ROW - 1;
        if self.failures_in_a_row == last_try {
            let working = self.apis.values().filter(|it| it.good.is_some());
            let best = working.min_by_key(|it| (it.failures_in_a_row, &it.good));
            if let Some(target) = best.and_then(|it| it.good.clone()) {
                let _ = self.send(&target, None).await;
            }
        }
        let record = self.apis.entry(api).or_default();
        if record.failures_in_a_row == last_try
            && let Some(target) = record.good.clone()
        {
            let _ = self.send(&target, None).await;
        }
    }

    async fn send(&mut self, target: &str, body: Option<&Value>) -> Result<Reply, NoAnswer> {
        let api = api_of(target);
        if self.apis.entry(api).or_default().failures_in_a_row == MOST_FAILURES_IN_A_ROW {
            return Err(format!("{api} failed four times in a row"));
        }
        let before = self.requests;
        let reply = self.exchange(target, body).await;
        let record = self.apis.entry(api).or_default();
        if self.requests > before && self.failures_in_a_row > 0 {
            record.failures_in_a_row += 1;
        } else if reply.is_ok() {
            record.failures_in_a_row = 0;
            record.good = body.map_or(Some(target.to_owned()), |_| record.good.take());
        }
        reply
    }

    async fn exchange(&mut self, target: &str, body: Option<&Value>) -> Result<Reply, NoAnswer> {
        if self.failures_in_a_row == MOST_FAILURES_IN_A_ROW {
            return Err("four requests failed in a row, so the test stopped".to_owned());
        }
        if self.requests == MOST_REQUESTS {
            return Err(format!("the test sends only {MOST_REQUESTS} requests"));
        }
        let url = format!("{}{target}", self.base);
        let request = match body {
            None => self.client.get(url),
            Some(body) => {
                assert!(POSTS_THAT_READ.contains(&target.split('?').next().unwrap()));
                let request = self.client.post(url).body(body.to_string());
                request.header("content-type", "application/json")
            }
        };
        self.requests += 1;
        self.failures_in_a_row += 1;
        // The error names the URL, so it stays out of the report.
        let reply = receive(request).await.or(Err("no answer came"))?;
        // A maintenance page comes with a 200.
        if reply.status < 400 && !reply.header("content-type").starts_with("text/html") {
            self.failures_in_a_row = 0;
        }
        if let Ok(date) = httpdate::parse_http_date(reply.header("date"))
            && !target.starts_with("/_proxy/")
        {
            self.now = unix(date);
        }
        Ok(reply)
    }
}

async fn receive(request: reqwest::RequestBuilder) -> reqwest::Result<Reply> {
    let response = request.send().await?;
    Ok(Reply {
        status: response.status().as_u16(),
        headers: response.headers().clone(),
        body: response.bytes().await?,
    })
}

fn unix(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_secs()
}
