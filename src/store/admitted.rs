//! The invites that we let in, so that their echo in a transaction passes. Only a keyed digest is kept.

use std::time::Duration;

use super::Store;
use crate::clock::{DAY, Timestamp};

/// An echo follows within seconds, unless its sender is cut off meanwhile and catches up later.
pub const KEPT_FOR: Duration = DAY.saturating_mul(90);

impl Store {
    pub async fn admit_invite(&self, identity: &[u8], now: Timestamp) -> anyhow::Result<()> {
        let sql = "INSERT INTO admitted_invites (digest, admitted_at) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.execute(sql, [self.digest(identity).await?.as_slice().into(), now.into()]).await
    }

    pub async fn was_admitted(&self, identity: &[u8]) -> anyhow::Result<bool> {
        let sql = "SELECT admitted_at FROM admitted_invites WHERE digest = $1";
        self.finds(sql, [self.digest(identity).await?.as_slice().into()]).await
    }

    pub(super) async fn purge_admitted(&self, now: Timestamp) -> anyhow::Result<()> {
        self.execute("DELETE FROM admitted_invites WHERE admitted_at < $1", [now.minus(KEPT_FOR).into()]).await
    }

    async fn digest(&self, identity: &[u8]) -> anyhow::Result<Vec<u8>> {
        self.keyed_digest("invite-digest", identity).await
    }
}
