//! Retention: the Org-Admin's choice, and the job's work list.

use anyhow::bail;

use crate::clock::Timestamp;
use crate::store::{Row, Store};

/// A_22811: six months.
const DEFAULT_DAYS: u32 = 183;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RetentionState {
    On,
    Off,
    /// Off, as the database comes from data format 1 and nobody has chosen since.
    Undecided,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retention {
    pub state: RetentionState,
    pub inactive_days: u32,
    pub switched_on: Option<Timestamp>,
    pub first_run: Option<Timestamp>,
}

impl Default for Retention {
    fn default() -> Self {
        Self { state: RetentionState::On, inactive_days: DEFAULT_DAYS, switched_on: None, first_run: None }
    }
}

impl Retention {
    pub fn is_on(&self) -> bool {
        self.state == RetentionState::On
    }

    /// No room's idle time begins before this. `None` while it is off, or has never run.
    pub fn counted_from(&self) -> Option<Timestamp> {
        self.first_run.filter(|_| self.is_on()).map(|first| self.switched_on.map_or(first, |on| on.max(first)))
    }
}

impl Store {
    pub async fn retention(&self) -> anyhow::Result<Retention> {
        let sql = "SELECT state, inactive_days, switched_on_at, first_run_at FROM retention";
        let Some(mut row) = self.query(sql, []).await?.pop() else { return Ok(Retention::default()) };
        Ok(Retention {
            state: match row.text()?.as_str() {
                "on" => RetentionState::On,
                "off" => RetentionState::Off,
                "undecided" => RetentionState::Undecided,
                _ => bail!("the stored state of retention is unknown"),
            },
            inactive_days: row.integer()?.try_into()?,
            switched_on: row.optional_integer()?.map(Timestamp),
            first_run: row.optional_integer()?.map(Timestamp),
        })
    }

    pub async fn set_retention(&self, enabled: bool, inactive_days: u32, now: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO retention (id, state, inactive_days, switched_on_at) VALUES (1, $1, $2, $3)
            ON CONFLICT (id) DO UPDATE SET state = excluded.state, inactive_days = excluded.inactive_days,
                switched_on_at = CASE WHEN retention.state = 'on'
                    THEN retention.switched_on_at ELSE excluded.switched_on_at END";
        self.execute(sql, [if enabled { "on" } else { "off" }.into(), i64::from(inactive_days).into(), now.into()])
            .await
    }

    /// Only the first call has an effect.
    pub async fn record_retention_run(&self, now: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO retention (id, state, inactive_days, first_run_at) VALUES (1, 'on', $1, $2)
            ON CONFLICT (id) DO UPDATE SET first_run_at = excluded.first_run_at WHERE retention.first_run_at IS NULL";
        self.execute(sql, [i64::from(DEFAULT_DAYS).into(), now.into()]).await
    }

    pub async fn list_room(&self, room: &str) -> anyhow::Result<()> {
        let sql = "INSERT INTO retention_rooms (room_id, purge_begun) VALUES ($1, 0) ON CONFLICT DO NOTHING";
        self.execute(sql, [room.into()]).await
    }

    /// The next listed rooms, each with whether its purge has begun.
    pub async fn listed_rooms(&self, after: &str) -> anyhow::Result<Vec<(String, bool)>> {
        let sql = "SELECT room_id, purge_begun FROM retention_rooms WHERE room_id > $1 ORDER BY room_id LIMIT 500";
        let room = |mut row: Row| Ok((row.text()?, row.integer()? != 0));
        self.query(sql, [after.into()]).await?.into_iter().map(room).collect()
    }

    pub async fn record_purge_begun(&self, room: &str) -> anyhow::Result<()> {
        self.execute("UPDATE retention_rooms SET purge_begun = 1 WHERE room_id = $1", [room.into()]).await
    }

    pub async fn unlist_room(&self, room: &str) -> anyhow::Result<()> {
        self.execute("DELETE FROM retention_rooms WHERE room_id = $1", [room.into()]).await
    }

    pub async fn list_file(&self, media: &str) -> anyhow::Result<()> {
        self.execute("INSERT INTO retention_files (media_id) VALUES ($1) ON CONFLICT DO NOTHING", [media.into()]).await
    }

    pub async fn listed_files(&self, after: &str, limit: u32) -> anyhow::Result<Vec<String>> {
        let sql = "SELECT media_id FROM retention_files WHERE media_id > $1 ORDER BY media_id LIMIT $2";
        self.query(sql, [after.into(), i64::from(limit).into()]).await?.into_iter().map(|mut row| row.text()).collect()
    }

    pub async fn unlist_file(&self, media: &str) -> anyhow::Result<()> {
        self.execute("DELETE FROM retention_files WHERE media_id = $1", [media.into()]).await
    }
}
