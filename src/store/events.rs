//! The events that wait for the webhook. An id sorts as its time does.

use super::Store;
use crate::clock::Timestamp;

impl Store {
    pub async fn queue_event(&self, id: &str, body: &str, now: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO webhook_events (id, body, raised_at, due_at) VALUES ($1, $2, $3, $3)";
        self.execute(sql, [id.into(), body.into(), now.into()]).await
    }

    /// The oldest event, if it is due: its id, its body, and when it was raised. It is not due again before `until`.
    pub async fn claim_event(
        &self,
        now: Timestamp,
        until: Timestamp,
    ) -> anyhow::Result<Option<(String, String, Timestamp)>> {
        let sql =
            "UPDATE webhook_events SET due_at = $2 WHERE id = (SELECT min(id) FROM webhook_events) AND due_at <= $1
            RETURNING id, body, raised_at";
        let row = self.query(sql, [now.into(), until.into()]).await?.pop();
        row.map(|mut row| Ok((row.text()?, row.text()?, row.time()?))).transpose()
    }

    pub async fn postpone_event(&self, id: &str, until: Timestamp) -> anyhow::Result<()> {
        self.execute("UPDATE webhook_events SET due_at = $2 WHERE id = $1", [id.into(), until.into()]).await
    }

    pub async fn delete_event(&self, id: &str) -> anyhow::Result<()> {
        self.execute("DELETE FROM webhook_events WHERE id = $1", [id.into()]).await
    }
}
