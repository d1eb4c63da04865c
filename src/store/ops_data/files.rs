//! The files for gematik: due, or sent and kept.

use anyhow::Context;

use crate::clock::{MINUTE, Timestamp};
use crate::store::Store;
use crate::store::value::{Row, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FileKind {
    RawData,
    Disclosure,
    DailyInventory,
    MonthlyInventory,
}

impl FileKind {
    pub const ALL: [Self; 4] = [Self::RawData, Self::Disclosure, Self::DailyInventory, Self::MonthlyInventory];

    pub fn name(self) -> &'static str {
        match self {
            Self::RawData => "raw-data",
            Self::Disclosure => "self-disclosure",
            Self::DailyInventory => "daily-inventory",
            Self::MonthlyInventory => "monthly-inventory",
        }
    }

    pub fn is_inventory(self) -> bool {
        matches!(self, Self::DailyInventory | Self::MonthlyInventory)
    }
}

impl From<FileKind> for Value {
    fn from(kind: FileKind) -> Self {
        kind.name().into()
    }
}

pub struct NewFile<'a> {
    pub kind: FileKind,
    pub start: Timestamp,
    pub end: Timestamp,
    pub name: &'a str,
    /// Empty for raw data.
    pub content: &'a [u8],
}

#[derive(Debug)]
pub struct File {
    pub kind: FileKind,
    pub start: Timestamp,
    pub end: Timestamp,
    pub name: String,
    pub lines: i64,
    pub is_due: bool,
    /// The last time, if it was sent again.
    pub sent: Option<Timestamp>,
    /// Since it last became due.
    pub failures: i64,
    pub failure: String,
}

pub struct Backlog {
    pub files: i64,
    pub oldest_end: Option<Timestamp>,
    /// Of the batches that were never sent, whether they have a file or not.
    pub size: i64,
}

macro_rules! select_files {
    ($rest:literal) => {
        concat!("SELECT kind, start_at, end_at, name, lines, due_at, sent_at, failures, failure FROM ops_files ", $rest)
    };
}

impl Store {
    /// Makes the file due, and moves the schedule to its end. A file that is there already stays as it is.
    pub async fn close_file(&self, file: NewFile<'_>) -> anyhow::Result<()> {
        let NewFile { kind, start, end, name, content } = file;
        let insert = "INSERT INTO ops_files
                (kind, start_at, end_at, name, lines, size, due_at, failures, failure, content)
            SELECT CAST($1 AS TEXT), CAST($2 AS BIGINT), CAST($3 AS BIGINT), $4, coalesce(sum(lines), 0),
                coalesce(sum(size), 0), $3, 0, '', $5
            FROM ops_batches WHERE file_start_at = $2 AND $1 = 'raw-data' ON CONFLICT DO NOTHING";
        self.execute(insert, [kind.into(), start.into(), end.into(), name.into(), content.into()]).await?;
        let stored = "SELECT end_at FROM ops_files WHERE kind = $1 AND start_at = $2";
        self.skip_until(kind, self.only_row(stored, [kind.into(), start.into()]).await?.time()?).await
    }

    /// Files that ended after `regular_since` and have not failed come first, then those that have waited longest.
    pub async fn next_due(
        &self,
        now: Timestamp,
        regular_since: Timestamp,
        with_inventories: bool,
    ) -> anyhow::Result<Option<File>> {
        // A retry that lies far ahead is from before the clock was set back.
        let sql = select_files!(
            "WHERE due_at IS NOT NULL AND (due_at <= $1 OR due_at > $2)
                AND (CAST($4 AS BIGINT) = 1 OR kind NOT LIKE '%inventory')
            ORDER BY CASE WHEN failures = 0 AND end_at > $3 THEN 0 ELSE 1 END, due_at, start_at LIMIT 1"
        );
        let parameters =
            [now.into(), now.plus(MINUTE).into(), regular_since.into(), i64::from(with_inventories).into()];
        self.query(sql, parameters).await?.pop().map(file).transpose()
    }

    /// Those that overlap the time from `from` up to `until`, the oldest first.
    pub async fn files(&self, from: Timestamp, until: Timestamp) -> anyhow::Result<Vec<File>> {
        let sql = select_files!("WHERE end_at > $1 AND start_at < $2 AND name <> '' ORDER BY end_at, kind");
        self.query(sql, [from.into(), until.into()]).await?.into_iter().map(file).collect()
    }

    pub async fn file_named(&self, name: &str) -> anyhow::Result<Option<File>> {
        self.query(select_files!("WHERE name = $1 AND name <> ''"), [name.into()]).await?.pop().map(file).transpose()
    }

    pub async fn file_content(&self, file: &File) -> anyhow::Result<Vec<u8>> {
        let sql = "SELECT content FROM ops_files WHERE kind = $1 AND start_at = $2";
        self.only_row(sql, [file.kind.into(), file.start.into()]).await?.bytes()
    }

    pub async fn note_sent(&self, file: &File, now: Timestamp) -> anyhow::Result<()> {
        let sql = "UPDATE ops_files SET due_at = NULL, sent_at = $3, failure = '' WHERE kind = $1 AND start_at = $2";
        self.execute(sql, [file.kind.into(), file.start.into(), now.into()]).await
    }

    pub async fn note_failed(&self, file: &File, reason: &str, retry: Timestamp) -> anyhow::Result<()> {
        let sql = "UPDATE ops_files SET due_at = $3, failures = failures + 1, failure = $4
            WHERE kind = $1 AND start_at = $2 AND due_at IS NOT NULL";
        self.execute(sql, [file.kind.into(), file.start.into(), retry.into(), reason.into()]).await
    }

    /// `false` if the file has been deleted meanwhile.
    pub async fn make_due(&self, file: &File, now: Timestamp) -> anyhow::Result<bool> {
        let sql = "UPDATE ops_files SET due_at = $3, failures = 0
            WHERE kind = $1 AND start_at = $2 AND name <> '' RETURNING name";
        self.finds(sql, [file.kind.into(), file.start.into(), now.into()]).await
    }

    pub async fn backlog(&self) -> anyhow::Result<Backlog> {
        let sql = "SELECT count(*), min(CASE WHEN sent_at IS NULL THEN end_at END),
                CAST(coalesce(sum(CASE WHEN sent_at IS NULL THEN size END), 0)
                    + (SELECT coalesce(sum(size), 0) FROM ops_batches WHERE file_start_at IS NULL) AS BIGINT)
            FROM ops_files WHERE due_at IS NOT NULL";
        let mut row = self.only_row(sql, []).await?;
        Ok(Backlog { files: row.integer()?, oldest_end: row.optional_integer()?.map(Timestamp), size: row.integer()? })
    }

    /// Whether there was anything to delete. A file goes before its batches, so none is ever sent in part.
    pub async fn delete_some_sent_before(&self, limit: Timestamp) -> anyhow::Result<bool> {
        // Its row stays without a name until the batches are gone, so that a crash leaves none behind.
        let unname = "UPDATE ops_files SET name = '' WHERE due_at IS NULL AND (kind, start_at) IN
            (SELECT kind, start_at FROM ops_files WHERE sent_at < $1 AND due_at IS NULL ORDER BY sent_at LIMIT 1)
            RETURNING kind, start_at";
        let Some(mut row) = self.query(unname, [limit.into()]).await?.pop() else { return Ok(false) };
        let (kind, start) = (row.text()?, row.time()?);
        if kind != FileKind::RawData.name() || !self.delete_some_batches(start).await? {
            let delete = "DELETE FROM ops_files WHERE kind = $1 AND start_at = $2";
            self.execute(delete, [kind.as_str().into(), start.into()]).await?;
        }
        Ok(true)
    }
}

fn file(mut row: Row) -> anyhow::Result<File> {
    let kind = row.text()?;
    Ok(File {
        kind: FileKind::ALL.into_iter().find(|known| known.name() == kind).context("a file is of an unknown kind")?,
        start: row.time()?,
        end: row.time()?,
        name: row.text()?,
        lines: row.integer()?,
        is_due: row.optional_integer()?.is_some(),
        sent: row.optional_integer()?.map(Timestamp),
        failures: row.integer()?,
        failure: row.text()?,
    })
}
