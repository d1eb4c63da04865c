//! The device behind each pusher. A missing row costs no more than a needless push.

use std::time::Duration;

use super::Store;
use crate::clock::{DAY, Timestamp};

/// We do not see a pusher end with its device, so a row goes when it has been without use for this long.
const KEPT: Duration = DAY.saturating_mul(90);

#[derive(Debug, PartialEq)]
pub struct PusherOwner {
    pub device: Vec<u8>,
    pub set_at: Timestamp,
}

impl Store {
    pub async fn put_pusher(&self, pusher: &[u8], device: &[u8], now: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO pushers (pusher, device, set_at, used_at) VALUES ($1, $2, $3, $3)
            ON CONFLICT (pusher) DO UPDATE SET device = $2, set_at = $3, used_at = $3";
        self.execute(sql, [pusher.into(), device.into(), now.into()]).await
    }

    pub async fn forget_pusher(&self, pusher: &[u8]) -> anyhow::Result<()> {
        self.execute("DELETE FROM pushers WHERE pusher = $1", [pusher.into()]).await
    }

    /// Counts as a use, which is written down once a day at most.
    pub async fn pusher_owner(&self, pusher: &[u8], now: Timestamp) -> anyhow::Result<Option<PusherOwner>> {
        let sql = "SELECT device, set_at, used_at FROM pushers WHERE pusher = $1";
        let Some(mut row) = self.query(sql, [pusher.into()]).await?.pop() else { return Ok(None) };
        let owner = PusherOwner { device: row.bytes()?, set_at: row.time()? };
        if now.since(row.time()?) > DAY {
            self.execute("UPDATE pushers SET used_at = $2 WHERE pusher = $1", [pusher.into(), now.into()]).await?;
        }
        Ok(Some(owner))
    }

    pub(super) async fn purge_pushers(&self, now: Timestamp) -> anyhow::Result<()> {
        self.execute("DELETE FROM pushers WHERE used_at < $1", [now.minus(KEPT).into()]).await
    }
}
