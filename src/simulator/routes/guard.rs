//! Middleware that decides whether a request reaches its handler.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use http::Method;

use super::error::ApiError;
use super::extract::Original;
use crate::simulator::auth::credential;
use crate::simulator::message::Seen;
use crate::simulator::options::PLAYER_TOKEN;
use crate::simulator::state::NadeoState;

type MiddlewareResult = Result<Response, ApiError>;

pub(super) async fn token(seen: Original, request: Request, next: Next) -> MiddlewareResult {
    if !seen.authorised {
        return Err(ApiError::unauthorised(&seen.api));
    }
    Ok(next.run(request).await)
}

pub(super) async fn player_token(seen: Original, request: Request, next: Next) -> MiddlewareResult {
    if credential(&seen.headers, "Bearer ") != Some(PLAYER_TOKEN) {
        return Err(ApiError::unauthorised(&seen.api));
    }
    Ok(next.run(request).await)
}

pub(super) async fn user_account(
    State(state): State<Arc<NadeoState>>,
    request: Request,
    next: Next,
) -> MiddlewareResult {
    if state.options.server_account {
        return Err(ApiError::unauthorised("core"));
    }
    Ok(next.run(request).await)
}

/// A `GET` of a route that only takes writes gets 404.
pub(super) async fn write(seen: Original, request: Request, next: Next) -> MiddlewareResult {
    if request.method() == Method::GET {
        return Err(no_route(&seen));
    }
    Ok(next.run(request).await)
}

/// A login is a `POST` to its exact target, with no query and no last slash.
pub(super) async fn exact_post(seen: Original, request: Request, next: Next) -> MiddlewareResult {
    if seen.method != Method::POST || seen.target.contains('?') || seen.target.ends_with('/') {
        return Err(no_route(&seen));
    }
    Ok(next.run(request).await)
}

pub(super) async fn fallback(seen: Original) -> ApiError {
    no_route(&seen)
}

/// 404 with a good token, and otherwise 401.
fn no_route(seen: &Seen) -> ApiError {
    if !seen.authorised {
        return ApiError::unauthorised(&seen.api);
    }
    ApiError::unknown_route(&seen.api)
}
