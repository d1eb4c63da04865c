//! Since when the directory has reported a domain's organisation as inactive.

use std::collections::HashMap;

use super::Store;
use crate::clock::Timestamp;

impl Store {
    pub async fn inactive_domains(&self) -> anyhow::Result<HashMap<String, Timestamp>> {
        let rows = self.query("SELECT domain, first_seen_at FROM inactive_domains", []).await?;
        rows.into_iter().map(|mut row| Ok((row.text()?, row.time()?))).collect()
    }

    pub async fn mark_inactive(&self, domain: &str, now: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO inactive_domains (domain, first_seen_at) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.execute(sql, [domain.into(), now.into()]).await
    }

    pub async fn clear_inactive(&self, domain: &str) -> anyhow::Result<()> {
        self.execute("DELETE FROM inactive_domains WHERE domain = $1", [domain.into()]).await
    }
}
