//! HTTP for every program: `server` accepts connections, `client` opens them, and the rest serves both.

pub mod answer;
pub mod api_error;
mod body;
mod buffered;
pub mod client;
mod fields;
pub mod language;
pub mod server;
pub mod turn;

use http::HeaderMap;
use http::header::AUTHORIZATION;

pub use self::body::{Body, BodyError, Size};
pub use self::buffered::Buffered;

pub fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    Some(token.trim()).filter(|token| scheme.eq_ignore_ascii_case("Bearer") && !token.is_empty())
}
