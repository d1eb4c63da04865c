//! The portal's records that run out: tickets, and counts of attempts.

use anyhow::Context;

use crate::clock::Timestamp;
use crate::store::Store;

impl Store {
    pub async fn put_ticket(&self, digest: &[u8], content: &str, expires: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO portal_tickets (digest, content, expires_at) VALUES ($1, $2, $3)
            ON CONFLICT (digest) DO UPDATE SET content = $2, expires_at = $3";
        self.execute(sql, [digest.into(), content.into(), expires.into()]).await
    }

    pub async fn ticket(&self, digest: &[u8], now: Timestamp) -> anyhow::Result<Option<String>> {
        let sql = "SELECT content FROM portal_tickets WHERE digest = $1 AND expires_at > $2";
        self.query(sql, [digest.into(), now.into()]).await?.pop().map(|mut row| row.text()).transpose()
    }

    /// Of requests that race for a ticket, one gets it.
    pub async fn take_ticket(&self, digest: &[u8], now: Timestamp) -> anyhow::Result<Option<String>> {
        let sql = "DELETE FROM portal_tickets WHERE digest = $1 AND expires_at > $2 RETURNING content";
        self.query(sql, [digest.into(), now.into()]).await?.pop().map(|mut row| row.text()).transpose()
    }

    /// Never brings back one that has ended.
    pub async fn prolong_ticket(&self, digest: &[u8], now: Timestamp, expires: Timestamp) -> anyhow::Result<()> {
        let sql = "UPDATE portal_tickets SET expires_at = $3 WHERE digest = $1 AND expires_at > $2";
        self.execute(sql, [digest.into(), now.into(), expires.into()]).await
    }

    /// Counts one more, and returns how many there were in this window. A new window would last until `window_end`.
    pub async fn count_attempt(&self, digest: &[u8], now: Timestamp, window_end: Timestamp) -> anyhow::Result<i64> {
        let sql = "INSERT INTO portal_attempts (digest, attempts, expires_at) VALUES ($1, 1, $3)
            ON CONFLICT (digest) DO UPDATE SET
                attempts = CASE WHEN portal_attempts.expires_at > $2 THEN portal_attempts.attempts + 1 ELSE 1 END,
                expires_at = CASE WHEN portal_attempts.expires_at > $2 THEN portal_attempts.expires_at ELSE $3 END
            RETURNING attempts";
        let mut rows = self.query(sql, [digest.into(), now.into(), window_end.into()]).await?;
        rows.pop().context("an attempt was not counted")?.integer()
    }

    pub async fn forget_attempts(&self, digest: &[u8]) -> anyhow::Result<()> {
        self.execute("DELETE FROM portal_attempts WHERE digest = $1", [digest.into()]).await
    }

    pub async fn purge_portal(&self, now: Timestamp) -> anyhow::Result<()> {
        self.execute("DELETE FROM portal_tickets WHERE expires_at <= $1", [now.into()]).await?;
        self.execute("DELETE FROM portal_attempts WHERE expires_at <= $1", [now.into()]).await
    }
}
