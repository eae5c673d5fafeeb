//! The proxy's own routes: health, status, metrics and the page. They only read.

mod activity;
mod metrics;
mod record;
mod status;

use std::sync::Arc;

use http::header::{self, HeaderValue};
use http::{Response, StatusCode};
use tokio_util::sync::CancellationToken;

pub(crate) use activity::Activity;
pub(crate) use record::{Outcome, RequestRecord};

use crate::reuse::Reuse;
use crate::tokens::Vault;
use crate::upstream::Upstream;
use crate::wire::Body;

const CSP: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                   base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
const JSON: &str = "application/json";

pub(crate) struct Admin {
    pub(crate) activity: Arc<Activity>,
    pub(crate) upstream: Arc<Upstream>,
    pub(crate) reuse: Arc<Reuse>,
    pub(crate) vault: Arc<dyn Vault>,
    /// Cancelled on the first signal, while requests are still served.
    pub(crate) stopping: CancellationToken,
    pub(crate) is_demo: bool,
    pub(crate) read_only: bool,
}

impl Admin {
    /// The page itself holds no data: it asks for the key, and then for the status.
    pub(crate) fn needs_key(path: &str) -> bool {
        matches!(path, "/_proxy/status" | "/_proxy/metrics")
    }

    pub(crate) fn answer(&self, path: &str) -> Option<Response<Body>> {
        let ok = |content_type, body: Body| Some(page(StatusCode::OK, content_type, body));
        match path {
            "/_proxy/health" => ok(JSON, "{\"healthy\":true}\n".into()),
            "/_proxy/ready" => Some(match self.ready() {
                Ok(()) => page(StatusCode::OK, JSON, "{\"ready\":true}\n".into()),
                Err(detail) => {
                    let problem = serde_json::json!({ "type": "about:blank", "title": "Service Unavailable", "status": 503, "detail": detail });
                    page(
                        StatusCode::SERVICE_UNAVAILABLE,
                        "application/problem+json",
                        format!("{problem}\n").into(),
                    )
                }
            }),
            "/_proxy/status" => ok(JSON, self.status().to_string().into()),
            "/_proxy/metrics" => ok(
                "application/openmetrics-text; version=1.0.0; charset=utf-8",
                self.metrics().into(),
            ),
            "/_proxy/" => ok(
                "text/html; charset=utf-8",
                include_str!("page/index.html").into(),
            ),
            "/_proxy/page.css" => ok(
                "text/css; charset=utf-8",
                include_str!("page/page.css").into(),
            ),
            "/_proxy/page.js" => ok(
                "text/javascript; charset=utf-8",
                include_str!("page/page.js").into(),
            ),
            "/favicon.ico" => ok("image/svg+xml", include_str!("page/icon.svg").into()),
            "/" | "/_proxy" => {
                let mut redirect = page(
                    StatusCode::FOUND,
                    "text/plain",
                    "The status page is at /_proxy/\n".into(),
                );
                redirect
                    .headers_mut()
                    .insert(header::LOCATION, HeaderValue::from_static("/_proxy/"));
                Some(redirect)
            }
            _ => None,
        }
    }

    fn ready(&self) -> Result<(), String> {
        if self.stopping.is_cancelled() {
            return Err("the proxy is shutting down".into());
        }
        self.upstream.tokens.ready().map_err(|why| why.to_string())
    }
}

fn page(status: StatusCode, content_type: &'static str, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, CSP),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
