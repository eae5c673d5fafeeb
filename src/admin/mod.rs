//! The proxy's own routes: health, status, metrics and the page.

mod metrics;
mod routes;
mod state;
mod status;

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, delete, get};
use axum::{Extension, Json, Router};
use http::StatusCode;
use http::header::{self, CONTENT_TYPE, HeaderName, HeaderValue};
use serde_json::{Value, json};
use tower_http::set_header::SetResponseHeaderLayer;

pub(crate) use routes::RouteCost;
pub(crate) use state::Admin;

use crate::error::Error;
use crate::reuse::clear_cache as clear;
use crate::server::Peer;

const CSP: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                   base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
const JSON: &str = "application/json";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Shared = State<Arc<Admin>>;

pub(crate) fn router(admin: Arc<Admin>) -> Router {
    Router::new()
        .route("/_proxy/status", get(status))
        .route("/_proxy/metrics", get(metrics))
        .route(
            "/_proxy/cache",
            delete(clear_cache).fallback(Error::OnlyDelete),
        )
        // The routes below hold no data. The page asks for the key, and then for the status.
        .route_layer(middleware::from_fn_with_state(
            Arc::clone(&admin),
            require_key,
        ))
        .route("/_proxy/health", fixed(JSON, "{\"healthy\":true}\n"))
        .route("/_proxy/ready", get(ready))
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
        .route(
            "/favicon.ico",
            fixed("image/svg+xml", include_str!("page/icon.svg")),
        )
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

async fn require_key(
    State(admin): Shared,
    Extension(peer): Extension<Arc<Peer>>,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    let (head, body) = request.into_parts();
    admin.key.check(&head, &peer)?;
    Ok(next.run(Request::from_parts(head, body)).await)
}

async fn status(State(admin): Shared) -> Json<Value> {
    Json(status::report(&admin))
}

async fn metrics(State(admin): Shared) -> impl IntoResponse {
    ([(CONTENT_TYPE, OPEN_METRICS)], metrics::encode(&admin))
}

async fn ready(State(admin): Shared) -> Response {
    let Err(detail) = admin.ready() else {
        return ([(CONTENT_TYPE, JSON)], "{\"ready\":true}\n").into_response();
    };
    let problem = json!({ "type": "about:blank", "title": "Service Unavailable", "status": 503, "detail": detail, "message": detail });
    let headers = [(CONTENT_TYPE, "application/problem+json")];
    (
        StatusCode::SERVICE_UNAVAILABLE,
        headers,
        format!("{problem}\n"),
    )
        .into_response()
}

async fn clear_cache(State(admin): Shared) -> Result<Json<Value>, Error> {
    let cleared = tokio::task::spawn_blocking(move || {
        clear(&admin.upstream.writes, admin.state_dir.as_deref())
    })
    .await;
    let cleared = cleared.map_err(|error| error.to_string()).flatten();
    cleared
        .map(|()| Json(json!({ "cleared": true })))
        .map_err(Error::Internal)
}

async fn to_page() -> impl IntoResponse {
    (
        StatusCode::FOUND,
        [(header::LOCATION, "/_proxy/")],
        "The status page is at /_proxy/\n",
    )
}
