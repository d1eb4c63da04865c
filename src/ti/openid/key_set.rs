//! The signing keys that a member of the federation publishes.

use anyhow::{Context, ensure};
use serde_json::Value;

use super::CLOCK_SKEW;
use crate::clock::Timestamp;
use crate::ti::jose::{self, ClaimTime, Jws, PublicKey};

const MAX_KEYS: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct KeySet(Vec<Entry>);

#[derive(Clone, Debug)]
struct Entry {
    key: PublicKey,
    not_before: Option<Timestamp>,
    expires: Option<Timestamp>,
}

impl KeySet {
    /// The signing keys of a JWK set. A key of a kind that we cannot use does not spoil the others.
    pub fn read(jwks: &Value) -> Self {
        let keys = jwks["keys"].as_array().into_iter().flatten().take(MAX_KEYS);
        Self(keys.filter(|jwk| jwk["use"] != "enc").filter_map(|jwk| Entry::read(jwk).ok()).collect())
    }

    /// A JWK, a JWK set, or PEM with public keys or certificates.
    pub fn pinned(text: &str) -> anyhow::Result<Self> {
        let keys = match serde_json::from_str::<Value>(text) {
            Ok(jwks) if jwks.get("keys").is_some() => Self::read(&jwks),
            Ok(jwk) => Self(vec![Entry::read(&jwk)?]),
            Err(_) => {
                let blocks = text.split("-----BEGIN ").skip(1);
                let keys = blocks.map(|block| PublicKey::from_pem(format!("-----BEGIN {block}").as_bytes()));
                Self(keys.map(|key| key.map(Entry::timeless)).collect::<Result<_, _>>()?)
            }
        };
        ensure!(!keys.0.is_empty(), "expected a public signing key as JWK, JWK set or PEM");
        Ok(keys)
    }

    pub fn and(mut self, further: Self) -> Self {
        let known = self.clone();
        self.0.extend(further.0.into_iter().filter(|entry| !known.contains(&entry.key)));
        self
    }

    pub fn contains(&self, key: &PublicKey) -> bool {
        self.0.iter().any(|entry| entry.key == *key)
    }

    pub fn valid_at(&self, now: Timestamp) -> impl Iterator<Item = &PublicKey> {
        let is_valid = move |entry: &&Entry| {
            entry.not_before.is_none_or(|start| start <= now.plus(CLOCK_SKEW))
                && entry.expires.is_none_or(|end| now < end)
        };
        self.0.iter().filter(is_valid).map(|entry| &entry.key)
    }

    /// The claims, if one of the keys has signed them. A `kid` proves nothing, and a pinned PEM key has none.
    pub fn claims(&self, token: &Jws<'_>, now: Timestamp) -> anyhow::Result<Value> {
        let payload = self.valid_at(now).find_map(|key| token.verify(key).ok()).ok_or(jose::Error::Signature)?;
        serde_json::from_slice(&payload).ok().filter(Value::is_object).context("its payload is not a JSON object")
    }
}

impl Entry {
    fn timeless(key: PublicKey) -> Self {
        Self { key, not_before: None, expires: None }
    }

    fn read(jwk: &Value) -> Result<Self, jose::Error> {
        let time = |name| ClaimTime::read(&jwk[name]).map(|time| time.0);
        Ok(Self { key: PublicKey::from_jwk(jwk)?, not_before: time("nbf"), expires: time("exp") })
    }
}

/// The JWK for a key set. `purpose` is `sig` or `enc`.
pub fn published(key: &PublicKey, purpose: &str) -> Value {
    let mut jwk = key.to_jwk();
    jwk["kid"] = key.thumbprint().into();
    jwk["use"] = purpose.into();
    jwk["alg"] = if purpose == "enc" { "ECDH-ES" } else { key.algorithm() }.into();
    jwk
}
