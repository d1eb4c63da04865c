//! One app's way to its provider: its own connections and its own bound, so that a slow one holds up no other.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::anyhow;
use http::StatusCode;
use http::header::RETRY_AFTER;
use serde_json::Value;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout_at};

use super::{Apns, Fcm, WebPush};
use crate::clock::Clock;
use crate::http::client::dial::Dialer;
use crate::http::client::{Client, Reply};

const MAX_WAITING: usize = 2048;
const TRIES: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// Synapse waits for a minute, of which the proxy's delay may have taken ten seconds.
const DEADLINE: Duration = Duration::from_secs(40);
/// A provider limits the streams on one h2 connection.
const CONNECTIONS: usize = 4;

pub struct Wakeup {
    pub app_id: String,
    pub pushkey: String,
    pub is_urgent: bool,
    /// The rest is for Web Push alone, which is encrypted for the device: its endpoint and secret,
    pub subscription: Option<(String, String)>,
    /// the event and the room,
    pub ids: Arc<[Option<String>; 2]>,
    /// and the count.
    pub unread: Option<u64>,
}

/// No cause names a device.
pub enum Failure {
    /// The device is gone for good, and the homeserver deletes its pusher.
    Dead,
    NotAllowed,
    Busy,
    Passing {
        cause: anyhow::Error,
        retry_after: Option<Duration>,
    },
    /// Such as a fault in our own credentials.
    Lasting(anyhow::Error),
}

impl From<anyhow::Error> for Failure {
    fn from(cause: anyhow::Error) -> Self {
        Self::Passing { cause, retry_after: None }
    }
}

impl Failure {
    /// For an answer that says nothing about the device. `reason` is the provider's code for it.
    pub fn of(reply: &Reply, reason: &Value) -> Self {
        let is_code =
            |text: &&str| text.len() <= 32 && text.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_');
        let cause = anyhow!("it answered {} {}", reply.status(), reason.as_str().filter(is_code).unwrap_or_default());
        if !reply.status().is_server_error() && reply.status() != StatusCode::TOO_MANY_REQUESTS {
            return Self::Lasting(cause);
        }
        let seconds = reply.headers().get(RETRY_AFTER).and_then(|field| field.to_str().ok()?.parse().ok());
        Self::Passing { cause, retry_after: seconds.map(Duration::from_secs) }
    }
}

pub fn json_of(reply: &Reply) -> Value {
    serde_json::from_slice(reply.body()).unwrap_or_default()
}

pub enum Provider {
    Fcm(Fcm),
    Apns(Apns),
    WebPush(WebPush),
}

impl Provider {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Fcm(_) => "fcm",
            Self::Apns(_) => "apns",
            Self::WebPush(_) => "web-push",
        }
    }
}

pub struct App {
    pub provider: Provider,
    clients: [Client; CONNECTIONS],
    turn: AtomicUsize,
    places: Semaphore,
    clock: Clock,
}

impl App {
    pub fn new(provider: Provider, dialer: &Dialer, clock: Clock) -> Self {
        let clients = std::array::from_fn(|_| Client::lasting(dialer));
        Self { provider, clients, turn: AtomicUsize::new(0), places: Semaphore::new(MAX_WAITING), clock }
    }

    pub fn waiting(&self) -> usize {
        MAX_WAITING - self.places.available_permits()
    }

    pub async fn wake(&self, wakeup: &Wakeup) -> Result<(), Failure> {
        let _place = self.places.try_acquire().or(Err(Failure::Busy))?;
        let (deadline, mut tries) = (Instant::now() + DEADLINE, 1);
        loop {
            let outcome =
                timeout_at(deadline, self.send(wakeup)).await.map_err(|_| anyhow!("it did not answer in time"))?;
            let pause = match &outcome {
                Err(Failure::Passing { retry_after, .. }) if tries < TRIES => {
                    let jitter = Duration::from_millis(crate::pki::random::<1>().unwrap_or_default()[0].into());
                    retry_after.unwrap_or_default().max(FIRST_PAUSE * tries + jitter)
                }
                _ => return outcome,
            };
            if pause >= deadline.saturating_duration_since(Instant::now()) {
                return outcome;
            }
            sleep(pause).await;
            tries += 1;
        }
    }

    async fn send(&self, wakeup: &Wakeup) -> Result<(), Failure> {
        let (client, now) = (&self.clients[self.turn.fetch_add(1, Relaxed) % CONNECTIONS], self.clock.now());
        match &self.provider {
            Provider::Fcm(fcm) => fcm.send(client, wakeup, now).await,
            Provider::Apns(apns) => apns.send(client, wakeup, now).await,
            Provider::WebPush(web) => web.send(client, wakeup, now).await,
        }
    }
}
