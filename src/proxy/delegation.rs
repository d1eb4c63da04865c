//! Which host a domain delegates to, by `/.well-known/matrix/server`.

use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use moka::future::Cache;
use tokio::time::timeout;

use crate::clock::{Clock, HOUR, Timestamp};
use crate::http::client::well_known::{BadRedirect, WELL_KNOWN, delegate_in, fetch_document};
use crate::http::client::{Client, Reply};
use crate::matrix::names::ServerName;
use crate::store::{Delegation, Store};
use crate::telemetry::logs::warn_throttled;

/// The longest that Synapse trusts an answer. Past it, we ask again before we rely on ours.
const MAX_AGE: Duration = HOUR.saturating_mul(48);
const CACHED_NAMES: u64 = 10_000;
/// Bounds how long another replica's change goes unseen, and how often a wrong host makes us ask a domain.
const CACHED_FOR: Duration = Duration::from_secs(10);

/// The database is not waited for any longer, as federation can go on without it.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct Delegations {
    client: Client,
    store: Store,
    clock: Clock,
    /// `None` if the database has never told us.
    stored: Cache<String, Option<Arc<[Delegation]>>>,
    /// Keeps federation going while the database is down.
    last_read: Cache<String, Arc<[Delegation]>>,
    /// What domains have said, and when, that the database has not taken. `None` ends a delegation.
    unsaved: Cache<ServerName, (Option<ServerName>, Timestamp)>,
    recently_asked: Cache<ServerName, bool>,
}

fn cache<K: Eq + Hash + Send + Sync + 'static, V: Clone + Send + Sync + 'static>(kept_for: Duration) -> Cache<K, V> {
    Cache::builder().max_capacity(CACHED_NAMES).time_to_live(kept_for).build()
}

impl Delegations {
    pub fn new(client: Client, store: Store, clock: Clock) -> Self {
        let (stored, recently_asked) = (cache(CACHED_FOR), cache(CACHED_FOR));
        Self { client, store, clock, stored, last_read: cache(MAX_AGE), unsaved: cache(MAX_AGE), recently_asked }
    }

    /// Whether `domain` delegates to this host. If we do not know that it does, we ask it.
    pub async fn delegates(&self, domain: &ServerName, host: &str, port: u16) -> anyhow::Result<bool> {
        let known = async || {
            Ok::<_, anyhow::Error>(self.leading_to(host, port).await?.into_iter().find(|d| d.domain == *domain))
        };
        if matches!(known().await, Ok(Some(delegation)) if self.clock.now().since(delegation.learned) < MAX_AGE) {
            return Ok(true);
        }
        // A name with a port does not delegate.
        if domain.port().is_none() {
            self.recently_asked.get_with_by_ref(domain, async { self.discover(domain).await.is_ok() }).await;
        }
        // If the domain did not answer, its last word stands, as it does for the homeserver.
        Ok(known().await?.is_some())
    }

    /// The delegations to this host that we have seen.
    pub async fn leading_to(&self, host: &str, port: u16) -> anyhow::Result<Vec<Delegation>> {
        let stored = self.stored.get_with_by_ref(host, self.read(host)).await;
        let mut all = stored.as_deref().unwrap_or_default().to_vec();
        for (domain, (delegate, learned)) in &self.unsaved {
            all.retain(|older| older.domain != *domain || older.learned > learned);
            all.extend(delegate.map(|delegate| Delegation { domain: (*domain).clone(), delegate, learned }));
        }
        all.retain(|delegation| delegation.delegate.covers(host, port));
        ensure!(stored.is_some() || !all.is_empty(), "the database does not answer");
        Ok(all)
    }

    async fn read(&self, host: &str) -> Option<Arc<[Delegation]>> {
        if let Ok(Ok(all)) = timeout(PATIENCE, self.store.delegations_to(host)).await {
            self.last_read.insert(host.to_owned(), all.into()).await;
        }
        self.last_read.get(host).await
    }

    /// Fetches the domain's document, following redirects, and notes what it says.
    pub async fn discover(&self, domain: &ServerName) -> anyhow::Result<Reply> {
        let reply = fetch_document(&self.client, domain).await.inspect_err(|error| {
            if let Some(cause) = error.downcast_ref::<BadRedirect>() {
                warn_throttled!("refused a peer's {WELL_KNOWN}: {cause}");
            }
        })?;

        if !reply.status().is_server_error() && reply.status() != http::StatusCode::TOO_MANY_REQUESTS {
            self.note(domain, delegate_in(&reply)).await;
        }
        Ok(reply)
    }

    async fn note(&self, domain: &ServerName, delegate: Option<ServerName>) {
        let learned = self.clock.now();
        let saving = async {
            match delegate.clone() {
                Some(delegate) => {
                    self.store.put_delegation(&Delegation { domain: domain.clone(), delegate, learned }).await
                }
                None => self.store.delete_delegation(domain).await,
            }
        };
        if let Ok(Ok(())) = timeout(PATIENCE, saving).await {
            self.stored.invalidate_all();
            self.unsaved.invalidate(domain).await;
        } else {
            self.unsaved.insert(domain.clone(), (delegate, learned)).await;
        }
    }
}
