//! Notifications on their way to a push gateway. Each waits for a random time, and stays behind if its device turns
//! out to be active (A_22808). In any doubt it leaves: a missed alarm is worse than a needless one.

mod activity;
mod pushers;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use http::{Request, Response, StatusCode};
use prometheus_client::metrics::counter::Counter;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep_until, timeout_at};

use self::activity::Devices;
use self::pushers::{Addressee, Pusher};
pub use self::watch::Watch;
use super::sessions::{Ended, Sessions};
use crate::http::{Body, answer};
use crate::matrix::error::MatrixError;
use crate::pki::digest;
use crate::proxy::gate::Gate;
use crate::store::org_admin::Digest;
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::{Labelled, Metrics};

/// Beyond that the homeserver gets a 503, and tries again later.
const MAX_DELAYED: usize = 4096;
/// How long our bookkeeping may hold up a notification or an answer.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Notifications {
    gate: Arc<Gate>,
    sessions: Option<Arc<Sessions>>,
    max_delay: Duration,
    places: Semaphore,
    devices: Devices,
    for_active_devices: Counter,
    after_logouts: Counter,
}

impl Notifications {
    pub fn new(gate: Arc<Gate>, sessions: Option<Arc<Sessions>>, max_delay: Duration, metrics: &Metrics) -> Self {
        let dropped: Labelled<Counter> =
            metrics.add("notifications_dropped", "Delayed notifications that stayed behind");
        Self {
            gate,
            sessions,
            after_logouts: dropped.get_or_create_owned(&[("reason", "logout")]),
            max_delay,
            places: Semaphore::new(MAX_DELAYED),
            devices: Devices::default(),
            for_active_devices: dropped.get_or_create_owned(&[("reason", "active")]),
        }
    }

    /// Waits out the delay, and returns the homeserver's answer if the notification is not to leave.
    /// The homeserver's request waits with it, so that the gateway's `rejected` list gets back.
    pub async fn hold(&self, request: &Request<Body>) -> Option<Response<Body>> {
        let Ok(_place) = self.places.try_acquire() else {
            warn_throttled!("too many push notifications are waiting; lower --push-max-delay or add a replica");
            return Some(MatrixError::unavailable("Too many notifications are waiting").into());
        };
        let random = crate::pki::random().map_or(u32::MAX, u32::from_ne_bytes);
        let raised = Instant::now();
        let due = raised + self.max_delay.mul_f64(f64::from(random) / f64::from(u32::MAX));
        let addressees = match request.body() {
            Body::Full(notification) => Addressee::all_of(notification),
            _ => Vec::new(),
        };
        let asking = join_all(addressees.iter().map(|addressee| self.device_behind(addressee)));
        let devices = timeout_at(due.max(raised + PATIENCE), asking).await.unwrap_or_default();
        sleep_until(due).await;

        let is_active = |device: &Option<Digest>| device.is_some_and(|it| self.devices.has_synced_since(&it, raised));
        if self.is_logged_out(&addressees, raised).await {
            self.after_logouts.inc();
        } else if !devices.is_empty() && devices.iter().all(is_active) {
            self.for_active_devices.inc();
        } else {
            return None;
        }
        Some(answer::json(StatusCode::OK, r#"{"rejected":[]}"#))
    }

    /// Synapse names one device in each notification.
    async fn is_logged_out(&self, addressees: &[Addressee], raised: Instant) -> bool {
        let Some(sessions) = &self.sessions else { return false };
        for Addressee { pusher: Pusher { app_id, pushkey }, .. } in addressees {
            if sessions.has_ended_since(&Ended::Pusher { app_id, pushkey }, raised).await {
                return true;
            }
        }
        false
    }

    async fn device_behind(&self, addressee: &Addressee) -> Option<Digest> {
        let owner = self.gate.store.pusher_owner(&addressee.pusher.digest(), self.gate.clock.now()).await.ok()??;
        addressee.is_as_set_at(owner.set_at).then(|| owner.device.try_into().ok())?
    }
}
