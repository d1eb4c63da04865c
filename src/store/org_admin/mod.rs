//! What an Org-Admin sets and does, and whose database this is.

mod audit;
mod logouts;
mod retention;

pub use self::audit::Outcome;
pub use self::logouts::Digest;
pub use self::retention::{Retention, RetentionState};
use super::{Location, Store, schema};
use crate::matrix::names::ServerName;

impl Location {
    /// For a command beside the service. `None` if opening would create or migrate the database.
    pub async fn open_if_current(&self) -> anyhow::Result<Option<Store>> {
        if !schema::pending(self.version().await?)?.is_empty() {
            return Ok(None);
        }
        Store::open(self, Default::default()).await.map(Some)
    }
}

impl Store {
    /// Has no effect if the database has a name already.
    pub async fn record_server_name(&self, name: &ServerName) -> anyhow::Result<()> {
        let sql = "INSERT INTO service (id, server_name) VALUES (1, $1) ON CONFLICT DO NOTHING";
        self.execute(sql, [name.as_str().into()]).await
    }

    pub async fn server_name(&self) -> anyhow::Result<Option<String>> {
        self.only_text("SELECT server_name FROM service").await
    }

    /// The JSON of `/.well-known/matrix/support`, if an Org-Admin has stored one.
    pub async fn support_document(&self) -> anyhow::Result<Option<String>> {
        self.only_text("SELECT document FROM support").await
    }

    pub async fn set_support_document(&self, document: Option<&str>) -> anyhow::Result<()> {
        let Some(document) = document else { return self.execute("DELETE FROM support", []).await };
        let sql = "INSERT INTO support (id, document) VALUES (1, $1)
            ON CONFLICT (id) DO UPDATE SET document = excluded.document";
        self.execute(sql, [document.into()]).await
    }

    async fn only_text(&self, sql: &'static str) -> anyhow::Result<Option<String>> {
        self.query(sql, []).await?.pop().map(|mut row| row.text()).transpose()
    }
}
