//! A_22811: purges the rooms that have been idle for the Org-Admin's period, with the files that only they have.
//!
//! Deleting cannot be undone, so every doubt speaks for keeping. A run lists its rooms in the database, looks at each
//! again, purges it, and then turns to the files. After a crash the next run takes those lists up.

mod files;
mod verdict;

use std::time::Duration;

use anyhow::ensure;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;

pub use self::verdict::Due;
use self::verdict::Limits;
use super::walk::Walk;
use crate::clock::{Clock, Timestamp};
use crate::proxy::homeserver::Homeserver;
use crate::store::Store;
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::Metrics;

const SECOND_LOOK: Duration = Duration::from_secs(5);
/// Then the fault is not the rooms'.
const MAX_FAILURES_IN_A_ROW: usize = 20;

pub struct Retainer {
    pub homeserver: Homeserver,
    pub store: Store,
    pub clock: Clock,
    pub interval: Duration,
    pub dry_run: bool,
    /// A_28564-01
    pub state_only_after: Option<Duration>,
    pub figures: Figures,
}

#[derive(Default)]
pub struct Figures {
    due: Gauge,
    rooms: Counter,
    files: Counter,
    failures: Counter,
}

impl Figures {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            due: metrics.add("retention_rooms_due", "Rooms that the last run found due, also in a dry run"),
            rooms: metrics.add("retention_rooms_purged", "Idle rooms that were purged"),
            files: metrics.add("retention_files_deleted", "Files that went with their rooms"),
            failures: metrics.add("retention_failures", "Runs, rooms and files that retention could not finish"),
        }
    }
}

/// How far a walk has come.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub seen: usize,
    pub total: usize,
    pub due: usize,
    pub failed: usize,
}

impl Retainer {
    /// A dry run must not use up the real job's turn.
    fn job(&self) -> &'static str {
        if self.dry_run { "retention-dry-run" } else { "retention" }
    }

    pub async fn run(self) {
        let once = async || self.run_once().await.inspect_err(|_| _ = self.figures.failures.inc());
        self.store.run_every(self.job(), self.interval, &self.clock, once).await;
    }

    pub async fn next_run(&self) -> anyhow::Result<Timestamp> {
        let now = self.clock.now();
        Ok(self.store.job_due(self.job(), self.interval).await?.map_or(now, |due| due.max(now)))
    }

    async fn run_once(&self) -> anyhow::Result<()> {
        if self.store.retention().await?.is_on() {
            self.store.record_retention_run(self.clock.now()).await?;
        }
        let list = async |room: &str, due: Option<Due>, _| match due {
            Some(_) if !self.dry_run => self.store.list_room(room).await,
            _ => Ok(()),
        };
        let Some(found) = self.survey(self.clock.now(), list).await? else { return Ok(()) };
        self.figures.due.set(found.due as i64);
        let (mut purged, mut files) = (0, 0);
        if !self.dry_run {
            tokio::time::sleep(if found.due > 0 { SECOND_LOOK } else { Duration::ZERO }).await;
            purged = self.purge_listed().await?;
            files = self.delete_listed_files().await?;
        }
        let Progress { seen: rooms, due, failed, .. } = found;
        tracing::info!(rooms, due, failed, purged, files, dry_run = self.dry_run, "looked for idle rooms");
        Ok(())
    }

    /// Shows `visit` each room, and whether it is due at the time `at`. `None` if no room can be due by then.
    pub async fn survey(
        &self,
        at: Timestamp,
        mut visit: impl AsyncFnMut(&str, Option<Due>, Progress) -> anyhow::Result<()>,
    ) -> anyhow::Result<Option<Progress>> {
        let Some(limits) = self.limits(at).await? else { return Ok(None) };
        ensure!(!self.homeserver.is_updating().await, "the homeserver's background updates must end first");
        let (mut walk, mut progress, mut in_a_row) = (Walk::new(&self.homeserver), Progress::default(), 0);
        while let Some(room) = walk.next().await? {
            let due = self.survive(verdict::due(&self.homeserver, &room.room_id, limits).await, &mut in_a_row)?;
            (progress.seen, progress.total) = (progress.seen + 1, walk.total);
            progress.failed += usize::from(due.is_none());
            progress.due += usize::from(matches!(due, Some(Some(_))));
            visit(&room.room_id, due.flatten(), progress).await?;
        }
        Ok(Some(progress))
    }

    /// Read anew for each deletion, so that switching off or a longer period counts at once.
    async fn limits(&self, at: Timestamp) -> anyhow::Result<Option<Limits>> {
        Ok(Limits::of(&self.store.retention().await?, self.state_only_after, at))
    }

    async fn purge_listed(&self) -> anyhow::Result<usize> {
        let (mut purged, mut after, mut in_a_row) = (0, String::new(), 0);
        loop {
            let page = self.store.listed_rooms(&after).await?;
            if page.is_empty() {
                return Ok(purged);
            }
            for (room, has_begun) in page {
                let Some(limits) = self.limits(self.clock.now()).await? else { return Ok(purged) };
                if let Some(is_gone) = self.survive(self.purge(&room, has_begun, limits).await, &mut in_a_row)? {
                    self.store.unlist_room(&room).await?;
                    purged += usize::from(is_gone);
                }
                after = room;
            }
        }
    }

    async fn purge(&self, room: &str, has_begun: bool, limits: Limits) -> anyhow::Result<bool> {
        // A purge begins with everyone leaving, which is no activity.
        let limits = Limits { ignores_leaving: has_begun, ..limits };
        if verdict::due(&self.homeserver, room, limits).await?.is_none() {
            return Ok(false);
        }
        for file in self.files_of(room, limits).await? {
            self.store.list_file(&file).await?;
        }
        // Listing many files takes time.
        if verdict::due(&self.homeserver, room, limits).await?.is_none() {
            return Ok(false);
        }
        self.store.record_purge_begun(room).await?;
        self.homeserver.purge(room).await?;
        self.figures.rooms.inc();
        Ok(true)
    }

    /// One room's or file's failure keeps it, and the run goes on.
    fn survive<T>(&self, outcome: anyhow::Result<T>, in_a_row: &mut usize) -> anyhow::Result<Option<T>> {
        *in_a_row = if outcome.is_ok() { 0 } else { *in_a_row + 1 };
        match outcome {
            Err(error) if *in_a_row < MAX_FAILURES_IN_A_ROW => {
                self.figures.failures.inc();
                warn_throttled!("retention keeps a room or file for now: {error:#}");
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}
