//! What the stand-ins' routes share: their refusal, and the frame of their pages.

use std::collections::HashMap;

use axum::Json;
use axum::response::{Html, IntoResponse, Response};
use http::StatusCode;
use serde_json::json;

pub type Fields = HashMap<String, String>;
pub type Answer<T> = Result<T, Refusal>;

pub struct Refusal(anyhow::Error);

impl<E: Into<anyhow::Error>> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let text = format!("{:#}", self.0);
        tracing::warn!("a stand-in refused a request: {text}");
        (StatusCode::BAD_REQUEST, Json(json!({ "error": "invalid_request", "error_description": text })))
            .into_response()
    }
}

pub fn field<'a>(fields: &'a Fields, name: &str) -> Answer<&'a str> {
    Ok(fields.get(name).ok_or_else(|| anyhow::anyhow!("{name} is missing"))?)
}

pub fn require(holds: bool, complaint: &'static str) -> Answer<()> {
    if holds { Ok(()) } else { Err(anyhow::Error::msg(complaint).into()) }
}

/// `content` is HTML.
pub fn page(title: &str, content: &str) -> Html<String> {
    Html(format!(
        r#"<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{title}</title><style>body {{ font: 1rem/1.5 system-ui; max-width: 36rem; margin: 3rem auto; padding: 0 1rem }}
label, input, select, textarea {{ display: block; width: 100% }} label, button {{ margin-top: 1rem }} pre {{ white-space: pre-wrap }}</style>
<p>tim-proxy sandbox</p><h1>{title}</h1>{content}</html>"#
    ))
}
