//! Other servers' signing keys, with our homeserver as the notary.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Context;
use http::Method;
use moka::future::Cache;
use serde::Deserialize;
use serde_json::json;

use super::Homeserver;
use crate::clock::{MINUTE, Timestamp};
use crate::http::client::{Reply, parse};
use crate::matrix::path::encode;
use crate::matrix::signing::{SignedRequest, VerifyKey};

/// The homeserver may have to ask the other server first.
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_KEY_ID: usize = 255;

/// By server and key id. Only keys that exist are kept, so made-up ids cannot crowd them out.
pub type KeyCache = Cache<(String, String), (VerifyKey, Timestamp)>;

pub fn new_cache() -> KeyCache {
    Cache::builder().max_capacity(10_000).time_to_live(MINUTE).build()
}

#[derive(Deserialize)]
struct Answer {
    #[serde(default)]
    server_keys: Option<Vec<ServerKeys>>,
}

#[derive(Deserialize)]
struct ServerKeys {
    server_name: String,
    valid_until_ts: Option<i64>,
    #[serde(default)]
    verify_keys: HashMap<String, Key>,
}

#[derive(Deserialize)]
struct Key {
    key: String,
}

impl Homeserver {
    pub async fn verifies(&self, request: &SignedRequest, key_id: &str, signature: &str) -> anyhow::Result<bool> {
        let Some(key) = self.verify_key(&request.origin, key_id).await.context("querying a signing key")? else {
            return Ok(false);
        };
        let (request, signature) = (request.clone(), signature.to_owned());
        Ok(crate::proxy::offload::run(request.content.len(), move || request.is_signed_by(&key, &signature)).await?)
    }

    async fn verify_key(&self, server: &str, key_id: &str) -> anyhow::Result<Option<VerifyKey>> {
        if !key_id.starts_with("ed25519:") || key_id.len() > MAX_KEY_ID {
            return Ok(None);
        }
        let (name, now) = ((server.to_owned(), key_id.to_owned()), self.clock.now());
        if let Some((key, _)) = self.keys.get(&name).await.filter(|(_, valid_until)| now <= *valid_until) {
            return Ok(Some(key));
        }
        // Synapse answers the GET from its cache alone, and Dendrite lacks it. The POST makes either one fetch.
        let cached = self.call(Method::GET, &format!("/_matrix/key/v2/query/{}", encode(server))).send().await?;
        let mut found = find(&cached, server, key_id, now).ok().flatten();
        if found.is_none() {
            let query = json!({ "server_keys": { server: { key_id: { "minimum_valid_until_ts": now.0 } } } });
            let call = self.call(Method::POST, "/_matrix/key/v2/query").json(&query);
            found = find(&call.timeout(FETCH_TIMEOUT).send().await?, server, key_id, now)?;
        }
        let Some(found) = found else { return Ok(None) };
        self.keys.insert(name, found.clone()).await;
        Ok(Some(found.0))
    }
}

fn find(reply: &Reply, server: &str, key_id: &str, now: Timestamp) -> anyhow::Result<Option<(VerifyKey, Timestamp)>> {
    Ok(parse::<Answer>(reply)?.server_keys.into_iter().flatten().find_map(|keys| {
        let valid_until = keys.valid_until_ts.map_or(now, Timestamp);
        let key = keys.verify_keys.get(key_id).filter(|_| keys.server_name == server && now <= valid_until)?;
        Some((VerifyKey::from_base64(&key.key)?, valid_until))
    }))
}
