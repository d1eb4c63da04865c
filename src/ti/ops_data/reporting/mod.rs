//! From the database to gematik. Every replica takes batches in, and the one with the lease closes and sends files.

mod closing;
pub mod content;
mod delivery;
mod figures;
pub mod intake;
mod inventory;
mod lease;

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::task::spawn_local;
use url::Url;

use self::figures::Figures;
use self::intake::Intake;
use self::lease::Lease;
use super::format::disclosure::{Product, ProductType};
use super::format::period::{Minutes, Period};
use crate::clock::{Clock, DAY, MINUTE, Timestamp};
use crate::http::client::Client;
use crate::store::Store;
use crate::store::ops_data::FileKind;
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::Metrics;

/// After a file was sent. gematik may ask for it again until the fifth working day of the next month.
pub const KEPT_FOR: Duration = DAY.saturating_mul(45);
const TICK: Duration = Duration::from_secs(1);
/// An upload that is cut off is sent again, though it may have arrived.
const UPLOAD_AT_STOP: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Settings {
    pub url: Url,
    pub inventory_url: Option<Url>,
    pub ci_id: String,
    pub interval: Minutes,
    pub disclosure_interval: Minutes,
    pub product: Product,
    /// `None` leaves it to the profiles of the messenger services.
    pub product_type: Option<ProductType>,
    pub max_waiting: u64,
}

pub struct Reporter {
    settings: Settings,
    intake: Arc<Intake>,
    store: Store,
    clock: Clock,
    client: Client,
    lease: Lease,
    sending: Mutex<()>,
    figures: Figures,
}

impl Reporter {
    /// The first start sets where the files begin.
    pub async fn new(
        settings: Settings,
        intake: Arc<Intake>,
        client: &Client,
        metrics: &Metrics,
    ) -> anyhow::Result<Rc<Self>> {
        let (store, clock) = (intake.store.clone(), intake.clock.clone());
        let (lease, figures) = (Lease::new(&store, &clock)?, Figures::new(metrics));
        let reporter =
            Self { settings, intake, store, clock, client: client.clone(), lease, sending: Mutex::default(), figures };
        for kind in reporter.kinds() {
            reporter.store.begin_schedule(kind, reporter.period(kind).start(reporter.clock.now())).await?;
        }
        Ok(Rc::new(reporter))
    }

    pub fn start(self: &Rc<Self>) {
        self.every(lease::RENEW_EVERY, Self::keep_watch);
        self.every(TICK, Self::close_intervals);
        self.every(TICK * 5, Self::close_inventories);
        self.every(TICK, Self::deliver);
        self.every(MINUTE, Self::tidy);
    }

    /// Lets an upload finish, and another replica take over at once.
    pub async fn stop(&self) {
        self.lease.resign();
        _ = tokio::time::timeout(UPLOAD_AT_STOP, self.sending.lock()).await;
        _ = tokio::time::timeout(TICK * 2, self.lease.release()).await;
    }

    fn every(self: &Rc<Self>, pause: Duration, step: impl AsyncFn(&Self) -> anyhow::Result<()> + 'static) {
        let reporter = self.clone();
        spawn_local(async move {
            loop {
                if let Err(error) = step(&reporter).await {
                    warn_throttled!("operating data is held up: {error:#}");
                }
                tokio::time::sleep(pause).await;
            }
        });
    }

    /// Renews the lease and the gauges, on every replica.
    pub(super) async fn keep_watch(&self) -> anyhow::Result<()> {
        self.lease.renew().await?;
        let backlog = self.store.backlog().await?;
        let mut oldest = backlog.oldest_end;
        for kind in self.kinds() {
            // A file that should have been closed is as overdue as one that was not sent.
            let end = self.period(kind).end(self.store.next_start(kind).await?);
            oldest = Some(oldest.map_or(end, |oldest| oldest.min(end)));
        }
        self.intake.waiting.store(backlog.size.unsigned_abs(), Relaxed);
        self.figures.files_due.set(backlog.files);
        self.figures.waiting.set(backlog.size);
        self.figures.overdue.set(oldest.map_or(0, |end| self.clock.now().since(end).as_secs() as i64));
        Ok(())
    }

    /// Deletes the files that were sent long ago, and forgets the processes that are gone.
    pub(super) async fn tidy(&self) -> anyhow::Result<()> {
        let now = self.clock.now();
        if self.lease.is_held() && now.since(self.lease.reachable_since()) > closing::SOURCE_IS_GONE {
            self.store.forget_silent(now.minus(closing::SOURCE_IS_GONE), now.minus(KEPT_FOR)).await?;
        }
        while self.lease.is_held() && self.store.delete_some_sent_before(now.minus(KEPT_FOR)).await? {}
        Ok(())
    }

    fn kinds(&self) -> impl Iterator<Item = FileKind> {
        FileKind::ALL.into_iter().filter(|kind| self.url(*kind).is_some())
    }

    fn url(&self, kind: FileKind) -> Option<&Url> {
        if kind.is_inventory() { self.settings.inventory_url.as_ref() } else { Some(&self.settings.url) }
    }

    fn period(&self, kind: FileKind) -> Period {
        match kind {
            FileKind::RawData => Period::Every(self.settings.interval),
            FileKind::Disclosure => Period::Every(self.settings.disclosure_interval),
            FileKind::DailyInventory => Period::DAY,
            FileKind::MonthlyInventory => Period::Month,
        }
    }

    fn file_name(&self, kind: FileKind, start: Timestamp, end: Timestamp) -> String {
        let suffix = match kind {
            FileKind::RawData => "perf.log",
            FileKind::Disclosure => "inf.xml",
            FileKind::DailyInventory | FileKind::MonthlyInventory => "stats.json",
        };
        format!("{}_{}_{}_{suffix}", self.settings.ci_id, start.0, end.0)
    }
}
