//! Which host serves which domain. Stored because the homeserver's own cache outlives our restart.

use anyhow::Context;

use super::Store;
use crate::clock::{DAY, Timestamp};
use crate::matrix::names::ServerName;

#[derive(Clone, Debug, PartialEq)]
pub struct Delegation {
    pub domain: ServerName,
    pub delegate: ServerName,
    pub learned: Timestamp,
}

impl Store {
    pub async fn put_delegation(&self, delegation: &Delegation) -> anyhow::Result<()> {
        let sql = "INSERT INTO delegations (domain, host, delegate, learned_at) VALUES ($1, $2, $3, $4)
            ON CONFLICT (domain) DO UPDATE
            SET host = excluded.host, delegate = excluded.delegate, learned_at = excluded.learned_at";
        let Delegation { domain, delegate, learned } = delegation;
        self.execute(sql, [domain.as_str().into(), delegate.host().into(), delegate.as_str().into(), (*learned).into()])
            .await
    }

    pub async fn delete_delegation(&self, domain: &ServerName) -> anyhow::Result<()> {
        self.execute("DELETE FROM delegations WHERE domain = $1", [domain.as_str().into()]).await
    }

    pub async fn delegations_to(&self, host: &str) -> anyhow::Result<Vec<Delegation>> {
        let rows =
            self.query("SELECT domain, delegate, learned_at FROM delegations WHERE host = $1", [host.into()]).await?;
        let name = |text: String| ServerName::parse(&text).context("a stored delegation is not a server name");
        let delegation = |mut row: super::Row| {
            Ok(Delegation { domain: name(row.text()?)?, delegate: name(row.text()?)?, learned: row.time()? })
        };
        rows.into_iter().map(delegation).collect()
    }

    pub(super) async fn purge_delegations(&self, now: Timestamp) -> anyhow::Result<()> {
        self.execute("DELETE FROM delegations WHERE learned_at < $1", [now.minus(DAY * 30).into()]).await
    }
}
