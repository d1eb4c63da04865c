//! Which host a domain delegates to, by `/.well-known/matrix/server`.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use http::header::LOCATION;
use moka::future::Cache;
use url::Url;

use crate::clock::{Clock, HOUR};
use crate::http::client::{Client, Reply};
use crate::matrix::names::ServerName;
use crate::store::{Delegation, Store};

pub const WELL_KNOWN: &str = "/.well-known/matrix/server";
/// The longest that Synapse trusts an answer. Past it, we ask again before we rely on ours.
const MAX_AGE: Duration = HOUR.saturating_mul(48);
const MAX_REDIRECTS: usize = 5;
const CACHED_NAMES: u64 = 10_000;
/// Bounds how long another replica's change goes unseen, and how often a wrong host makes us ask a domain.
const CACHED_FOR: Duration = Duration::from_secs(10);

pub struct Delegations {
    client: Client,
    store: Store,
    clock: Clock,
    by_host: Cache<String, Arc<[Delegation]>>,
    /// Keeps federation going while the database is down.
    last_read: Cache<String, Arc<[Delegation]>>,
    recently_asked: Cache<ServerName, bool>,
}

impl Delegations {
    pub fn new(client: Client, store: Store, clock: Clock) -> Self {
        let by_host = Cache::builder().max_capacity(CACHED_NAMES).time_to_live(CACHED_FOR).build();
        let recently_asked = Cache::builder().max_capacity(CACHED_NAMES).time_to_live(CACHED_FOR).build();
        let last_read = Cache::builder().max_capacity(CACHED_NAMES).time_to_live(MAX_AGE).build();
        Self { client, store, clock, by_host, last_read, recently_asked }
    }

    /// Whether `domain` delegates to this host. If we do not know that it does, we ask it.
    pub async fn delegates(&self, domain: &ServerName, host: &str, port: u16) -> anyhow::Result<bool> {
        let stored = async || {
            Ok::<_, anyhow::Error>(self.leading_to(host, port).await?.into_iter().find(|d| d.domain == *domain))
        };
        if stored().await?.is_some_and(|delegation| self.clock.now().since(delegation.learned) < MAX_AGE) {
            return Ok(true);
        }
        // A name with a port does not delegate.
        if domain.port().is_none() {
            self.recently_asked.get_with_by_ref(domain, async { self.discover(domain).await.is_ok() }).await;
        }
        // If the domain did not answer, its last word stands, as it does for the homeserver.
        Ok(stored().await?.is_some())
    }

    /// The delegations to this host that we have seen.
    pub async fn leading_to(&self, host: &str, port: u16) -> anyhow::Result<Vec<Delegation>> {
        let read = async {
            let all: Arc<[Delegation]> = match self.store.delegations_to(host).await {
                Ok(all) => all.into(),
                Err(error) => return self.last_read.get(host).await.ok_or(error),
            };
            self.last_read.insert(host.to_owned(), all.clone()).await;
            Ok(all)
        };
        let all = self.by_host.try_get_with_by_ref(host, read).await.map_err(|error| anyhow::anyhow!("{error:#}"))?;
        Ok(all.iter().filter(|delegation| delegation.delegate.covers(host, port)).cloned().collect())
    }

    /// Fetches the domain's document, following redirects, and notes what it says.
    pub async fn discover(&self, domain: &ServerName) -> anyhow::Result<Reply> {
        let reply = fetch_document(&self.client, domain).await?;
        let document: serde_json::Value = serde_json::from_slice(reply.body()).unwrap_or_default();
        match document["m.server"].as_str().and_then(ServerName::parse).filter(|_| reply.status().is_success()) {
            Some(delegate) => {
                self.store
                    .put_delegation(&Delegation { domain: domain.clone(), delegate, learned: self.clock.now() })
                    .await?;
            }
            None if reply.status().is_server_error() || reply.status() == http::StatusCode::TOO_MANY_REQUESTS => {
                return Ok(reply);
            }
            None => self.store.delete_delegation(domain).await?,
        }
        self.by_host.invalidate_all();
        Ok(reply)
    }
}

pub async fn fetch_document(client: &Client, domain: &ServerName) -> anyhow::Result<Reply> {
    let mut url = Url::parse(&format!("https://{domain}{WELL_KNOWN}"))?;
    for _ in 0..=MAX_REDIRECTS {
        let reply = client.get(url.as_str()).limit(64 * 1024).send().await?;
        let Some(location) = reply.headers().get(LOCATION).filter(|_| reply.status().is_redirection()) else {
            return Ok(reply);
        };
        url = url.join(location.to_str()?).context("it redirects to no valid URL")?;
        ensure!(url.scheme() == "https", "it redirects away from https");
    }
    anyhow::bail!("it redirects more than {MAX_REDIRECTS} times")
}
