//! The Org-Admins' accounts.

use serde::{Deserialize, Serialize};

use crate::store::Store;
use crate::store::value::Row;

/// What a proof establishes.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Organisation {
    pub telematik_id: String,
    pub profession_oid: String,
    /// Empty if the card or the directory has none.
    pub name: String,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Credentials {
    pub username: String,
    pub password_hash: String,
    pub totp_secret: Vec<u8>,
}

#[derive(Clone)]
pub struct Account {
    pub organisation: Organisation,
    pub credentials: Credentials,
    pub recovery_codes_left: usize,
    pub needs_proof: bool,
}

macro_rules! select_accounts {
    ($rest:literal) => {
        concat!(
            "SELECT telematik_id, profession_oid, name, username, password_hash, totp_secret, recovery_codes, \
             needs_proof FROM org_accounts ",
            $rest
        )
    };
}

fn account(mut row: Row) -> anyhow::Result<Account> {
    Ok(Account {
        organisation: Organisation { telematik_id: row.text()?, profession_oid: row.text()?, name: row.text()? },
        credentials: Credentials { username: row.text()?, password_hash: row.text()?, totp_secret: row.bytes()? },
        recovery_codes_left: row.text()?.split_whitespace().count(),
        needs_proof: row.integer()? != 0,
    })
}

impl Store {
    pub async fn accounts(&self) -> anyhow::Result<Vec<Account>> {
        self.query(select_accounts!("ORDER BY telematik_id"), []).await?.into_iter().map(account).collect()
    }

    pub async fn account_of(&self, telematik_id: &str) -> anyhow::Result<Option<Account>> {
        let sql = select_accounts!("WHERE telematik_id = $1");
        self.query(sql, [telematik_id.into()]).await?.pop().map(account).transpose()
    }

    pub async fn account_named(&self, username: &str) -> anyhow::Result<Option<Account>> {
        self.query(select_accounts!("WHERE username = $1"), [username.into()]).await?.pop().map(account).transpose()
    }

    /// False if the organisation has an account, unless `replaces` is that account's password hash.
    pub async fn put_account(
        &self,
        organisation: &Organisation,
        credentials: &Credentials,
        used_step: i64,
        recovery_digests: &[String],
        replaces: Option<&str>,
    ) -> anyhow::Result<bool> {
        let sql = "INSERT INTO org_accounts (telematik_id, profession_oid, name, username, password_hash, totp_secret,
                totp_step, recovery_codes, needs_proof) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, 0)
            ON CONFLICT (telematik_id) DO UPDATE SET username = $4, password_hash = $5, totp_secret = $6,
                totp_step = $7, recovery_codes = $8 WHERE org_accounts.password_hash = $9
            RETURNING telematik_id";
        let values = [
            organisation.telematik_id.as_str().into(),
            organisation.profession_oid.as_str().into(),
            organisation.name.as_str().into(),
            credentials.username.as_str().into(),
            credentials.password_hash.as_str().into(),
            credentials.totp_secret.as_slice().into(),
            used_step.into(),
            recovery_digests.join(" ").as_str().into(),
            replaces.unwrap_or_default().into(),
        ];
        self.finds(sql, values).await
    }

    /// Leaves nothing to log in with. `marker` takes the place of the password hash.
    pub async fn revoke_credentials(&self, telematik_id: &str, marker: &str) -> anyhow::Result<()> {
        let sql =
            "UPDATE org_accounts SET password_hash = $2, totp_secret = $3, recovery_codes = '' WHERE telematik_id = $1";
        self.execute(sql, [telematik_id.into(), marker.into(), [].as_slice().into()]).await
    }

    /// False if the code of this time step, or of a later one, was used before.
    pub async fn use_totp_step(&self, telematik_id: &str, step: i64) -> anyhow::Result<bool> {
        let sql = "UPDATE org_accounts SET totp_step = $2 WHERE telematik_id = $1 AND totp_step < $2 RETURNING name";
        self.finds(sql, [telematik_id.into(), step.into()]).await
    }

    /// False if it is unknown or used.
    pub async fn use_recovery_code(&self, telematik_id: &str, digest: &str) -> anyhow::Result<bool> {
        let sql = "UPDATE org_accounts SET recovery_codes = replace(recovery_codes, $2, '')
            WHERE telematik_id = $1 AND recovery_codes <> replace(recovery_codes, $2, '') RETURNING name";
        self.finds(sql, [telematik_id.into(), digest.into()]).await
    }

    /// A_23094. The domain's service keeps its data, and waits for a new proof of its organisation.
    pub async fn suspend(&self, domain: &str, telematik_id: &str) -> anyhow::Result<()> {
        let lock = "UPDATE org_accounts SET needs_proof = 1
            WHERE telematik_id = $2 OR telematik_id IN (SELECT telematik_id FROM orders WHERE domain = $1 AND state = 'active')";
        self.execute(lock, [domain.into(), telematik_id.into()]).await?;
        let suspend = "UPDATE orders SET state = 'suspended' WHERE domain = $1 AND state = 'active'";
        self.execute(suspend, [domain.into()]).await
    }

    /// After that proof. The suspended services are due to be entered in the directory again.
    pub async fn reinstate(&self, telematik_id: &str) -> anyhow::Result<()> {
        let resume = "UPDATE orders SET state = 'listing' WHERE telematik_id = $1 AND state = 'suspended'";
        self.execute(resume, [telematik_id.into()]).await?;
        self.execute("UPDATE org_accounts SET needs_proof = 0 WHERE telematik_id = $1", [telematik_id.into()]).await
    }
}
