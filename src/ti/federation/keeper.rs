//! The list in force, as requests see it: read without a lock, and looked at again after a miss.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use serde_json::json;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::List;
use crate::clock::{Clock, Timestamp};
use crate::http::api_error::ApiError;
use crate::matrix::error::MatrixError;
use crate::store::{Store, StoredList};
use crate::telemetry::admin::Health;
use crate::telemetry::events::Events;
use crate::telemetry::metrics::Metrics;
use crate::ti::directory::{Occasion, Source};
use crate::ti::trust::{Signer, Verifier};

/// Misses cause one fetch in this time, however many there are.
const MISS_INTERVAL: Duration = Duration::from_secs(10);
/// How long a request waits for that fetch.
const MISS_WAIT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub struct Timing {
    pub refresh: Duration,
    pub max_age: Duration,
    /// The pause before the first retry. Each further one is twice as long.
    pub back_off: Duration,
}

#[derive(Clone)]
pub struct Held {
    pub list: Arc<List>,
    pub stored: StoredList,
    pub(super) signer: Signer,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("there is no federation list within its maximum age")]
pub struct NoUsableList;

impl From<NoUsableList> for MatrixError {
    fn from(_: NoUsableList) -> Self {
        Self::unavailable("The other party could not be contacted: there is no current federation list")
    }
}

#[derive(Default)]
pub(super) struct Fetches {
    pub last: Option<Timestamp>,
    /// When a miss last began a fetch, and a channel that closes when that ends.
    pub for_miss: Option<(Timestamp, watch::Receiver<()>)>,
}

pub struct Federation {
    pub source: Source,
    pub verifier: Verifier,
    /// Cancelled once the first attempt to get a list has ended.
    pub first_attempt: CancellationToken,
    pub(super) timing: Timing,
    pub(super) store: Store,
    pub(super) clock: Clock,
    pub(super) metrics: Arc<Metrics>,
    pub(super) events: Events,
    pub(super) held: ArcSwapOption<Held>,
    pub(super) one_refresh: tokio::sync::Mutex<()>,
    pub(super) in_incident: AtomicBool,
    fetches: Mutex<Fetches>,
}

impl Federation {
    pub fn new(
        source: Source,
        verifier: Verifier,
        timing: Timing,
        store: Store,
        clock: Clock,
        metrics: Arc<Metrics>,
        events: Events,
    ) -> Arc<Self> {
        Arc::new(Self {
            source,
            verifier,
            timing,
            store,
            clock,
            metrics,
            events,
            first_attempt: CancellationToken::new(),
            held: ArcSwapOption::empty(),
            one_refresh: tokio::sync::Mutex::default(),
            in_incident: AtomicBool::new(false),
            fetches: Mutex::default(),
        })
    }

    /// Reads the list if it is within its maximum age.
    pub fn read<T>(&self, look: impl FnOnce(&List) -> T) -> Result<T, NoUsableList> {
        let held = self.held.load();
        held.as_ref()
            .filter(|held| self.age(held) <= self.timing.max_age)
            .map(|held| look(&held.list))
            .ok_or(NoUsableList)
    }

    /// The last good list, however old.
    pub fn held(&self) -> Option<Arc<Held>> {
        self.held.load_full()
    }

    pub fn age(&self, held: &Held) -> Duration {
        self.clock.now().since(held.stored.confirmed)
    }

    /// Stage 1. A listed domain costs one hash look-up and never waits.
    pub async fn is_listed(self: &Arc<Self>, domain: &str) -> Result<bool, NoUsableList> {
        Ok(self.find(|list| list.contains(domain).then_some(())).await?.is_some())
    }

    /// Looks, and after a miss refreshes the list and looks again.
    pub async fn find<T>(self: &Arc<Self>, look: impl Fn(&List) -> Option<T>) -> Result<Option<T>, NoUsableList> {
        if let Ok(Some(found)) = self.read(&look) {
            return Ok(Some(found));
        }
        Box::pin(self.refresh_for_miss()).await;
        self.read(look)
    }

    /// For the registration service, whose proxies each bring their own misses: any recent fetch is enough.
    pub async fn refresh_for_proxy(self: &Arc<Self>, occasion: Occasion) {
        let is_overdue = self.held().is_none_or(|held| self.age(&held) > self.timing.refresh);
        let is_recent = self.fetches().last.is_some_and(|last| self.clock.now().since(last) < MISS_INTERVAL);
        if (occasion == Occasion::Miss || is_overdue) && !is_recent {
            self.refresh_for_miss().await;
        }
    }

    /// We have just changed the directory ourselves.
    pub async fn refresh_after_change(&self) {
        let _logged = self.refresh(Occasion::Miss).await;
    }

    async fn refresh_for_miss(self: &Arc<Self>) {
        let mut ended = {
            let (mut fetches, now) = (self.fetches(), self.clock.now());
            match &fetches.for_miss {
                Some((began, ended))
                    if (*began..began.plus(MISS_INTERVAL)).contains(&now) || ended.has_changed().is_ok() =>
                {
                    ended.clone()
                }
                _ => {
                    let ((running, ended), this) = (watch::channel(()), self.clone());
                    // A task of its own, so that it survives the request that caused it.
                    tokio::spawn(async move {
                        let _logged = this.refresh(Occasion::Miss).await;
                        drop(running);
                    });
                    fetches.for_miss.insert((now, ended)).1.clone()
                }
            }
        };
        _ = tokio::time::timeout(MISS_WAIT, ended.changed()).await;
    }

    pub(super) fn fetches(&self) -> MutexGuard<'_, Fetches> {
        self.fetches.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl From<NoUsableList> for ApiError {
    fn from(_: NoUsableList) -> Self {
        Self::new(http::StatusCode::SERVICE_UNAVAILABLE, "There is no current federation list")
    }
}

impl Health for Federation {
    /// A missing list does not count: local chat must outlive a directory outage.
    fn waits_for(&self) -> Option<&'static str> {
        (!self.first_attempt.is_cancelled()).then_some("fetching the federation list")
    }

    fn report(&self) -> serde_json::Value {
        let (held, usable, healthy) = (self.held(), self.read(|_| ()).is_ok(), !self.in_incident.load(Relaxed));
        let version = held.as_ref().map(|held| held.list.version);
        let domains = held.as_ref().map_or(0, |held| held.list.entries);
        let age = held.as_ref().map(|held| self.age(held).as_secs());
        self.metrics.list_version.set(version.unwrap_or(0));
        self.metrics.list_domains.set(domains as i64);
        self.metrics.list_age.set(age.unwrap_or(0) as i64);
        self.metrics.list_usable.set(usable.into());
        self.metrics.directory_healthy.set(healthy.into());
        json!({
            "federation_list": { "version": version, "domains": domains, "age_seconds": age, "usable": usable },
            "directory": { "healthy": healthy },
        })
    }
}
