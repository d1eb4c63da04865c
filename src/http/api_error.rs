//! The error object of gematik's APIs.

use axum::Json;
use axum::response::IntoResponse;
use http::{Response, StatusCode};
use serde_json::{Value, json};

use crate::http::{Body, answer};

#[derive(Debug)]
pub struct ApiError {
    status: StatusCode,
    pub message: String,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn not_found(message: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, message)
    }

    /// The store's errors quote no row.
    pub fn database(error: anyhow::Error) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, format!("The database failed: {error}"))
    }

    fn body(&self) -> Value {
        json!({ "errorCode": self.status.as_str(), "errorMessage": self.message })
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> axum::response::Response {
        (self.status, Json(self.body())).into_response()
    }
}

impl From<ApiError> for Response<Body> {
    fn from(error: ApiError) -> Self {
        answer::json(error.status, error.body().to_string())
    }
}
