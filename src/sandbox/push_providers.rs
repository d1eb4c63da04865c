//! Stand-ins for Google, Apple and a browser's push service. They check no credential, and a device whose token
//! begins with `dead` is gone.

use axum::extract::{Path, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use bytes::Bytes;
use http::StatusCode;
use serde_json::{Value, json};

use super::Recent;

pub const TOKEN_PATH: &str = "/fcm/token";

type Wakeups = State<Recent<Value>>;
type Answer = (StatusCode, Json<Value>);

pub fn routes() -> Router {
    Router::new()
        .route(TOKEN_PATH, post(async || Json(json!({ "access_token": "sandbox", "expires_in": 3600 }))))
        .route("/fcm/v1/projects/sandbox/messages:send", post(fcm))
        .route("/apns/3/device/{token}", post(apns))
        .route("/web-push/{device}", post(web_push))
        .route("/sandbox/wake-ups", get(async |State(all): Wakeups| Json(all.all())))
        .layer(axum::extract::DefaultBodyLimit::max(4096))
        .with_state(Recent::default())
}

fn take(State(all): Wakeups, provider: &str, device: &str, saw: Value, if_dead: (StatusCode, Value)) -> Answer {
    if device.starts_with("dead") {
        return (if_dead.0, Json(if_dead.1));
    }
    tracing::info!(provider, "received a wake-up");
    all.add(json!({ "provider": provider, "device": device, "saw": saw }));
    (StatusCode::OK, Json(json!({})))
}

async fn fcm(all: Wakeups, Json(body): Json<Value>) -> Answer {
    let gone = json!({ "error": { "status": "NOT_FOUND", "details": [{ "errorCode": "UNREGISTERED" }] } });
    take(all, "fcm", body["message"]["token"].as_str().unwrap_or_default(), body.clone(), (StatusCode::NOT_FOUND, gone))
}

async fn apns(all: Wakeups, Path(token): Path<String>, Json(body): Json<Value>) -> Answer {
    take(all, "apns", &token, body, (StatusCode::GONE, json!({ "reason": "Unregistered" })))
}

async fn web_push(all: Wakeups, Path(device): Path<String>, body: Bytes) -> Answer {
    take(all, "web-push", &device, json!({ "encrypted_bytes": body.len() }), (StatusCode::GONE, json!({})))
}
