//! The routes that give tokens.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::State;
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Extension, Json, Router};
use base64::prelude::*;
use http::StatusCode;
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{ArrivalTime, Original};
use super::guard;
use crate::simulator::auth::{RefreshError, TokenPair, credential};
use crate::simulator::options::{CLIENT_ID, CLIENT_SECRET, LOGIN, PLAYER_TOKEN};
use crate::simulator::state::NadeoState;

pub(super) fn core() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/v2/authentication/token/basic", any(login))
        .route("/v2/authentication/token/refresh", any(refresh))
        .route_layer(from_fn(guard::exact_post))
}

pub(super) fn oauth() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/access_token", any(grant))
        .route_layer(from_fn(guard::exact_post))
}

async fn login(
    State(state): State<Arc<NadeoState>>,
    Extension(ArrivalTime(now)): Extension<ArrivalTime>,
    seen: Original,
) -> ApiResult {
    let encoded = credential(&seen.headers, "Basic ").unwrap_or_default();
    let pair = BASE64_STANDARD.decode(encoded).unwrap_or_default();
    let Some(password) = pair.strip_prefix(format!("{LOGIN}:").as_bytes()) else {
        return Err(refusal("Username could not be found."));
    };
    let changed = state.tokens.lock().changed_password.clone();
    if password
        != changed
            .as_ref()
            .unwrap_or(&state.options.password)
            .as_bytes()
    {
        return Err(refusal("Invalid credentials."));
    }
    let body: Value = serde_json::from_slice(&seen.body).unwrap_or_default();
    let audience = body["audience"].as_str().unwrap_or("NadeoServices");
    if !matches!(audience, "NadeoServices" | "NadeoLiveServices") {
        return Err(ApiError::Core(StatusCode::BAD_REQUEST, "Unknown audience."));
    }
    let issued = state.tokens.lock().issue(audience, &state.options, now);
    Ok(token_body(&issued))
}

async fn refresh(
    State(state): State<Arc<NadeoState>>,
    Extension(ArrivalTime(now)): Extension<ArrivalTime>,
    seen: Original,
) -> ApiResult {
    let token = credential(&seen.headers, "nadeo_v1 t=").unwrap_or_default();
    let refreshed = state.tokens.lock().refresh(token, &state.options, now);
    match refreshed {
        Ok(issued) => Ok(token_body(&issued)),
        Err(RefreshError::Invalid) => Err(refusal("Invalid refresh token.")),
        Err(RefreshError::TooEarly) => Err(refusal("The token may not be refreshed yet.")),
    }
}

async fn grant(
    State(state): State<Arc<NadeoState>>,
    Extension(ArrivalTime(now)): Extension<ArrivalTime>,
    seen: Original,
) -> ApiResult {
    let form: HashMap<_, _> = form_urlencoded::parse(&seen.body).collect();
    let field = |name: &str| form.get(name).map_or("", |value| value);
    if field("client_id") != CLIENT_ID || field("client_secret") != CLIENT_SECRET {
        return Err(ApiError::InvalidClient);
    }
    let life = state.options.token_life.as_secs();
    let token = match field("grant_type") {
        "client_credentials" => state.tokens.lock().issue_oauth(now, life),
        "authorization_code" | "refresh_token" => PLAYER_TOKEN.to_owned(),
        _ => return Err(ApiError::InvalidClient),
    };
    Ok(Json(
        json!({ "token_type": "Bearer", "expires_in": life, "access_token": token }),
    ))
}

fn token_body(issued: &TokenPair) -> Json<Value> {
    Json(json!({ "accessToken": issued.access, "refreshToken": issued.refresh }))
}

fn refusal(message: &'static str) -> ApiError {
    ApiError::Core(StatusCode::UNAUTHORIZED, message)
}
