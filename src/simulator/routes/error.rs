//! Errors, in the shape that each API gives them.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::{Value, json};

pub(super) type ApiResult<T = Value> = Result<Json<T>, ApiError>;

pub(super) enum ApiError {
    Core(StatusCode, &'static str),
    /// Of every API but Core.
    Other(StatusCode, &'static str),
    /// A parameter's name, and what is wrong with it. It has Core's shape on every API.
    Invalid(String, &'static str),
    /// Live's 404 for a club or an activity, which is a bare array.
    Missing(&'static str),
    /// Live's 400, also a bare array.
    Rejected(&'static str),
    /// Live's 403, also a bare array.
    NotAllowed(&'static str),
    /// A body that is not JSON, and may be empty.
    Text(StatusCode, &'static str),
    InvalidClient,
}

impl ApiError {
    pub(super) fn new(api: &str, status: StatusCode, message: &'static str) -> Self {
        match api {
            "core" => Self::Core(status, message),
            _ => Self::Other(status, message),
        }
    }

    pub(super) fn invalid(parameter: &str, problem: &'static str) -> Self {
        Self::Invalid(parameter.to_owned(), problem)
    }

    pub(super) fn not_uuid(parameter: &str) -> Self {
        Self::invalid(parameter, "It must be a UUID.")
    }

    pub(super) fn not_map_uid(parameter: &str) -> Self {
        Self::invalid(
            parameter,
            "A map's UID has 1 to 27 letters, digits and underscores.",
        )
    }

    pub(super) fn unauthorised(api: &str) -> Self {
        Self::new(api, StatusCode::UNAUTHORIZED, "Unauthorized")
    }

    pub(super) fn forbidden() -> Self {
        Self::Core(StatusCode::FORBIDDEN, "Forbidden.")
    }

    pub(super) fn not_found(api: &str) -> Self {
        Self::new(api, StatusCode::NOT_FOUND, "Not Found")
    }

    /// Live sometimes answers 200 with no body.
    pub(super) fn no_body() -> Self {
        Self::Text(StatusCode::OK, "")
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

fn core_body(message: &str) -> Value {
    json!({ "code": "C-SIM-00", "correlation_id": "simulated", "message": message })
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        match self {
            Self::Core(status, message) => (status, Json(core_body(message))).into_response(),
            Self::Invalid(parameter, problem) => {
                let mut body = core_body("There was a validation error.");
                body["info"] = json!([format!("{parameter}: {problem}")]);
                (StatusCode::BAD_REQUEST, Json(body)).into_response()
            }
            Self::Other(status, message) => {
                let body = json!({ "error": "SimulatedError", "message": message, "traceId": "simulated" });
                (status, Json(body)).into_response()
            }
            Self::Missing(code) => (StatusCode::NOT_FOUND, Json([code])).into_response(),
            Self::Rejected(code) => (StatusCode::BAD_REQUEST, Json([code])).into_response(),
            Self::NotAllowed(code) => (StatusCode::FORBIDDEN, Json([code])).into_response(),
            Self::Text(status, text) => (status, text).into_response(),
            Self::InvalidClient => {
                let body =
                    json!({ "error": "invalid_client", "message": "Client authentication failed" });
                (StatusCode::UNAUTHORIZED, Json(body)).into_response()
            }
        }
    }
}
