//! Our three keys in the federation, and how each gives way to its successor without an outage.

mod ring;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

pub use self::ring::{Key, Ring, State};
use crate::clock::{Clock, DAY, HOUR, Timestamp};
use crate::pki::{self, P256, Purpose, Request};
use crate::store::Store;
use crate::store::login::{StoredKey, Takeover};

/// By then every provider has dropped what it cached, as statements in the federation last a day at most.
const SETTLED: Duration = HOUR.saturating_mul(25);
const CERTIFICATE_LIFETIME: Duration = DAY.saturating_mul(398);
pub const RENEWAL_AGE: Duration = DAY.saturating_mul(365);

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Kind {
    /// Signs our entity statement. The master must know it
    Statement,
    /// Our client certificate at the provider
    Tls,
    /// Decrypts ID tokens
    Decryption,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Statement, Self::Tls, Self::Decryption];

    pub fn name(self) -> &'static str {
        match self {
            Self::Statement => "statement",
            Self::Tls => "tls",
            Self::Decryption => "decryption",
        }
    }

    /// When a successor that is made `now` takes over.
    fn takeover(self, now: Timestamp) -> Option<Takeover> {
        match self {
            Self::Statement => None,
            Self::Tls => Some(once_settled(now)),
            // The provider chooses when to change, so we keep the old key at hand.
            Self::Decryption => Some(Takeover { used_from: now, predecessors_end: now.plus(SETTLED) }),
        }
    }
}

/// The hour of overlap is for replicas whose clocks differ.
fn once_settled(now: Timestamp) -> Takeover {
    Takeover { used_from: now.plus(SETTLED), predecessors_end: now.plus(SETTLED + HOUR) }
}

/// Backdated, so that it holds on a replica whose clock lags.
fn at_once(now: Timestamp) -> Takeover {
    Takeover { used_from: now.minus(HOUR), predecessors_end: now.minus(HOUR) }
}

pub struct Keys {
    store: Store,
    clock: Clock,
    held: Mutex<Held>,
}

struct Held {
    rows: Vec<StoredKey>,
    ring: Arc<Ring>,
    read_at: Instant,
}

impl Keys {
    /// Makes the keys that are missing.
    pub async fn open(store: Store, clock: Clock) -> anyhow::Result<Self> {
        let (rows, now) = (store.login_keys().await?, clock.now());
        for kind in Kind::ALL.into_iter().filter(|kind| rows.iter().all(|row| row.kind != kind.name())) {
            store.add_login_key(&generate(kind, 1, Some(at_once(now)), now)?).await?;
        }
        let rows = store.login_keys().await?;
        let held = Held { ring: Arc::new(Ring::read(&rows)?), rows, read_at: Instant::now() };
        Ok(Self { store, clock, held: Mutex::new(held) })
    }

    /// As the database has them now.
    pub async fn fresh(&self) -> anyhow::Result<Arc<Ring>> {
        let mut held = self.held.lock().await;
        self.read(&mut held).await.map(|()| held.ring.clone())
    }

    /// At most a second old, or the last that we saw while the database is down. Strangers can cause this call.
    pub async fn recent(&self) -> Arc<Ring> {
        let mut held = self.held.lock().await;
        if held.read_at.elapsed() > Duration::from_secs(1) {
            let _logged = self.read(&mut held).await;
        }
        held.ring.clone()
    }

    async fn read(&self, held: &mut Held) -> anyhow::Result<()> {
        let rows = self.store.login_keys().await;
        held.read_at = Instant::now();
        let rows = rows?;
        if rows != held.rows {
            (held.ring, held.rows) = (Arc::new(Ring::read(&rows)?), rows);
        }
        Ok(())
    }

    /// Adds a successor. The newest key takes over when its time comes, so one that still waits never does.
    pub async fn renew(&self, kind: Kind) -> anyhow::Result<()> {
        self.succeed(self.fresh().await?.newest(kind)?).await
    }

    async fn succeed(&self, key: &Key) -> anyhow::Result<()> {
        let now = self.clock.now();
        self.store.add_login_key(&generate(key.kind, key.generation + 1, key.kind.takeover(now), now)?).await
    }

    /// Uses `key` from now on, and withdraws its predecessors.
    pub async fn switch_to(&self, key: &Key) -> anyhow::Result<()> {
        self.store.hasten_login_key(key.kind.name(), key.generation, at_once(self.clock.now())).await
    }

    /// The master has begun to vouch for this statement key.
    pub async fn note_registered(&self, key: &Key) -> anyhow::Result<()> {
        self.store.hasten_login_key(key.kind.name(), key.generation, once_settled(self.clock.now())).await
    }

    /// Renews the two keys that need nothing of the master.
    pub async fn renew_aged(&self) -> anyhow::Result<()> {
        let (ring, now) = (self.fresh().await?, self.clock.now());
        for kind in [Kind::Tls, Kind::Decryption] {
            let newest = ring.newest(kind)?;
            if now.since(newest.created) >= RENEWAL_AGE {
                self.succeed(newest).await?;
                tracing::info!(key = kind.name(), "renewed a login key");
            }
        }
        Ok(())
    }
}

fn generate(kind: Kind, generation: i64, takeover: Option<Takeover>, now: Timestamp) -> anyhow::Result<StoredKey> {
    let key = pki::new_key(P256)?;
    let mut pem = key.private_key_to_pem_pkcs8()?;
    if kind == Kind::Tls {
        // A provider may look its trusted certificates up by name.
        let name = &format!("tim-proxy login {}", pki::hex(&pki::random::<4>()?));
        let request = Request { name, purpose: Purpose::Client, key, now, lifetime: CERTIFICATE_LIFETIME };
        pem.extend(request.issue(None)?.certificate.to_pem()?);
    }
    Ok(StoredKey { kind: kind.name().into(), generation, pem: String::from_utf8(pem)?, created: now, takeover })
}
