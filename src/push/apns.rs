//! Apple Push Notification service, with a token login.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http::{HeaderName, StatusCode};
use serde::Deserialize;
use serde_json::json;

use super::app::{Failure, Wakeup, json_of};
use super::{read_p256_key, read_settings};
use crate::clock::{MINUTE, Timestamp};
use crate::http::client::{BaseUrl, Client};
use crate::ti::jose::{PrivateKey, jws};

/// Apple refuses a token that is an hour old, and one that replaces another within twenty minutes.
const RENEW_AFTER: Duration = MINUTE.saturating_mul(40);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Settings {
    team_id: String,
    key_id: String,
    key_file: PathBuf,
    /// The bundle id, if it is not the app id.
    topic: Option<String>,
    text: Option<String>,
}

pub struct Apns {
    settings: Settings,
    topic: String,
    key: PrivateKey,
    base: BaseUrl,
    payload: Bytes,
    token: Mutex<Option<(Arc<str>, Timestamp)>>,
    has_delivered: AtomicBool,
}

impl Apns {
    pub fn read(app_id: &str, file: &Path, base: &BaseUrl) -> anyhow::Result<Self> {
        let settings: Settings = read_settings(file)?;
        // A silent push may be held back. An alert wakes the phone, and the app may rewrite it before it shows.
        let text = settings.text.as_deref().unwrap_or("Neue Nachricht");
        let payload = json!({ "aps": { "alert": { "body": text }, "sound": "default", "mutable-content": 1 } });
        Ok(Self {
            topic: settings.topic.clone().unwrap_or(app_id.into()),
            key: read_p256_key(file, &settings.key_file)?,
            settings,
            base: base.clone(),
            payload: payload.to_string().into(),
            token: Mutex::default(),
            has_delivered: AtomicBool::new(false),
        })
    }

    pub async fn send(&self, client: &Client, wakeup: &Wakeup, now: Timestamp) -> Result<(), Failure> {
        // Synapse also sends the count alone when a room is read, which must not ring.
        if wakeup.ids[0].is_none() && wakeup.unread.is_some() {
            return Ok(());
        }
        let url = self.base.join(&format!("/3/device/{}", device_token(&wakeup.pushkey).ok_or(Failure::Dead)?));
        let fields = [
            ("apns-topic", &*self.topic),
            ("apns-push-type", "alert"),
            ("apns-priority", if wakeup.is_urgent { "10" } else { "5" }),
        ];
        let call = client
            .post(&url)
            .bearer(&self.token(now).map_err(Failure::Lasting)?)
            .body("application/json", self.payload.clone());
        let call =
            fields.into_iter().fold(call, |call, (name, value)| call.header(HeaderName::from_static(name), value));
        let reply = call.send().await?;
        let reason = json_of(&reply)["reason"].take();
        match reply.status() {
            StatusCode::OK => {
                self.has_delivered.store(true, Relaxed);
                Ok(())
            }
            StatusCode::GONE => Err(Failure::Dead),
            // Apple says the same of every token if --apns-url is the wrong environment.
            _ if reason == "BadDeviceToken" && self.has_delivered.load(Relaxed) => Err(Failure::Dead),
            _ => Err(Failure::of(&reply, &reason)),
        }
    }

    fn token(&self, now: Timestamp) -> anyhow::Result<Arc<str>> {
        let mut held = self.token.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((token, _)) =
            held.as_ref().filter(|(_, issued)| (issued.minus(MINUTE)..issued.plus(RENEW_AFTER)).contains(&now))
        {
            return Ok(token.clone());
        }
        let claims = json!({ "iss": self.settings.team_id, "iat": now.seconds() });
        let token = jws::sign(&self.key, json!({ "kid": self.settings.key_id }), claims.to_string().as_bytes())?;
        Ok(held.insert((token.into(), now)).0.clone())
    }
}

/// Apps register it in hex or in base64.
fn device_token(pushkey: &str) -> Option<String> {
    let is_hex = pushkey.len() >= 64 && pushkey.bytes().all(|digit| digit.is_ascii_hexdigit());
    let token = if is_hex { pushkey.to_owned() } else { crate::pki::hex(&STANDARD.decode(pushkey).ok()?) };
    (1..=512).contains(&token.len()).then_some(token)
}
