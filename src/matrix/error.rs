//! Matrix's standard error response.

use bytes::Bytes;
use http::StatusCode;
use serde_json::json;

use super::json::Unreadable;

/// A JSON answer that we give in the other side's place.
#[derive(Clone, Debug, PartialEq)]
pub struct MatrixError {
    pub status: StatusCode,
    pub body: Bytes,
}

impl MatrixError {
    pub fn new(status: StatusCode, errcode: &str, error: &str) -> Self {
        Self { status, body: json!({ "errcode": errcode, "error": error }).to_string().into() }
    }

    pub fn forbidden(error: &str) -> Self {
        Self::new(StatusCode::FORBIDDEN, "M_FORBIDDEN", error)
    }

    pub fn unauthorized(error: &str) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "M_UNAUTHORIZED", error)
    }

    pub fn bad_request(errcode: &str, error: &str) -> Self {
        Self::new(StatusCode::BAD_REQUEST, errcode, error)
    }

    pub fn unrecognized() -> Self {
        Self::new(StatusCode::NOT_FOUND, "M_UNRECOGNIZED", "Unrecognized request")
    }

    pub fn too_large(limit: u64) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "M_TOO_LARGE", &format!("The body may have {limit} bytes at most"))
    }

    pub fn bad_gateway(error: &str) -> Self {
        Self::new(StatusCode::BAD_GATEWAY, "M_UNKNOWN", error)
    }

    pub fn unavailable(error: &str) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "M_UNKNOWN", error)
    }
}

impl From<Unreadable> for MatrixError {
    fn from(error: Unreadable) -> Self {
        Self::bad_request(if error == Unreadable::NotJson { "M_NOT_JSON" } else { "M_BAD_JSON" }, &error.to_string())
    }
}
