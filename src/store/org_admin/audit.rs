//! The audit trail: what each Org-Admin did, and when.

use crate::clock::Timestamp;
use crate::pki::{hex, random};
use crate::store::{Row, Store};

pub struct AuditEntry {
    pub id: String,
    pub begun: Timestamp,
    pub actor: String,
    pub action: String,
    pub subject: String,
    /// `unfinished` until an [`Outcome`] is known, which a crash prevents.
    pub outcome: String,
}

#[derive(Clone, Copy)]
pub enum Outcome {
    Done,
    Refused,
    Failed,
}

impl Store {
    /// Returns the entry's id.
    pub async fn begin_audit(
        &self,
        actor: &str,
        action: &str,
        subject: &str,
        now: Timestamp,
    ) -> anyhow::Result<String> {
        let id = id_prefix(now) + &hex(&random::<6>()?);
        let sql = "INSERT INTO audit (id, begun_at, actor, action, subject, outcome)
            VALUES ($1, $2, $3, $4, $5, 'unfinished')";
        self.execute(sql, [id.as_str().into(), now.into(), actor.into(), action.into(), subject.into()]).await?;
        Ok(id)
    }

    pub async fn finish_audit(&self, id: &str, outcome: Outcome) -> anyhow::Result<()> {
        let outcome = match outcome {
            Outcome::Done => "done",
            Outcome::Refused => "refused",
            Outcome::Failed => "failed",
        };
        self.execute("UPDATE audit SET outcome = $2 WHERE id = $1", [id.into(), outcome.into()]).await
    }

    /// Newest first, from the entry with the id `from` on.
    pub async fn audit(&self, from: Option<&str>, limit: u32) -> anyhow::Result<Vec<AuditEntry>> {
        let sql = "SELECT id, begun_at, actor, action, subject, outcome FROM audit
            WHERE id <= $1 ORDER BY id DESC LIMIT $2";
        let entry = |mut row: Row| {
            let (id, begun) = (row.text()?, row.time()?);
            Ok(AuditEntry {
                id,
                begun,
                actor: row.text()?,
                action: row.text()?,
                subject: row.text()?,
                outcome: row.text()?,
            })
        };
        self.query(sql, [from.unwrap_or("f").into(), i64::from(limit).into()]).await?.into_iter().map(entry).collect()
    }

    pub async fn purge_audit(&self, before: Timestamp) -> anyhow::Result<()> {
        self.execute("DELETE FROM audit WHERE id < $1", [id_prefix(before).as_str().into()]).await
    }
}

fn id_prefix(time: Timestamp) -> String {
    format!("{:015}", time.0.max(0))
}
