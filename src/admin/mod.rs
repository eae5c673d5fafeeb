//! The proxy's own routes: health, status, metrics, the catalogue and the page.

mod callers;
mod clients;
mod edits;
mod metrics;
mod problems;
pub(crate) mod report;
mod routes;
mod state;
mod status;
mod suggestions;

use std::sync::Arc;

use axum::extract::{RawQuery, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, delete, get};
use axum::{Extension, Json, Router};
use http::header::{self, CONTENT_TYPE, HeaderName, HeaderValue};
use http::{HeaderMap, StatusCode};
use serde_json::{Value, json};
use tower_http::set_header::SetResponseHeaderLayer;

pub(crate) use edits::StartFiles;
pub(crate) use report::SentByLabel;
pub(crate) use state::Admin;

use crate::catalogue;
use crate::clients::OwnerCheck;
use crate::error::Error;
use crate::reuse::clear_cache as clear;

pub(crate) const STATUS_PATH: &str = "/_proxy/status";
const CSP: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                   base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
/// New at each start, so that a page that was refused knows when to ask again.
const RUN_HEADER: HeaderName = HeaderName::from_static("x-proxy-run");
const ICON: &str = include_str!("page/icon.svg");
const JSON: &str = "application/json";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type AdminState = State<Arc<Admin>>;

pub(crate) fn router(admin: Arc<Admin>) -> Router {
    let run = HeaderValue::from(fastrand::u64(..));
    let health = fixed(JSON, "{\"healthy\":true}\n")
        .layer(SetResponseHeaderLayer::overriding(RUN_HEADER, run));
    Router::new()
        .route(STATUS_PATH, get(status))
        .route("/_proxy/metrics", get(metrics))
        .route(
            "/_proxy/cache",
            delete(clear_cache).fallback(Error::OnlyDelete),
        )
        .merge(admin.demo_routes.clone().unwrap_or_default().with_state(()))
        // The routes below hold no data. The page asks for the key, and then for the status.
        .route_layer(middleware::from_fn(require_owner))
        .route("/_proxy/health", health)
        .route("/_proxy/ready", get(ready))
        .route("/_proxy/openapi.json", get(openapi))
        .route(
            "/_proxy/",
            fixed("text/html; charset=utf-8", include_str!("page/index.html")),
        )
        .route(
            "/_proxy/page.css",
            fixed("text/css; charset=utf-8", include_str!("page/page.css")),
        )
        .route(
            "/_proxy/page.js",
            fixed(
                "text/javascript; charset=utf-8",
                include_str!("page/page.js"),
            ),
        )
        .route("/_proxy/icon.svg", fixed("image/svg+xml", ICON))
        .route("/favicon.ico", fixed("image/svg+xml", ICON))
        .route("/", get(to_page))
        .route("/_proxy", get(to_page))
        .fallback(Error::NoSuchPage)
        .method_not_allowed_fallback(Error::OnlyGet)
        .layer((
            always(header::CACHE_CONTROL, "no-store"),
            always(header::CONTENT_SECURITY_POLICY, CSP),
            always(header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            always(header::REFERRER_POLICY, "no-referrer"),
        ))
        .with_state(admin)
}

fn fixed(content_type: &'static str, body: &'static str) -> MethodRouter<Arc<Admin>> {
    get(([(CONTENT_TYPE, content_type)], body))
}

fn always(name: HeaderName, value: &'static str) -> SetResponseHeaderLayer<HeaderValue> {
    SetResponseHeaderLayer::overriding(name, HeaderValue::from_static(value))
}

async fn require_owner(
    Extension(OwnerCheck(is_owner)): Extension<OwnerCheck>,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    is_owner?;
    Ok(next.run(request).await)
}

async fn status(State(admin): AdminState, RawQuery(query): RawQuery) -> Json<report::Status> {
    let query = query.unwrap_or_default();
    let mut parameters = form_urlencoded::parse(query.as_bytes());
    let caller = parameters.find_map(|(name, value)| (name == "caller").then_some(value));
    Json(status::gather(&admin, caller.as_deref()))
}

async fn openapi(headers: HeaderMap) -> impl IntoResponse {
    let host = headers.get(header::HOST).map(HeaderValue::as_bytes);
    let file = catalogue::served_at(host.unwrap_or_default());
    ([(CONTENT_TYPE, JSON)], file)
}

async fn metrics(State(admin): AdminState) -> impl IntoResponse {
    ([(CONTENT_TYPE, OPEN_METRICS)], metrics::encode(&admin))
}

async fn ready(
    State(admin): AdminState,
    Extension(OwnerCheck(is_owner)): Extension<OwnerCheck>,
) -> Response {
    let Err(mut detail) = admin.ready() else {
        return ([(CONTENT_TYPE, JSON)], "{\"ready\":true}\n").into_response();
    };
    let may_know = match is_owner {
        Ok(()) => true,
        // With no other client, this is a probe of the owner's own.
        Err(Error::NoKey) => admin.clients.current().named().next().is_none(),
        Err(_) => false,
    };
    if !may_know {
        detail = "the proxy is not ready; its owner can see why, with `nadeo-proxy status`".into();
    }
    let problem = json!({ "type": "about:blank", "title": "Service Unavailable", "status": 503, "detail": detail, "message": detail });
    let headers = [(CONTENT_TYPE, "application/problem+json")];
    (
        StatusCode::SERVICE_UNAVAILABLE,
        headers,
        format!("{problem}\n"),
    )
        .into_response()
}

async fn clear_cache(State(admin): AdminState) -> Result<Json<Value>, Error> {
    let cleared = clear(&admin.writes, admin.state_dir.as_deref()).await;
    cleared
        .map(|()| Json(json!({ "cleared": true })))
        .map_err(Error::Internal)
}

/// Relative, so that it works under a prefix too.
async fn to_page() -> impl IntoResponse {
    (
        StatusCode::FOUND,
        [(header::LOCATION, "_proxy/")],
        "The status page is at /_proxy/\n",
    )
}
