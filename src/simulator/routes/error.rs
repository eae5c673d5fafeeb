//! Refusals, in the shape that each API gives them.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::{Value, json};

pub(super) type ApiResult<T = Value> = Result<Json<T>, ApiError>;

pub(super) enum ApiError {
    Core(StatusCode, &'static str),
    /// Of every API but Core.
    Other(StatusCode, &'static str),
    /// Live's 404 for a club or an activity, which is a bare array.
    Missing(&'static str),
    /// Live's 400, which is one too.
    Rejected(&'static str),
    InvalidClient,
}

impl ApiError {
    pub(super) fn new(api: &str, status: StatusCode, message: &'static str) -> Self {
        match api {
            "core" => Self::Core(status, message),
            _ => Self::Other(status, message),
        }
    }

    /// Has Core's shape on every API.
    pub(super) fn invalid() -> Self {
        Self::Core(StatusCode::BAD_REQUEST, "There was a validation error.")
    }

    pub(super) fn unauthorised(api: &str) -> Self {
        Self::new(api, StatusCode::UNAUTHORIZED, "Unauthorized")
    }

    pub(super) fn not_found(api: &str) -> Self {
        Self::new(api, StatusCode::NOT_FOUND, "Not Found")
    }

    pub(super) fn no_activity() -> Self {
        Self::Missing("activity:error-notFound")
    }

    /// Live answers 500 for a map that it does not have.
    pub(super) fn no_live_map() -> Self {
        Self::Other(StatusCode::INTERNAL_SERVER_ERROR, "No such map.")
    }

    pub(super) fn unknown_route(api: &str) -> Self {
        Self::new(api, StatusCode::NOT_FOUND, "This route is not simulated.")
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        match self {
            Self::Core(status, message) => {
                let body = json!({ "code": "C-SIM-00", "correlation_id": "simulated", "message": message });
                (status, Json(body)).into_response()
            }
            Self::Other(status, message) => {
                let body = json!({ "error": "SimulatedError", "message": message, "traceId": "simulated" });
                (status, Json(body)).into_response()
            }
            Self::Missing(code) => (StatusCode::NOT_FOUND, Json([code])).into_response(),
            Self::Rejected(code) => (StatusCode::BAD_REQUEST, Json([code])).into_response(),
            Self::InvalidClient => {
                let body =
                    json!({ "error": "invalid_client", "message": "Client authentication failed" });
                (StatusCode::UNAUTHORIZED, Json(body)).into_response()
            }
        }
    }
}
