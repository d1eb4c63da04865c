//! Getting a list, deciding whether it replaces the one in force, and raising the alarm when none comes.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Context;
use bytes::Bytes;

use super::keeper::Held;
use super::{Federation, List};
use crate::clock::{DAY, MINUTE, Timestamp};
use crate::store::StoredList;
use crate::ti::directory::Occasion;
use crate::ti::trust::{Rejection, Signer, Verifier};

const RETRIES: u32 = 3;
const DURING_AN_OUTAGE: Duration = MINUTE.saturating_mul(5);
/// How soon a replica takes over what another has fetched.
const SHARE_INTERVAL: Duration = Duration::from_secs(5);
pub const ROOTS_INTERVAL: Duration = DAY.saturating_mul(7);

impl Federation {
    /// Keeps the list and the roots current, for as long as the process lives.
    pub async fn maintain(self: Arc<Self>) {
        let lists = async {
            loop {
                let is_healthy = self.refresh_with_retries().await;
                tokio::time::sleep(if is_healthy {
                    self.timing.refresh
                } else {
                    self.timing.refresh.min(DURING_AN_OUTAGE)
                })
                .await;
            }
        };
        let replicas = async {
            loop {
                tokio::time::sleep(SHARE_INTERVAL).await;
                let _turn = self.one_refresh.lock().await;
                let _logged = self.adopt_stored().await;
            }
        };
        let update_roots = async || self.verifier.update_roots(self.clock.now()).await;
        let roots = async {
            if self.verifier.has_roots_url() {
                self.store.run_every("ti-roots", ROOTS_INTERVAL, &self.clock, update_roots).await;
            }
        };
        tokio::join!(lists, replicas, roots);
    }

    /// FD 5.1.1.1.6: after three failed retries the source counts as unhealthy, and an incident is raised.
    pub(super) async fn refresh_with_retries(&self) -> bool {
        let mut outcome = self.refresh(Occasion::Schedule).await;
        self.first_attempt.cancel();
        for retry in 0..RETRIES {
            if outcome.is_err() {
                tokio::time::sleep((self.timing.back_off * (1 << retry)).min(self.timing.refresh)).await;
                outcome = self.refresh(Occasion::Schedule).await;
            }
        }
        let Err(error) = outcome else { return true };
        if !self.in_incident.swap(true, Relaxed) {
            self.metrics.incidents.inc();
            let left = self.held().and_then(|held| self.timing.max_age.checked_sub(self.age(&held)));
            let outlook = match left.map(|left| humantime::format_duration(Duration::from_secs(left.as_secs()))) {
                Some(left) => format!("The last good one stays in force for {left}"),
                None => "Federation is stopped until one arrives".into(),
            };
            let message = format!("incident: the federation list cannot be refreshed: {error:#}. {outlook}");
            self.events.raise("federation-list-unavailable", &message, self.clock.now()).await;
        }
        false
    }

    /// One attempt. Any failure leaves the list in force as it is, unless its signer turns out revoked.
    pub(super) async fn refresh(&self, occasion: Occasion) -> anyhow::Result<()> {
        let outcome = {
            let _turn = self.one_refresh.lock().await;
            if occasion == Occasion::Schedule {
                let _logged = self.verifier.load().await;
            }
            let _logged = self.adopt_stored().await;
            self.fetch(occasion).await
        };
        self.fetches().last = Some(self.clock.now());
        match &outcome {
            Ok(()) => self.metrics.list_refreshed("ok"),
            Err(error) => {
                self.metrics.list_refreshed(if error.is::<Rejection>() { "rejected" } else { "failed" });
                tracing::warn!("{error:#}");
            }
        }
        outcome?;
        if occasion == Occasion::Schedule {
            self.fetches().for_miss.take_if(|(_, ended)| ended.has_changed().is_err());
        }
        if self.in_incident.swap(false, Relaxed) {
            let (events, now) = (self.events.clone(), self.clock.now());
            tokio::spawn(async move {
                events.inform("federation-list-restored", "the federation list is current again", now).await
            });
        }
        Ok(())
    }

    async fn fetch(&self, occasion: Occasion) -> anyhow::Result<()> {
        // A source's "not modified" may confirm a list only while its signer is still good.
        let confirmable = match self.held() {
            Some(held) => self.recheck(&held, occasion).await.then_some(held),
            None => None,
        };
        let fetched = self.source.fetch_list(confirmable.as_ref().map(|held| held.list.version), occasion).await?;
        let confirmed = fetched.age.map(|age| self.clock.now().minus(age));
        match (fetched.jws, confirmable) {
            (Some(jws), Some(held)) if jws == held.stored.jws => self.confirm(&held, confirmed).await,
            (Some(jws), _) => self.accept(jws, confirmed).await.context("refused a federation list")?,
            (None, Some(held)) => self.confirm(&held, confirmed).await,
            (None, None) => anyhow::bail!("{} sent no list, although we asked for one", self.source.name()),
        }
        Ok(())
    }

    /// A miss has a request waiting, so it leaves OCSP to the schedule.
    async fn recheck(&self, held: &Held, occasion: Occasion) -> bool {
        let verdict = match occasion {
            Occasion::Schedule => self.verifier.check(&held.signer, self.clock.now()).await,
            Occasion::Miss => self.verifier.check_offline(&held.signer, self.clock.now()).map(drop),
        };
        if verdict == Err(Rejection::Revoked) {
            // Its version goes too: whoever stole the key may have signed one that no honest list will ever pass.
            self.held.store(None);
            let _logged = self.store.delete_list(held.list.version).await;
            tracing::error!(version = held.list.version, "withdrew the federation list: its signer is revoked");
        }
        verdict.is_ok()
    }

    async fn accept(&self, jws: Bytes, confirmed: Option<Timestamp>) -> Result<(), Rejection> {
        let now = self.clock.now();
        let (list, signer) = List::verify(jws.clone(), &self.verifier, now).await?;
        let confirmed = match self.held().map(|held| (held.list.version, held.stored.confirmed)) {
            Some((held, _)) if list.version < held => return Err(Rejection::Rollback { offered: list.version, held }),
            Some((held, before)) if list.version == held => confirmed.map_or(before, |confirmed| confirmed.max(before)),
            _ => confirmed.unwrap_or(now),
        };
        let stored = StoredList { version: list.version, jws, verified: now, confirmed };
        self.install(list, signer, stored.clone());
        let _logged = self.store.put_list(&stored).await;
        Ok(())
    }

    async fn confirm(&self, held: &Held, confirmed: Option<Timestamp>) {
        let stored = self.set_confirmed(held, confirmed.unwrap_or(held.stored.confirmed));
        // Not there if the database was down when the list came.
        if let Ok(false) = self.store.confirm_list(stored.version, stored.confirmed).await {
            let _logged = self.store.put_list(&stored).await;
        }
    }

    fn set_confirmed(&self, held: &Held, confirmed: Timestamp) -> StoredList {
        let stored = StoredList { confirmed: confirmed.max(held.stored.confirmed), ..held.stored.clone() };
        self.held.store(Some(Arc::new(Held { stored: stored.clone(), ..held.clone() })));
        stored
    }

    /// Takes the stored list, from before a restart or from another replica, if it is ahead of ours.
    pub async fn adopt_stored(&self) -> anyhow::Result<()> {
        let Some((version, confirmed)) = self.store.list_state().await? else { return Ok(()) };
        match self.held() {
            Some(held) if version < held.list.version => return Ok(()),
            Some(held) if version == held.list.version => return Ok(_ = self.set_confirmed(&held, confirmed)),
            _ => {}
        }
        let Some(stored) = self.store.list().await? else { return Ok(()) };
        self.verifier.load().await?;
        let verifying = async {
            let (payload, signer) = Verifier::open(stored.jws.clone()).await?;
            self.verifier.check_offline(&signer, stored.verified)?;
            Ok::<_, Rejection>((List::parse_aside(payload).await?, signer))
        };
        match verifying.await {
            Ok((list, signer)) if list.version == stored.version => self.install(list, signer, stored),
            // As after a move from the test environment to production, whose versions count on their own.
            failed => {
                let reason =
                    failed.err().map_or("its version is not the stored one".into(), |rejection| rejection.to_string());
                tracing::warn!(version, "dropped the stored federation list: {reason}");
                self.store.delete_list(stored.version).await?;
            }
        }
        Ok(())
    }

    fn install(&self, list: List, signer: Signer, stored: StoredList) {
        tracing::info!(
            version = list.version,
            domains = list.entries,
            skipped = list.skipped,
            "loaded a federation list"
        );
        self.metrics.certificate_in_use("list-signer", crate::pki::expiry(&signer.certificate));
        let replaced = self.held.swap(Some(Arc::new(Held { list: Arc::new(list), stored, signer })));
        // Freeing 100,000 names would stall this thread's requests.
        tokio::task::spawn_blocking(|| drop(replaced));
    }
}
