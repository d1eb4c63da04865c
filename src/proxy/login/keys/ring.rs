//! The stored keys, and which of them counts at a given time.

use std::sync::Arc;

use anyhow::Context;
use openssl::pkey::PKey;
use openssl::x509::X509;
use rustls::sign::CertifiedKey;
use serde_json::Value;

use super::Kind;
use crate::clock::Timestamp;
use crate::http::client::tls;
use crate::pki::{self, Identity};
use crate::store::login::{StoredKey, Takeover};
use crate::ti::jose::{PrivateKey, jws};
use crate::ti::openid::published;

/// Oldest first.
pub struct Ring(Vec<Key>);

pub struct Key {
    pub kind: Kind,
    pub private: PrivateKey,
    pub created: Timestamp,
    /// Only a TLS key has these.
    pub expires: Option<Timestamp>,
    pub certified: Option<Arc<CertifiedKey>>,
    pub(super) generation: i64,
    takeover: Option<Takeover>,
    jwk: Value,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    AwaitsRegistration,
    UsedFrom(Timestamp),
    InUse,
    KeptUntil(Timestamp),
    Withdrawn,
}

impl Ring {
    pub fn read(rows: &[StoredKey]) -> anyhow::Result<Self> {
        rows.iter().map(Key::read).collect::<Result<_, _>>().map(Self).context("a stored login key is unreadable")
    }

    fn of(&self, kind: Kind) -> impl DoubleEndedIterator<Item = &Key> {
        self.0.iter().filter(move |key| key.kind == kind)
    }

    pub fn newest(&self, kind: Kind) -> anyhow::Result<&Key> {
        self.of(kind).next_back().with_context(|| format!("there is no {} key", kind.name()))
    }

    pub fn in_use(&self, kind: Kind, now: Timestamp) -> anyhow::Result<&Key> {
        let due = self.of(kind).rfind(|key| key.takeover.is_some_and(|takeover| takeover.used_from <= now));
        // After a long stop, a certificate that providers may not know yet beats one that has expired.
        due.filter(|key| key.expires.is_none_or(|end| now < end)).map_or_else(|| self.newest(kind), Ok)
    }

    pub fn state(&self, key: &Key, now: Timestamp) -> State {
        let successors = self.of(key.kind).filter(|other| other.generation > key.generation);
        let end = successors.filter_map(|other| Some(other.takeover?.predecessors_end)).min();
        let current = self.in_use(key.kind, now).map_or(0, |current| current.generation);
        match (end, key.takeover) {
            _ if key.generation == current => State::InUse,
            (Some(end), _) if end <= now => State::Withdrawn,
            (Some(end), _) if key.generation < current => State::KeptUntil(end),
            (_, Some(takeover)) => State::UsedFrom(takeover.used_from),
            (_, None) => State::AwaitsRegistration,
        }
    }

    /// Those that are not withdrawn, newest first.
    pub fn live(&self, kind: Kind, now: Timestamp) -> impl Iterator<Item = &Key> {
        self.of(kind).rev().filter(move |key| self.state(key, now) != State::Withdrawn)
    }

    /// The JWKs for our statement. Of the decryption keys it has the current one alone, as a provider may take any.
    pub fn published(&self, kind: Kind, now: Timestamp) -> Vec<Value> {
        let is_shown = |key: &&Key| kind != Kind::Decryption || self.state(key, now) == State::InUse;
        self.live(kind, now).filter(is_shown).map(|key| key.jwk.clone()).collect()
    }
}

impl Key {
    fn read(row: &StoredKey) -> anyhow::Result<Self> {
        let kind = Kind::ALL.into_iter().find(|kind| kind.name() == row.kind).context("its kind is unknown")?;
        let (pem, &StoredKey { generation, created, takeover, .. }) = (row.pem.as_bytes(), row);
        let private = PrivateKey::from_pem(pem)?;
        let jwk = published(private.public(), if kind == Kind::Decryption { "enc" } else { "sig" });
        let mut key = Self { kind, private, created, expires: None, certified: None, generation, takeover, jwk };
        if kind == Kind::Tls {
            let certificate = X509::from_pem(pem)?;
            key.jwk["x5c"] = jws::x5c([&certificate])?;
            key.expires = Some(pki::expiry(&certificate));
            let identity = Identity { certificate, issuers: Vec::new(), key: PKey::private_key_from_pem(pem)? };
            key.certified = Some(Arc::new(tls::certified(&identity)?));
        }
        Ok(key)
    }

    /// Its `kid`.
    pub fn id(&self) -> String {
        self.private.public().thumbprint()
    }
}
