//! The release list: whose invites each user accepts, and when.

use anyhow::Context;

use super::{Row, Store, Value};
use crate::clock::Timestamp;
use crate::matrix::names::UserId;

/// For one user.
pub const MAX_RELEASES: i64 = 10_000;

/// Times are Unix seconds, and both ends count.
#[derive(Clone, Debug, PartialEq)]
pub struct Release {
    pub contact: UserId,
    pub display_name: String,
    pub start: i64,
    pub end: Option<i64>,
}

impl Release {
    fn from_row(mut row: Row) -> anyhow::Result<Self> {
        let contact = UserId::parse(&row.text()?).context("a stored contact is not a user id")?;
        Ok(Self { contact, display_name: row.text()?, start: row.integer()?, end: row.optional_integer()? })
    }

    fn parameters(&self, owner: &UserId, last: i64) -> [Value; 6] {
        let Self { contact, display_name, start, end } = self;
        [
            owner.as_str().into(),
            contact.as_str().into(),
            display_name.as_str().into(),
            (*start).into(),
            (*end).into(),
            last.into(),
        ]
    }
}

impl Store {
    /// Adds or replaces. `false` if the owner has [`MAX_RELEASES`] others.
    pub async fn put_release(&self, owner: &UserId, release: &Release) -> anyhow::Result<bool> {
        let sql = "INSERT INTO releases (owner, contact, display_name, start_seconds, end_seconds)
            SELECT $1, $2, $3, $4, $5 WHERE (SELECT count(*) FROM releases WHERE owner = $1 AND contact <> $2) < $6
            ON CONFLICT (owner, contact) DO UPDATE SET display_name = excluded.display_name,
                start_seconds = excluded.start_seconds, end_seconds = excluded.end_seconds
            RETURNING contact";
        self.finds(sql, release.parameters(owner, MAX_RELEASES)).await
    }

    /// `false` if there is none to update.
    pub async fn update_release(&self, owner: &UserId, release: &Release, now: Timestamp) -> anyhow::Result<bool> {
        let sql = "UPDATE releases SET display_name = $3, start_seconds = $4, end_seconds = $5
            WHERE owner = $1 AND contact = $2 AND (end_seconds IS NULL OR end_seconds >= $6) RETURNING contact";
        self.finds(sql, release.parameters(owner, now.seconds())).await
    }

    pub async fn delete_release(&self, owner: &UserId, contact: &UserId, now: Timestamp) -> anyhow::Result<bool> {
        let sql = "DELETE FROM releases
            WHERE owner = $1 AND contact = $2 AND (end_seconds IS NULL OR end_seconds >= $3) RETURNING contact";
        self.finds(sql, [owner.as_str().into(), contact.as_str().into(), now.seconds().into()]).await
    }

    pub async fn delete_releases(&self, owner: &UserId) -> anyhow::Result<()> {
        self.execute("DELETE FROM releases WHERE owner = $1", [owner.as_str().into()]).await
    }

    /// A release that has not ended. It may not have begun.
    pub async fn release(&self, owner: &UserId, contact: &UserId, now: Timestamp) -> anyhow::Result<Option<Release>> {
        let sql = "SELECT contact, display_name, start_seconds, end_seconds FROM releases
            WHERE owner = $1 AND contact = $2 AND (end_seconds IS NULL OR end_seconds >= $3)";
        let mut rows = self.query(sql, [owner.as_str().into(), contact.as_str().into(), now.seconds().into()]).await?;
        rows.pop().map(Release::from_row).transpose()
    }

    pub async fn releases(&self, owner: &UserId, now: Timestamp) -> anyhow::Result<Vec<Release>> {
        let sql = "SELECT contact, display_name, start_seconds, end_seconds FROM releases
            WHERE owner = $1 AND (end_seconds IS NULL OR end_seconds >= $2) ORDER BY contact";
        self.query(sql, [owner.as_str().into(), now.seconds().into()])
            .await?
            .into_iter()
            .map(Release::from_row)
            .collect()
    }

    pub async fn is_released(&self, owner: &UserId, contact: &UserId, now: Timestamp) -> anyhow::Result<bool> {
        Ok(self.release(owner, contact, now).await?.is_some_and(|release| release.start <= now.seconds()))
    }

    pub(super) async fn purge_releases(&self, now: Timestamp) -> anyhow::Result<()> {
        self.execute("DELETE FROM releases WHERE end_seconds < $1", [now.seconds().into()]).await
    }
}
