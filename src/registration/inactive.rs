//! A_23092 to A_23094: the daily check for domains whose organisation is inactive, and their removal.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use prometheus_client::metrics::gauge::Gauge;

use crate::clock::{Clock, DAY};
use crate::directory::Vzd;
use crate::store::Store;
use crate::telemetry::events::Events;

const GRACE: Duration = DAY.saturating_mul(30);

pub struct InactiveDomains {
    pub vzd: Arc<Vzd>,
    pub store: Store,
    pub clock: Clock,
    pub events: Events,
    pub dry_run: bool,
    pub count: Gauge,
}

impl InactiveDomains {
    pub async fn run(self) {
        self.count.set(self.store.inactive_domains().await.map_or(0, |known| known.len() as i64));
        self.store.run_every("federation-check", DAY, &self.clock, async || self.check().await).await;
    }

    /// A failed check changes nothing: only the directory's word of today removes a domain.
    pub async fn check(&self) -> anyhow::Result<()> {
        let inactive: Vec<_> = self.vzd.inactive_domains().await?.into_iter().map(|entry| entry.domain).collect();
        let (known, now) = (self.store.inactive_domains().await?, self.clock.now());
        self.count.set(inactive.len() as i64);
        for domain in known.keys().filter(|domain| !inactive.contains(domain)) {
            self.store.clear_inactive(domain).await?;
            self.events.resolve("domain-active", &format!("{domain} is no longer reported as inactive"), now).await;
        }
        let mut outcome = Ok(());
        for domain in &inactive {
            match known.get(domain) {
                Some(since) if now.since(*since) > GRACE => outcome = self.remove(domain).await.and(outcome),
                Some(_) => {}
                None => {
                    self.store.mark_inactive(domain, now).await?;
                    let message =
                        format!("the organisation of {domain} is inactive; tell it that the domain goes in 30 days");
                    self.events.raise("domain-inactive", &message, now).await;
                }
            }
        }
        outcome
    }

    async fn remove(&self, domain: &str) -> anyhow::Result<()> {
        let reason = "its organisation has been inactive for more than 30 days";
        if self.dry_run {
            self.events
                .raise("domain-removal-due", &format!("dry run: would remove {domain}: {reason}"), self.clock.now())
                .await;
            return Ok(());
        }
        self.vzd.remove_domain(domain).await.with_context(|| format!("cannot remove {domain}"))?;
        self.count.dec();
        self.events.raise("domain-removed", &format!("removed {domain}: {reason}"), self.clock.now()).await;
        self.store.clear_inactive(domain).await
    }
}
