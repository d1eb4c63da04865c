//! Keeps the provider's chain of trust: in memory, in the database, and refreshed before it expires.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use arc_swap::ArcSwapOption;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use crate::clock::{Clock, HOUR, MINUTE};
use crate::store::Store;
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::Metrics;
use crate::ti::openid::{Anchor, Documents, Links, Provider, Walk};

/// Strangers can start logins, so they must not set the pace of our calls to the master.
const MIN_PAUSE: Duration = Duration::from_secs(1);

/// The master and the provider, and the way to them.
pub struct Parties {
    pub anchor: Anchor,
    pub provider: String,
    pub links: Links,
}

impl Parties {
    pub fn walk<'a>(&'a self, documents: &'a mut Documents, clock: &'a Clock) -> Walk<'a> {
        Walk { anchor: &self.anchor, links: Some(&self.links), documents, clock, setbacks: Vec::new() }
    }
}

pub struct Trust {
    pub parties: Parties,
    provider: ArcSwapOption<Provider>,
    walked: Mutex<Walked>,
    store: Store,
    clock: Clock,
    expiry: Gauge,
    failures: Counter,
}

/// What the last walk left.
struct Walked {
    documents: Documents,
    began: Option<Instant>,
    trouble: Option<String>,
}

impl Trust {
    /// Asks nobody but the database.
    pub async fn open(parties: Parties, store: Store, clock: Clock, metrics: &Metrics) -> anyhow::Result<Self> {
        let stored = store.login_chain(&parties.provider).await?;
        let mut documents = stored.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
        let provider = Walk { links: None, ..parties.walk(&mut documents, &clock) }.provider(&parties.provider).await;
        let trust = Self {
            parties,
            provider: ArcSwapOption::empty(),
            walked: Mutex::new(Walked { documents, began: None, trouble: None }),
            store,
            clock,
            expiry: metrics.add("login_trust_expiry_timestamp_seconds", "When the provider's chain of trust expires"),
            failures: metrics.add("login_trust_failures", "Refreshes that did not get the whole chain of trust"),
        };
        trust.hold(provider.ok());
        Ok(trust)
    }

    pub async fn provider(&self) -> anyhow::Result<Arc<Provider>> {
        match self.valid() {
            Some(provider) => Ok(provider),
            None => self.refreshed().await,
        }
    }

    /// The provider after a walk that began later than this call. Callers who wait together share one.
    pub async fn refreshed(&self) -> anyhow::Result<Arc<Provider>> {
        let asked = Instant::now();
        let mut walked = self.walked.lock().await;
        if walked.began.is_none_or(|began| began <= asked) {
            sleep_until(walked.began.map_or(asked, |began| began + MIN_PAUSE)).await;
            self.walk(&mut walked).await;
        }
        self.valid().ok_or_else(|| anyhow!("{}", walked.trouble.as_deref().unwrap_or("the statements have expired")))
    }

    pub async fn maintain(&self) {
        loop {
            let left = self.refreshed().await.map(|provider| provider.expires.since(self.clock.now()));
            let longest = if self.walked.lock().await.trouble.is_some() { MINUTE } else { HOUR };
            sleep(left.map_or(longest, |left| longest.min(left / 2))).await;
        }
    }

    async fn walk(&self, walked: &mut Walked) {
        // It stays so if the browser that waits for this walk hangs up.
        (walked.began, walked.trouble) = (Some(Instant::now()), Some("the last refresh was cut short".into()));
        let mut walk = self.parties.walk(&mut walked.documents, &self.clock);
        let provider = walk.provider(&self.parties.provider).await;
        walked.trouble = provider.as_ref().err().or(walk.setbacks.first()).map(|error| format!("{error:#}"));
        if let Some(trouble) = &walked.trouble {
            self.failures.inc();
            let effect = if provider.is_ok() { "go on with an earlier copy" } else { "are refused" };
            warn_throttled!("cannot refresh the chain of trust, so insured persons' logins {effect}: {trouble}");
        }
        self.hold(provider.ok());
        if let Ok(json) = serde_json::to_string(&walked.documents) {
            let _logged = self.store.put_login_chain(&self.parties.provider, &json).await;
        }
    }

    fn hold(&self, provider: Option<Provider>) {
        self.expiry.set(provider.as_ref().map_or(0, |provider| provider.expires.seconds()));
        self.provider.store(provider.map(Arc::new));
    }

    fn valid(&self) -> Option<Arc<Provider>> {
        self.provider.load_full().filter(|provider| self.clock.now() < provider.expires)
    }
}
