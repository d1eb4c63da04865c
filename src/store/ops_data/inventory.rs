//! What the inventories are made from.

use crate::clock::Timestamp;
use crate::store::Store;
use crate::store::value::Row;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub users: i64,
    pub active_users: i64,
    pub rooms: i64,
    pub events: i64,
}

pub struct KnownService {
    pub domain: String,
    pub product: String,
    pub can_count: bool,
    pub counted: Option<(Timestamp, Counts)>,
}

impl Store {
    /// Returns when it last counted.
    pub async fn note_service(
        &self,
        domain: &str,
        product: &str,
        can_count: bool,
        now: Timestamp,
    ) -> anyhow::Result<Option<Timestamp>> {
        let sql = "INSERT INTO ops_services (domain, product, can_count, heard_at) VALUES ($1, $2, $3, $4)
            ON CONFLICT (domain) DO UPDATE
            SET product = excluded.product, can_count = excluded.can_count, heard_at = excluded.heard_at
            RETURNING counted_at";
        let parameters = [domain.into(), product.into(), i64::from(can_count).into(), now.into()];
        Ok(self.only_row(sql, parameters).await?.optional_integer()?.map(Timestamp))
    }

    pub async fn note_counts(&self, domain: &str, counts: Counts, now: Timestamp) -> anyhow::Result<()> {
        let sql = "UPDATE ops_services SET counted_at = $2, users = $3, active_users = $4, rooms = $5, events = $6
            WHERE domain = $1";
        let Counts { users, active_users, rooms, events } = counts;
        self.execute(sql, [domain.into(), now.into(), users.into(), active_users.into(), rooms.into(), events.into()])
            .await
    }

    pub async fn services(&self, heard_since: Timestamp) -> anyhow::Result<Vec<KnownService>> {
        let sql = "SELECT domain, product, can_count, counted_at, users, active_users, rooms, events
            FROM ops_services WHERE heard_at >= $1";
        let read = |mut row: Row| {
            let (domain, product, can_count, at) = (row.text()?, row.text()?, row.integer()?, row.optional_integer()?);
            let (users, active_users, rooms, events) = (row.integer()?, row.integer()?, row.integer()?, row.integer()?);
            let counted = at.map(|at| (Timestamp(at), Counts { users, active_users, rooms, events }));
            Ok(KnownService { domain, product, can_count: can_count != 0, counted })
        };
        self.query(sql, [heard_since.into()]).await?.into_iter().map(read).collect()
    }

    pub async fn product_types(&self, heard_since: Timestamp) -> anyhow::Result<Vec<String>> {
        let sql = "SELECT DISTINCT product FROM ops_services WHERE heard_at >= $1";
        self.query(sql, [heard_since.into()]).await?.iter_mut().map(Row::text).collect()
    }

    /// Whether the inventory from `start` is the first to name the client.
    pub async fn report_client(&self, digest: &str, start: Timestamp) -> anyhow::Result<bool> {
        let sql = "INSERT INTO ops_clients (digest, reported_at) VALUES ($1, $2) ON CONFLICT (digest)
            DO UPDATE SET reported_at = excluded.reported_at WHERE ops_clients.reported_at = $2 RETURNING digest";
        self.finds(sql, [digest.into(), start.into()]).await
    }

    pub async fn forget_oldest_clients(&self) -> anyhow::Result<()> {
        let sql = "DELETE FROM ops_clients
            WHERE reported_at <= (SELECT reported_at FROM ops_clients ORDER BY reported_at DESC LIMIT 1 OFFSET 100000)";
        self.execute(sql, []).await
    }

    /// A time, and the homeserver's message events up to it.
    pub async fn event_count(&self) -> anyhow::Result<Option<(Timestamp, i64)>> {
        let row = self.query("SELECT counted_at, events FROM ops_event_count", []).await?.pop();
        row.map(|mut row| Ok((row.time()?, row.integer()?))).transpose()
    }

    pub async fn keep_event_count(&self, until: Timestamp, events: i64) -> anyhow::Result<()> {
        let sql = "INSERT INTO ops_event_count (id, counted_at, events) VALUES (1, $1, $2)
            ON CONFLICT (id) DO UPDATE SET counted_at = excluded.counted_at, events = excluded.events";
        self.execute(sql, [until.into(), events.into()]).await
    }
}
