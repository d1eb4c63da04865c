//! Keys that are made at their first use, and that replicas share.

use anyhow::Context;

use super::Store;

impl Store {
    /// The secret of this name, made by `create` if there is none.
    pub async fn secret(
        &self,
        name: &str,
        create: impl FnOnce() -> anyhow::Result<Vec<u8>>,
    ) -> anyhow::Result<Vec<u8>> {
        let read = "SELECT secret FROM secrets WHERE name = $1";
        let mut rows = self.query(read, [name.into()]).await?;
        if rows.is_empty() {
            // Of replicas that race here, all end up with the first one's secret.
            let insert = "INSERT INTO secrets (name, secret) VALUES ($1, $2) ON CONFLICT DO NOTHING";
            self.execute(insert, [name.into(), create()?.as_slice().into()]).await?;
            rows = self.query(read, [name.into()]).await?;
        }
        rows.pop().context("a stored secret is missing")?.bytes()
    }
}
