//! Turns each interval that has ended into a file. Each step can be repeated after a crash.

use std::time::Duration;

use super::{KEPT_FOR, Reporter};
use crate::clock::{HOUR, MINUTE, Timestamp};
use crate::store::ops_data::{FileKind, NewFile};

/// After an outage of ours, for proxies that we have not met yet.
pub const FOR_NEWCOMERS: Duration = Duration::from_secs(15);
/// For a process that has not confirmed an interval, and is silent. The file still leaves within its minute.
const FOR_THE_SILENT: Duration = Duration::from_secs(45);
/// For a process that is handing in a backlog. gematik expects a file within ten minutes.
const FOR_A_BACKLOG: Duration = MINUTE.saturating_mul(9);
pub const SOURCE_IS_GONE: Duration = MINUTE.saturating_mul(10);

impl Reporter {
    pub(in crate::ti::ops_data) async fn close_intervals(&self) -> anyhow::Result<()> {
        for kind in [FileKind::RawData, FileKind::Disclosure] {
            while self.lease.is_held() && self.close_interval(kind).await? {}
        }
        Ok(())
    }

    /// Whether there was one to close.
    async fn close_interval(&self, kind: FileKind) -> anyhow::Result<bool> {
        let (period, now) = (self.period(kind), self.clock.now());
        let scheduled = self.store.next_start(kind).await?;
        anyhow::ensure!(scheduled < now.plus(HOUR), "the clock is behind the last file, of {}", scheduled.iso_8601());
        // After so long a pause, nobody takes files for its beginning.
        let start = scheduled.max(period.start(now.minus(KEPT_FOR)));
        let end = period.end(start);
        if now < end || !self.is_complete(end, now).await? {
            return Ok(false);
        }
        let content = if kind == FileKind::RawData {
            while let Some(late) = self.store.assign_some_batches(start, end).await? {
                self.figures.late_lines.inc_by(late);
                if !self.lease.is_held() {
                    return Ok(false);
                }
            }
            String::new()
        } else {
            self.settings.product.disclosure(self.intake.product_type().await?, now)
        };
        let name = &self.file_name(kind, start, end);
        self.store.close_file(NewFile { kind, start, end, name, content: content.as_bytes() }).await?;
        Ok(true)
    }

    /// Whether every process has handed in what ended before `end`, or has had its time to.
    async fn is_complete(&self, end: Timestamp, now: Timestamp) -> anyhow::Result<bool> {
        let reachable = self.lease.reachable_since();
        if now < reachable.plus(FOR_NEWCOMERS) {
            return Ok(false);
        }
        let Some(heard) = self.store.last_heard_behind(end).await? else { return Ok(true) };
        let is_silent = now >= heard.max(end).max(reachable).plus(FOR_THE_SILENT);
        // After an outage of ours the backlogs are long, and their files are late anyway.
        let had_backlog_time = if end < reachable { reachable.plus(HOUR) } else { end.plus(FOR_A_BACKLOG) };
        Ok(is_silent || now >= had_backlog_time)
    }
}
