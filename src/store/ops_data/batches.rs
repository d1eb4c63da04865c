//! The recorded operations.

use crate::clock::Timestamp;
use crate::store::Store;
use crate::store::value::Row;

pub struct NewBatch<'a> {
    pub id: &'a str,
    pub minute: Timestamp,
    pub lines: i64,
    pub bytes: i64,
    pub content: &'a [u8],
}

/// A place in the order of all batches.
#[derive(Clone)]
pub struct BatchPlace {
    file_start: Timestamp,
    minute: Timestamp,
    id: String,
}

impl BatchPlace {
    pub fn before(file_start: Timestamp) -> Self {
        Self { file_start, minute: Timestamp(0), id: String::new() }
    }
}

impl Store {
    /// A batch that is there already stays as it is.
    pub async fn add_batch(&self, batch: NewBatch<'_>) -> anyhow::Result<()> {
        let sql = "INSERT INTO ops_batches (id, minute_at, lines, bytes, size, content)
            VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING";
        let NewBatch { id, minute, lines, bytes, content } = batch;
        let size = content.len() as i64;
        self.execute(sql, [id.into(), minute.into(), lines.into(), bytes.into(), size.into(), content.into()]).await
    }

    /// Gives batches that have no file to the one from `start`, unless that is closed. Returns how many of their
    /// lines are from before it, or `None` if there was nothing to give.
    pub async fn assign_some_batches(&self, start: Timestamp, end: Timestamp) -> anyhow::Result<Option<u64>> {
        let sql = "UPDATE ops_batches SET file_start_at = $1 WHERE file_start_at IS NULL
            AND id IN (SELECT id FROM ops_batches WHERE file_start_at IS NULL AND minute_at < $2 LIMIT 32)
            AND NOT EXISTS (SELECT 1 FROM ops_files WHERE kind = 'raw-data' AND start_at = $1)
            RETURNING minute_at, lines";
        let mut late = None;
        for mut row in self.query(sql, [start.into(), end.into()]).await? {
            let (minute, lines) = (row.time()?, row.integer()?.unsigned_abs());
            *late.get_or_insert(0) += if minute < start { lines } else { 0 };
        }
        Ok(late)
    }

    pub async fn raw_data_length(&self, file_start: Timestamp) -> anyhow::Result<i64> {
        let sql = "SELECT CAST(coalesce(sum(bytes), 0) AS BIGINT) FROM ops_batches WHERE file_start_at = $1";
        self.only_row(sql, [file_start.into()]).await?.integer()
    }

    /// The next few, of files that start before `until`.
    pub async fn batches(&self, after: &BatchPlace, until: Timestamp) -> anyhow::Result<Vec<(BatchPlace, Vec<u8>)>> {
        let sql = "SELECT file_start_at, minute_at, id, content FROM ops_batches
            WHERE (file_start_at, minute_at, id) > ($1, $2, $3) AND file_start_at < $4
            ORDER BY file_start_at, minute_at, id LIMIT 32";
        let place = [after.file_start.into(), after.minute.into(), after.id.as_str().into(), until.into()];
        let read = |mut row: Row| {
            Ok((BatchPlace { file_start: row.time()?, minute: row.time()?, id: row.text()? }, row.bytes()?))
        };
        self.query(sql, place).await?.into_iter().map(read).collect()
    }

    /// Whether there were any.
    pub(super) async fn delete_some_batches(&self, file_start: Timestamp) -> anyhow::Result<bool> {
        let sql = "DELETE FROM ops_batches
            WHERE id IN (SELECT id FROM ops_batches WHERE file_start_at = $1 LIMIT 32) RETURNING lines";
        self.finds(sql, [file_start.into()]).await
    }
}
