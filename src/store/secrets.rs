//! Keys that are made at their first use, and that replicas share.

use anyhow::Context;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;

use super::Store;

impl Store {
    /// HMAC under the secret of this name.
    pub async fn keyed_digest(&self, name: &str, message: &[u8]) -> anyhow::Result<Vec<u8>> {
        let key = PKey::hmac(&self.secret(name, || Ok(crate::pki::random::<32>()?.into())).await?)?;
        Ok(Signer::new(MessageDigest::sha256(), &key)?.sign_oneshot_to_vec(message)?)
    }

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
