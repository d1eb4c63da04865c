//! When the next file begins, whom it waits for, and which replica closes it.

use std::ops::Range;

use super::FileKind;
use crate::clock::Timestamp;
use crate::store::Store;

impl Store {
    /// A schedule that has begun stays as it is.
    pub async fn begin_schedule(&self, kind: FileKind, start: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO ops_schedule (kind, start_at) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.execute(sql, [kind.into(), start.into()]).await
    }

    pub async fn next_start(&self, kind: FileKind) -> anyhow::Result<Timestamp> {
        self.only_row("SELECT start_at FROM ops_schedule WHERE kind = $1", [kind.into()]).await?.time()
    }

    pub async fn skip_until(&self, kind: FileKind, start: Timestamp) -> anyhow::Result<()> {
        let sql = "UPDATE ops_schedule SET start_at = $2 WHERE kind = $1 AND start_at < $2";
        self.execute(sql, [kind.into(), start.into()]).await
    }

    /// Whether `holder` has the lease now. Another's counts while its end lies within `others_count`.
    pub async fn claim_reporting(
        &self,
        holder: &str,
        until: Timestamp,
        others_count: Range<Timestamp>,
    ) -> anyhow::Result<bool> {
        let sql = "INSERT INTO ops_lease (id, holder, ends_at) VALUES (1, $1, $2)
            ON CONFLICT (id) DO UPDATE SET holder = excluded.holder, ends_at = excluded.ends_at
            WHERE ops_lease.holder = $1 OR ops_lease.ends_at NOT BETWEEN $3 AND $4 RETURNING id";
        self.finds(sql, [holder.into(), until.into(), others_count.start.into(), others_count.end.into()]).await
    }

    pub async fn release_reporting(&self, holder: &str) -> anyhow::Result<()> {
        self.execute("DELETE FROM ops_lease WHERE holder = $1", [holder.into()]).await
    }

    pub async fn note_source(&self, id: &str, complete_until: Timestamp, now: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO ops_sources (id, complete_at, heard_at) VALUES ($1, $2, $3)
            ON CONFLICT (id) DO UPDATE SET complete_at = excluded.complete_at, heard_at = excluded.heard_at";
        self.execute(sql, [id.into(), complete_until.into(), now.into()]).await
    }

    pub async fn forget_source(&self, id: &str) -> anyhow::Result<()> {
        self.execute("DELETE FROM ops_sources WHERE id = $1", [id.into()]).await
    }

    /// When we last heard of any process that may still hand in what ended before `end`.
    pub async fn last_heard_behind(&self, end: Timestamp) -> anyhow::Result<Option<Timestamp>> {
        let sql = "SELECT max(heard_at) FROM ops_sources WHERE complete_at < $1";
        Ok(self.only_row(sql, [end.into()]).await?.optional_integer()?.map(Timestamp))
    }

    pub async fn forget_silent(&self, sources_since: Timestamp, services_since: Timestamp) -> anyhow::Result<()> {
        self.execute("DELETE FROM ops_sources WHERE heard_at < $1", [sources_since.into()]).await?;
        self.execute("DELETE FROM ops_services WHERE heard_at < $1", [services_since.into()]).await
    }
}
