//! Web Push (RFC 8030), encrypted for the device (RFC 8291), with our VAPID key (RFC 8292).

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{anyhow, ensure};
use http::header::{AUTHORIZATION, CONTENT_ENCODING};
use http::{HeaderName, StatusCode};
use moka::sync::Cache;
use openssl::md::Md;
use openssl::pkey::Id;
use openssl::pkey_ctx::PkeyCtx;
use openssl::symm::{Cipher, encrypt_aead};
use serde::Deserialize;
use serde_json::{Value, json};

use super::app::{Failure, Wakeup};
use super::{read_p256_key, read_settings};
use crate::clock::{HOUR, Timestamp};
use crate::http::client::{Client, web_url};
use crate::pki::{P256, random};
use crate::ti::jose::{PrivateKey, PublicKey, base64url, from_base64url, jws};

/// Every message is padded to this, so that its size tells nothing. Two ids of 255 bytes fit.
const PLAINTEXT: usize = 768;
const RECORD_SIZE: u32 = 4096;
const KEPT_SECONDS: &str = "86400";

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Settings {
    key_file: PathBuf,
    contact: String,
    allowed_origins: Vec<String>,
}

pub struct WebPush {
    settings: Settings,
    key: PrivateKey,
    /// By origin.
    authorizations: Cache<String, Arc<str>>,
}

impl WebPush {
    pub fn read(file: &Path) -> anyhow::Result<Self> {
        let mut settings: Settings = read_settings(file)?;
        ensure!(
            ["mailto:", "https://"].iter().any(|scheme| settings.contact.starts_with(scheme)),
            "contact must start with mailto: or https://"
        );
        ensure!(!settings.allowed_origins.is_empty(), "allowed-origins must name the browsers' push services");
        for origin in &mut settings.allowed_origins {
            let url = web_url(origin).map_err(|flaw| anyhow!("allowed-origins: {flaw}"))?;
            let domain = url.host_str().unwrap_or_default().trim_start_matches("*.");
            ensure!(
                url.path() == "/" && !domain.contains('*'),
                "allowed-origins: expected https://HOST or https://*.DOMAIN"
            );
            *origin = url.origin().ascii_serialization();
        }
        let authorizations = Cache::builder().max_capacity(1000).time_to_live(HOUR * 6).build();
        Ok(Self { key: read_p256_key(file, &settings.key_file)?, settings, authorizations })
    }

    pub async fn send(&self, client: &Client, wakeup: &Wakeup, now: Timestamp) -> Result<(), Failure> {
        let (endpoint, secret) = wakeup.subscription.as_ref().ok_or(Failure::Dead)?;
        let endpoint = web_url(endpoint).or(Err(Failure::Dead))?;
        let origin = endpoint.origin().ascii_serialization();
        if !self.settings.allowed_origins.iter().any(|allowed| covers(allowed, &origin)) {
            return Err(Failure::NotAllowed);
        }
        let decoded = |text: &str| from_base64url(&text.replace('+', "-").replace('/', "_"));
        let device = decoded(&wakeup.pushkey).and_then(|point| PublicKey::from_p256_point(&point).ok());
        let (device, secret) = device.zip(decoded(secret).filter(|secret| !secret.is_empty())).ok_or(Failure::Dead)?;
        let body = encrypt(&device, &secret, &content(wakeup)).map_err(Failure::Lasting)?;
        let call = client
            .post(endpoint.as_str())
            .header(AUTHORIZATION, &*self.authorization(origin, now).map_err(Failure::Lasting)?)
            .header(CONTENT_ENCODING, "aes128gcm")
            .header(HeaderName::from_static("ttl"), KEPT_SECONDS)
            .header(HeaderName::from_static("urgency"), if wakeup.is_urgent { "high" } else { "low" });
        let reply = call.body("application/octet-stream", body).send().await?;
        match reply.status() {
            status if status.is_success() => Ok(()),
            StatusCode::NOT_FOUND | StatusCode::GONE => Err(Failure::Dead),
            _ => Err(Failure::of(&reply, &Value::Null)),
        }
    }

    fn authorization(&self, origin: String, now: Timestamp) -> anyhow::Result<Arc<str>> {
        let claims = json!({ "aud": origin, "exp": now.plus(HOUR * 12).seconds(), "sub": self.settings.contact });
        let sign = || {
            let token = jws::sign(&self.key, json!({ "typ": "JWT" }), claims.to_string().as_bytes())?;
            anyhow::Ok(format!("vapid t={token}, k={}", base64url(self.key.public().point())).into())
        };
        self.authorizations.try_get_with(origin, sign).map_err(|error| anyhow!("{error}"))
    }
}

fn covers(allowed: &str, origin: &str) -> bool {
    match allowed.split_once('*') {
        Some((scheme, domain)) => origin.strip_prefix(scheme).is_some_and(|host| host.ends_with(domain)),
        None => allowed == origin,
    }
}

fn content(wakeup: &Wakeup) -> Vec<u8> {
    let [event_id, room_id] = &*wakeup.ids;
    let whole = json!({ "event_id": event_id, "room_id": room_id, "unread": wakeup.unread }).to_string();
    if whole.len() < PLAINTEXT { whole.into() } else { b"{}".into() }
}

fn encrypt(device: &PublicKey, secret: &[u8], content: &[u8]) -> anyhow::Result<Vec<u8>> {
    let (own, salt) = (PrivateKey::generate(P256)?, random::<16>()?);
    let own_point = own.public().point();
    let shared =
        derive::<32>(secret, &own.agree(device)?, &[b"WebPush: info\0", &*device.point(), &own_point].concat())?;
    let key = derive::<16>(&salt, &shared, b"Content-Encoding: aes128gcm\0")?;
    let nonce = derive::<12>(&salt, &shared, b"Content-Encoding: nonce\0")?;
    // The 2 ends the last record's content.
    let (mut record, mut tag) = ([content, &[2]].concat(), [0; 16]);
    record.resize(PLAINTEXT, 0);
    let sealed = encrypt_aead(Cipher::aes_128_gcm(), &key, Some(&nonce), &[], &record, &mut tag)?;
    Ok([&salt[..], &RECORD_SIZE.to_be_bytes(), &[own_point.len() as u8], &own_point, &sealed, &tag].concat())
}

/// HKDF with SHA-256.
fn derive<const N: usize>(salt: &[u8], secret: &[u8], info: &[u8]) -> anyhow::Result<[u8; N]> {
    let (mut context, mut derived) = (PkeyCtx::new_id(Id::HKDF)?, [0; N]);
    context.derive_init()?;
    context.set_hkdf_md(Md::sha256())?;
    context.set_hkdf_salt(salt)?;
    context.set_hkdf_key(secret)?;
    context.add_hkdf_info(info)?;
    context.derive(Some(&mut derived))?;
    Ok(derived)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_covers_subdomains_at_that_port_alone() {
        let covered = |origin| covers("https://*.push.test", origin);
        assert!(covered("https://a.b.push.test"));
        for origin in
            ["https://evilpush.test", "http://a.push.test", "https://a.push.test:8443", "https://a.push.test.evil.test"]
        {
            assert!(!covered(origin), "{origin}");
        }
    }
}
