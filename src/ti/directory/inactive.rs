//! A_23092 to A_23094: the daily check for domains whose organisation is inactive, and their removal.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use prometheus_client::metrics::gauge::Gauge;

use crate::clock::{Clock, DAY};
use crate::matrix::names::ServerName;
use crate::store::Store;
use crate::telemetry::events::Events;
use crate::ti::directory::Vzd;
use crate::ti::directory::domains::Domain;

pub const GRACE: Duration = DAY.saturating_mul(30);

pub enum Remit {
    Remove,
    /// Reports what it would remove.
    DryRun,
    /// A lone proxy, which looks at its own domain and removes nothing.
    Report(ServerName),
}

pub struct InactiveDomains {
    pub vzd: Arc<Vzd>,
    pub store: Store,
    pub clock: Clock,
    pub events: Events,
    pub remit: Remit,
    pub count: Gauge,
}

impl InactiveDomains {
    pub async fn run(self) {
        self.count.set(self.store.inactive_domains().await.map_or(0, |known| known.len() as i64));
        self.store.run_every("federation-check", DAY, &self.clock, async || self.check().await).await;
    }

    /// A failed check changes nothing: only the directory's word of today removes a domain.
    pub async fn check(&self) -> anyhow::Result<()> {
        let mut inactive = self.vzd.inactive_domains().await?;
        if let Remit::Report(own) = &self.remit {
            inactive.retain(|entry| own.is(&entry.domain));
        }
        let (known, now) = (self.store.inactive_domains().await?, self.clock.now());
        self.count.set(inactive.len() as i64);
        for domain in known.keys().filter(|domain| inactive.iter().all(|entry| entry.domain != **domain)) {
            self.store.clear_inactive(domain).await?;
            self.events.inform("domain-active", &format!("{domain} is no longer reported as inactive"), now).await;
        }
        let mut outcome = Ok(());
        for entry @ Domain { domain, .. } in &inactive {
            match known.get(domain) {
                Some(since) if now.since(*since) > GRACE => outcome = self.remove(entry).await.and(outcome),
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

    async fn remove(&self, Domain { domain, telematik_id, .. }: &Domain) -> anyhow::Result<()> {
        let reason = "its organisation has been inactive for more than 30 days";
        let due = match self.remit {
            Remit::Remove => None,
            Remit::DryRun => Some(format!("dry run: would remove {domain}: {reason}")),
            Remit::Report(_) => Some(format!("take {domain} out with `tim-proxy domain remove`: {reason}")),
        };
        if let Some(message) = due {
            self.events.raise("domain-removal-due", &message, self.clock.now()).await;
            return Ok(());
        }
        self.vzd.remove_domain(domain).await.with_context(|| format!("cannot remove {domain}"))?;
        self.store.suspend(&domain.to_ascii_lowercase(), telematik_id).await?;
        self.count.dec();
        self.events.raise("domain-removed", &format!("removed {domain}: {reason}"), self.clock.now()).await;
        self.store.clear_inactive(domain).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::HOUR;
    use crate::sandbox::directory::{CLIENT_ID, Sandbox, TOKEN_PATH};
    use crate::testing::{client, serve, store_in};
    use crate::ti::directory::Credentials;

    /// Whether the domain outlasts these checks, each given as the hours before it and what the directory says.
    async fn survives(remit: Remit, checks: &[(u32, &str)]) -> bool {
        let (folder, (clock, pass)) = (tempfile::tempdir().unwrap(), Clock::manual());
        let domains = ["a.test", "b.test"].map(|name| serde_json::json!({ "domain": name, "telematikID": name }));
        let domains: Vec<Domain> = serde_json::from_value(domains.into()).unwrap();
        let sandbox = Sandbox::open(folder.path(), domains, clock.clone()).unwrap();
        let url = serve(sandbox.clone().routes());
        let token_url = format!("{url}{TOKEN_PATH}").parse().unwrap();
        let credentials = Credentials {
            token_url,
            client_id: CLIENT_ID.into(),
            client_secret: sandbox.client_secret.as_str().into(),
        };
        let vzd = Arc::new(Vzd::new(url.parse().unwrap(), credentials, client(), clock.clone()));
        let (store, events) = (store_in(&folder).await, Events { webhook: None, service: String::new() });
        let job = InactiveDomains { vzd, store, clock, events, remit, count: Gauge::default() };
        for (hours, state) in checks {
            pass(*hours * HOUR);
            let inactive = (*state != "active").then(|| "a.test".to_owned()).into_iter().collect();
            sandbox.change(|records| (records.inactive, records.is_down) = (inactive, *state == "down")).unwrap();
            assert_eq!(job.check().await.is_err(), *state == "down");
        }
        let left = sandbox.change(|records| records.domains.clone()).unwrap();
        assert!(left.contains_key("b.test"));
        left.contains_key("a.test")
    }

    #[tokio::test(flavor = "local")]
    async fn a_domain_goes_after_more_than_30_inactive_days() {
        assert!(survives(Remit::Remove, &[(0, "inactive"), (720, "inactive")]).await);
        assert!(!survives(Remit::Remove, &[(0, "inactive"), (360, "down"), (361, "inactive")]).await);
    }

    #[tokio::test(flavor = "local")]
    async fn a_dry_run_a_failed_check_or_an_active_day_keeps_it() {
        for remit in [Remit::DryRun, Remit::Report("a.test".parse().unwrap())] {
            assert!(survives(remit, &[(0, "inactive"), (1000, "inactive")]).await);
        }
        assert!(survives(Remit::Remove, &[(0, "inactive"), (1000, "down")]).await);
        assert!(
            survives(Remit::Remove, &[(0, "inactive"), (500, "active"), (24, "inactive"), (500, "inactive")]).await
        );
    }
}
