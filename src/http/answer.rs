//! The responses that we give ourselves.

use bytes::Bytes;
use http::header::{ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN};
use http::header::{ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Response, StatusCode};

use super::{Body, BodyError};
use crate::matrix::error::MatrixError;

pub const JSON: HeaderValue = HeaderValue::from_static("application/json");
const ALLOWED_HEADERS: &str = "X-Requested-With, Content-Type, Authorization, Date, X-TIM-User-Agent, Mxid";

pub fn json(status: StatusCode, body: impl Into<Bytes>) -> Response<Body> {
    let mut response = Response::new(Body::Full(body.into()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, JSON);
    allow_browsers(response.headers_mut());
    response
}

pub fn allow_browsers(headers: &mut HeaderMap) {
    headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    headers.insert(ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, HEAD, POST, PUT, DELETE, OPTIONS"));
    headers.insert(ACCESS_CONTROL_ALLOW_HEADERS, HeaderValue::from_static(ALLOWED_HEADERS));
}

/// Allows whichever fields are asked for too: Matrix is open to every origin and uses no ambient credentials.
pub fn preflight(request: &HeaderMap) -> Response<Body> {
    let mut response = Response::new(Body::default());
    *response.status_mut() = StatusCode::NO_CONTENT;
    let headers = response.headers_mut();
    allow_browsers(headers);
    headers.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("7200"));
    if let Some(asked) = request.get(ACCESS_CONTROL_REQUEST_HEADERS)
        && let Ok(all) = HeaderValue::from_bytes(&[ALLOWED_HEADERS.as_bytes(), b", ", asked.as_bytes()].concat())
    {
        headers.insert(ACCESS_CONTROL_ALLOW_HEADERS, all);
    }
    response
}

impl From<MatrixError> for Response<Body> {
    fn from(error: MatrixError) -> Self {
        json(error.status, error.body)
    }
}

impl From<BodyError> for MatrixError {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::TooLarge(limit) => Self::too_large(limit),
            BodyError::Stalled => Self::new(StatusCode::REQUEST_TIMEOUT, "M_UNKNOWN", "The body stopped arriving"),
            BodyError::Broken => Self::bad_request("M_UNKNOWN", "The body is cut off or malformed"),
        }
    }
}
