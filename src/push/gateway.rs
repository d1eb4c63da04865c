//! Matrix's Push Gateway API.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arc_swap::ArcSwap;
use axum::Router;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use bytes::Bytes;
use futures_util::future::join_all;
use http::StatusCode;
use http::header::CONTENT_TYPE;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use serde_json::{Value, json};

use super::app::{App, Failure, Wakeup};
use crate::matrix::error::MatrixError;
use crate::matrix::json::{Object, Unreadable};
use crate::telemetry::admin::Health;
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::{Labelled, Metrics};

/// An event has 64 KiB at most, and gematik's concept asks for this much.
pub const MAX_BODY: u64 = 256 * 1024;
const MAX_DEVICES: usize = 1000;

pub struct Gateway {
    apps: ArcSwap<HashMap<String, App>>,
    wakeups: Labelled<Counter, 2>,
    waiting: Gauge,
}

impl Gateway {
    pub fn new(apps: HashMap<String, App>, metrics: &Metrics) -> Arc<Self> {
        let wakeups: Labelled<Counter, 2> = metrics.add("push_wakeups", "Devices that a notification named");
        for app in apps.values() {
            _ = ["sent", "failed"]
                .map(|result| wakeups.get_or_create_owned(&[("provider", app.provider.name()), ("result", result)]));
        }
        let waiting = metrics.add("push_waiting", "Wake-ups that wait for their provider");
        Arc::new(Self { apps: ArcSwap::from_pointee(apps), wakeups, waiting })
    }

    pub fn replace(&self, apps: HashMap<String, App>) {
        self.apps.store(Arc::new(apps));
        tracing::info!("loaded the apps' credentials again");
    }

    pub fn routes(self: Arc<Self>) -> Router {
        let wrong_method =
            || MatrixError::new(StatusCode::METHOD_NOT_ALLOWED, "M_UNRECOGNIZED", "Only POST is allowed");
        Router::new()
            .route(
                "/_matrix/push/v1/notify",
                post(async |State(it): State<Arc<Self>>, body| respond(it.notify(body).await)),
            )
            .method_not_allowed_fallback(async move || respond(Err(wrong_method())))
            .fallback(async || respond(Err(MatrixError::unrecognized())))
            .with_state(self)
    }

    async fn notify(&self, body: Bytes) -> Result<Value, MatrixError> {
        let (wakeups, apps) = (read(&body)?, self.apps.load_full());
        drop(body);
        let outcomes = join_all(wakeups.iter().map(|wakeup| self.wake(apps.get(&wakeup.app_id), wakeup))).await;
        let mut rejected = Vec::new();
        for (wakeup, outcome) in wakeups.iter().zip(outcomes) {
            match outcome {
                Ok(()) | Err(Failure::NotAllowed) => {}
                Err(Failure::Dead) => rejected.push(&wakeup.pushkey),
                Err(Failure::Busy) => {
                    return Err(MatrixError::unavailable("Too many wake-ups wait for the push provider"));
                }
                Err(_) => return Err(MatrixError::bad_gateway("The push provider did not take the wake-up")),
            }
        }
        Ok(json!({ "rejected": rejected }))
    }

    async fn wake(&self, app: Option<&App>, wakeup: &Wakeup) -> Result<(), Failure> {
        let outcome = if let Some(app) = app { app.wake(wakeup).await } else { Err(Failure::Dead) };
        // The id of an app that we do not know is a stranger's text.
        let (provider, app) = app.map_or(("none", "unknown"), |app| (app.provider.name(), &wakeup.app_id));
        let result = match &outcome {
            Ok(()) => "sent",
            Err(Failure::Dead) => "rejected",
            Err(Failure::NotAllowed) => {
                warn_throttled!(app, "a device's endpoint is not among the allowed-origins");
                "not-allowed"
            }
            Err(Failure::Busy) => "busy",
            Err(Failure::Passing { cause, .. } | Failure::Lasting(cause)) => {
                warn_throttled!(app, provider, "a wake-up failed: {cause:#}");
                "failed"
            }
        };
        self.wakeups.get_or_create(&[("provider", provider), ("result", result)]).inc();
        outcome
    }
}

/// The rest stays unread, so that no message's content can hold its notification up.
fn read(body: &[u8]) -> Result<Vec<Wakeup>, Unreadable> {
    let notification = Object::parse_lenient(body)?.require("notification")?.lenient_object()?;
    let devices = notification.require("devices")?.array()?;
    if devices.len() > MAX_DEVICES {
        return Err(Unreadable::Expected("devices", "a list of 1000 at most"));
    }
    let text = |object: &Object<'_>, key| object.string(key).ok().flatten();
    let counts = notification.object("counts").ok().flatten().unwrap_or_default();
    let unread = counts.get("unread").ok().flatten().and_then(|count| count.raw().parse().ok());
    let ids = Arc::new([text(&notification, "event_id"), text(&notification, "room_id")]);
    let is_urgent = text(&notification, "prio").as_deref() != Some("low");
    let wakeup = |device: Object<'_>| {
        let data = device.object("data").ok().flatten().unwrap_or_default();
        Some(Wakeup {
            app_id: text(&device, "app_id").unwrap_or_default(),
            pushkey: text(&device, "pushkey")?,
            subscription: text(&data, "endpoint").zip(text(&data, "auth")),
            is_urgent,
            ids: ids.clone(),
            unread,
        })
    };
    Ok(devices.into_iter().filter_map(|device| wakeup(device.object().ok()?)).collect())
}

fn respond(outcome: Result<Value, MatrixError>) -> Response {
    let (status, body) =
        outcome.map_or_else(|error| (error.status, error.body), |body| (StatusCode::OK, body.to_string().into()));
    (status, [(CONTENT_TYPE, "application/json")], body).into_response()
}

impl Health for Gateway {
    /// A provider that is down does not count, as the others go on.
    fn waits_for(&self) -> Option<&'static str> {
        None
    }

    fn report(&self) -> Value {
        let apps = self.apps.load();
        self.waiting.set(apps.values().map(App::waiting).sum::<usize>() as i64);
        let entry = |app: &App| json!({ "provider": app.provider.name(), "waiting": app.waiting() });
        json!({ "apps": apps.iter().map(|(id, app)| (id, entry(app))).collect::<BTreeMap<_, _>>() })
    }
}
