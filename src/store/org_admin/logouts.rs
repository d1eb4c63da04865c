//! Recent logouts, which every replica follows. Users, pushers and tokens are kept as digests.

use std::time::Duration;

use anyhow::Context;

use crate::clock::{HOUR, Timestamp};
use crate::store::{Row, Store, Value};

/// Synapse's OpenID tokens last an hour. The second one is for clocks that differ.
const KEPT_FOR: Duration = HOUR.saturating_mul(2);

pub type Digest = [u8; 32];

fn value(digest: &Digest) -> Value {
    digest.as_slice().into()
}

impl Store {
    pub async fn record_logout(&self, subject: &Digest, now: Timestamp) -> anyhow::Result<()> {
        // The time also tells one logout from the next, so it always grows.
        let sql = "INSERT INTO logouts (subject, logged_out_at) VALUES ($1, $2) ON CONFLICT (subject) DO UPDATE
            SET logged_out_at = CASE WHEN excluded.logged_out_at > logouts.logged_out_at
                THEN excluded.logged_out_at ELSE logouts.logged_out_at + 1 END";
        self.execute(sql, [value(subject), now.into()]).await
    }

    /// Changes whenever [`Self::logouts`] does.
    pub async fn logouts_edition(&self) -> anyhow::Result<(i64, i64)> {
        let sql = "SELECT count(*), CAST(coalesce(sum(logged_out_at), 0) AS BIGINT) FROM logouts";
        let mut row = self.query(sql, []).await?.pop().context("a count has no row")?;
        Ok((row.integer()?, row.integer()?))
    }

    pub async fn logouts(&self) -> anyhow::Result<Vec<(Digest, Timestamp)>> {
        let logout = |mut row: Row| Ok((row.bytes()?.as_slice().try_into()?, row.time()?));
        self.query("SELECT subject, logged_out_at FROM logouts", []).await?.into_iter().map(logout).collect()
    }

    pub async fn logout_of(&self, subject: &Digest) -> anyhow::Result<Option<Timestamp>> {
        let mut rows = self.query("SELECT logged_out_at FROM logouts WHERE subject = $1", [value(subject)]).await?;
        rows.pop().map(|mut row| row.time()).transpose()
    }

    /// Notes that the token was issued after this logout.
    pub async fn record_open_id_token(&self, token: &Digest, logout: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO openid_tokens (digest, logged_out_at) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.execute(sql, [value(token), logout.into()]).await
    }

    /// Whether the user has been logged out, and the token is not known to be younger than that.
    pub async fn is_open_id_token_void(&self, user: &Digest, token: &Digest) -> anyhow::Result<bool> {
        let sql = "SELECT subject FROM logouts WHERE subject = $1 AND NOT EXISTS
            (SELECT digest FROM openid_tokens WHERE digest = $2 AND logged_out_at = logouts.logged_out_at)";
        self.finds(sql, [value(user), value(token)]).await
    }

    pub async fn purge_logouts(&self, now: Timestamp) -> anyhow::Result<()> {
        let before = now.minus(KEPT_FOR);
        self.execute("DELETE FROM logouts WHERE logged_out_at < $1", [before.into()]).await?;
        self.execute("DELETE FROM openid_tokens WHERE logged_out_at < $1", [before.into()]).await
    }
}
