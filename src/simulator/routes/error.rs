//! Refusals, in the shape that each API gives them.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::{Value, json};

pub(super) type ApiResult = Result<Json<Value>, ApiError>;

pub(super) enum ApiError {
    Core(StatusCode, &'static str),
    /// Of every API but Core.
    Other(StatusCode, &'static str),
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

    pub(super) fn unknown_route(api: &str) -> Self {
        Self::new(
            api,
            StatusCode::NOT_FOUND,
            "The simulator does not have this route.",
        )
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
            Self::InvalidClient => {
                let body =
                    json!({ "error": "invalid_client", "message": "Client authentication failed" });
                (StatusCode::UNAUTHORIZED, Json(body)).into_response()
            }
        }
    }
}
