//! A stand-in for gematik's receiver of operating data. It keeps the latest files in memory.

use axum::extract::{Path, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use bytes::Bytes;
use http::{HeaderMap, StatusCode};

use super::Recent;

pub const UPLOAD_PATH: &str = "/ops-data/";
pub const INVENTORY_PATH: &str = "/ops-data/inventory";

type Files = Recent<(String, Bytes), 32>;

pub fn routes() -> Router {
    Router::new()
        .route(UPLOAD_PATH, post(upload))
        .route(
            INVENTORY_PATH,
            post(async |State(files): State<Files>, body| files.add(("inventory.json".into(), body))),
        )
        .route(
            "/sandbox/ops-data",
            get(async |State(files): State<Files>| {
                Json(files.all().into_iter().map(|file| file.0).collect::<Vec<_>>())
            }),
        )
        .route("/sandbox/ops-data/{name}", get(show))
        .with_state(Files::default())
}

async fn upload(State(files): State<Files>, headers: HeaderMap, body: Bytes) -> Result<(), (StatusCode, &'static str)> {
    let name = headers.get("filename").and_then(|name| name.to_str().ok()).filter(|name| name.split('_').count() == 4);
    let name = name.ok_or((StatusCode::BAD_REQUEST, "filename must be CI-ID_START_END_perf.log or _inf.xml"))?;
    let is_line = |line: &str| line.ends_with("\r\n") && line.split(';').count() == 5;
    if name.ends_with("_perf.log")
        && body != "leer"
        && !str::from_utf8(&body).is_ok_and(|text| text.split_inclusive('\n').all(is_line))
    {
        return Err((StatusCode::BAD_REQUEST, "a line does not have five fields and CR LF"));
    }
    tracing::info!(name, bytes = body.len(), "received operating data");
    files.add((name.into(), body));
    Ok(())
}

async fn show(State(files): State<Files>, Path(name): Path<String>) -> Result<Bytes, StatusCode> {
    files.all().into_iter().rfind(|file| file.0 == name).map(|file| file.1).ok_or(StatusCode::NOT_FOUND)
}
