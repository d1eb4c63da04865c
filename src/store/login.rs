//! What replicas share of the insured persons' login: keys, the chain of trust, and one-time codes.

use super::{Row, Store};
use crate::clock::Timestamp;

#[derive(Clone, PartialEq)]
pub struct StoredKey {
    pub kind: String,
    pub generation: i64,
    /// The private key, and its certificate if it has one.
    pub pem: String,
    pub created: Timestamp,
    /// `None` while it waits for the master.
    pub takeover: Option<Takeover>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Takeover {
    pub used_from: Timestamp,
    pub predecessors_end: Timestamp,
}

impl Store {
    /// Oldest first.
    pub async fn login_keys(&self) -> anyhow::Result<Vec<StoredKey>> {
        let sql = "SELECT kind, generation, pem, created_at, used_at, predecessors_end_at FROM login_keys
            ORDER BY generation, kind";
        let key = |mut row: Row| {
            let (kind, generation, pem, created) = (row.text()?, row.integer()?, row.text()?, row.time()?);
            let times = row.optional_integer()?.zip(row.optional_integer()?);
            let takeover =
                times.map(|(used, end)| Takeover { used_from: Timestamp(used), predecessors_end: Timestamp(end) });
            Ok(StoredKey { kind, generation, pem, created, takeover })
        };
        self.query(sql, []).await?.into_iter().map(key).collect()
    }

    /// Of replicas that add the same generation, the first one wins.
    pub async fn add_login_key(&self, key: &StoredKey) -> anyhow::Result<()> {
        let sql = "INSERT INTO login_keys (kind, generation, pem, created_at, used_at, predecessors_end_at)
            VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING";
        let StoredKey { kind, generation, pem, created, takeover } = key;
        let (used, end) = takeover.map(|times| (times.used_from.0, times.predecessors_end.0)).unzip();
        let (kind, pem) = (kind.as_str().into(), pem.as_str().into());
        self.execute(sql, [kind, (*generation).into(), pem, (*created).into(), used.into(), end.into()]).await
    }

    /// Never puts off a takeover, whatever a replica with an older view asks for.
    pub async fn hasten_login_key(&self, kind: &str, generation: i64, takeover: Takeover) -> anyhow::Result<()> {
        let sql = "UPDATE login_keys SET used_at = $3, predecessors_end_at = $4
            WHERE kind = $1 AND generation = $2 AND (predecessors_end_at IS NULL OR predecessors_end_at > $4)";
        let Takeover { used_from, predecessors_end } = takeover;
        self.execute(sql, [kind.into(), generation.into(), used_from.into(), predecessors_end.into()]).await
    }

    pub async fn login_chain(&self, provider: &str) -> anyhow::Result<Option<String>> {
        let mut rows = self.query("SELECT documents FROM login_chains WHERE provider = $1", [provider.into()]).await?;
        rows.pop().map(|mut row| row.text()).transpose()
    }

    pub async fn put_login_chain(&self, provider: &str, documents: &str) -> anyhow::Result<()> {
        let sql = "INSERT INTO login_chains (provider, documents) VALUES ($1, $2)
            ON CONFLICT (provider) DO UPDATE SET documents = excluded.documents";
        self.execute(sql, [provider.into(), documents.into()]).await
    }

    /// `false` if that attempt has had its code.
    pub async fn add_login_code(
        &self,
        attempt: &[u8],
        code: &[u8],
        sealed: &str,
        expires: Timestamp,
    ) -> anyhow::Result<bool> {
        let sql = "INSERT INTO login_codes (attempt, code, sealed, expires_at) VALUES ($1, $2, $3, $4)
            ON CONFLICT DO NOTHING RETURNING attempt";
        self.finds(sql, [attempt.into(), code.into(), sealed.into(), expires.into()]).await
    }

    /// Yields it once. The row stays, so that its attempt gets no second code.
    pub async fn spend_login_code(&self, code: &[u8]) -> anyhow::Result<Option<String>> {
        let sql = "UPDATE login_codes SET code = NULL WHERE code = $1 RETURNING sealed";
        self.query(sql, [code.into()]).await?.pop().map(|mut row| row.text()).transpose()
    }

    pub async fn purge_login_codes(&self, now: Timestamp) -> anyhow::Result<()> {
        self.execute("DELETE FROM login_codes WHERE expires_at < $1", [now.into()]).await
    }
}
