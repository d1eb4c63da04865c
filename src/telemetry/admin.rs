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

/// The part of a service that can be unready, and whose figures change.
pub trait Health: Send + Sync {
    /// What the service waits for before it is ready.
    fn waits_for(&self) -> Option<&'static str>;

    /// Brings its gauges up to date, and returns its object for `/status`.
    fn report(&self) -> Value;
}

pub struct Admin {
    pub health: Arc<dyn Health>,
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

async fn ready(State(admin): State<Arc<Admin>>) -> (StatusCode, String) {
    match admin.draining.is_cancelled().then_some("draining").or_else(|| admin.health.waits_for()) {
        Some(reason) => (StatusCode::SERVICE_UNAVAILABLE, format!("{reason}\n")),
        None => (StatusCode::OK, "ready\n".into()),
    }
}

async fn status(State(admin): State<Arc<Admin>>) -> Json<Value> {
    let mut status = admin.health.report();
    status["version"] = env!("CARGO_PKG_VERSION").into();
    for (name, fact) in admin.facts.as_object().into_iter().flatten() {
        status[name] = fact.clone();
    }
    Json(status)
}

async fn metrics(State(admin): State<Arc<Admin>>) -> impl IntoResponse {
    admin.health.report();
    ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], admin.metrics.render())
}
