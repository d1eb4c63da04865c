//! Health, readiness, status and metrics, for the operator's side of the network.

use std::sync::Arc;

use axum::extract::State;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use http::StatusCode;
use http::header::CONTENT_TYPE;
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use crate::telemetry::metrics::Metrics;
use crate::ti::federation::Federation;

pub struct Admin {
    pub federation: Arc<Federation>,
    pub metrics: Arc<Metrics>,
    pub draining: CancellationToken,
    /// The fields of `/status` that never change.
    pub facts: Value,
}

impl Admin {
    pub fn routes(self) -> Router {
        Router::new()
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(ready))
            .route("/status", get(status))
            .route("/metrics", get(metrics))
            .with_state(Arc::new(self))
    }
}

/// A missing list does not count: local chat must outlive a directory outage.
async fn ready(State(admin): State<Arc<Admin>>) -> (StatusCode, &'static str) {
    if admin.draining.is_cancelled() {
        (StatusCode::SERVICE_UNAVAILABLE, "draining\n")
    } else if admin.federation.first_attempt.is_cancelled() {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "fetching the federation list\n")
    }
}

async fn status(State(admin): State<Arc<Admin>>) -> Json<Value> {
    let mut status = admin.federation.report();
    status["version"] = env!("CARGO_PKG_VERSION").into();
    for (name, fact) in admin.facts.as_object().into_iter().flatten() {
        status[name] = fact.clone();
    }
    Json(status)
}

async fn metrics(State(admin): State<Arc<Admin>>) -> impl IntoResponse {
    admin.federation.report();
    ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], admin.metrics.render())
}
