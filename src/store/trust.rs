//! The federation list with its age, and the certificates that we learned while verifying lists.

use bytes::Bytes;

use super::{Row, Store};
use crate::clock::Timestamp;

#[derive(Clone, Debug, PartialEq)]
pub struct StoredList {
    pub version: i64,
    pub jws: Bytes,
    pub verified: Timestamp,
    pub confirmed: Timestamp,
}

#[derive(Clone, Copy)]
pub enum CertificateKind {
    Root,
    Authority,
    Revoked,
}

impl CertificateKind {
    fn name(self) -> &'static str {
        match self {
            Self::Root => "root",
            Self::Authority => "authority",
            Self::Revoked => "revoked",
        }
    }
}

#[derive(Debug, PartialEq)]
pub struct StoredCertificate {
    pub der: Vec<u8>,
    /// For a root, the fingerprint of the configured root that vouches for it.
    pub anchor: String,
}

impl Store {
    /// Never lowers the version, nor makes a version older, whatever other replicas write meanwhile.
    pub async fn put_list(&self, list: &StoredList) -> anyhow::Result<()> {
        let sql = "INSERT INTO federation_list (id, version, jws, verified_at, confirmed_at) VALUES (1, $1, $2, $3, $4)
            ON CONFLICT (id) DO UPDATE SET version = excluded.version, jws = excluded.jws,
                verified_at = excluded.verified_at, confirmed_at = excluded.confirmed_at
            WHERE (excluded.version, excluded.confirmed_at) >= (federation_list.version, federation_list.confirmed_at)";
        self.execute(sql, [list.version.into(), (*list.jws).into(), list.verified.into(), list.confirmed.into()]).await
    }

    /// `false` if that version is not the stored one, or was confirmed later.
    pub async fn confirm_list(&self, version: i64, confirmed: Timestamp) -> anyhow::Result<bool> {
        let sql = "UPDATE federation_list SET confirmed_at = $2 WHERE version = $1 AND confirmed_at <= $2 RETURNING id";
        self.finds(sql, [version.into(), confirmed.into()]).await
    }

    pub async fn delete_list(&self, version: i64) -> anyhow::Result<()> {
        self.execute("DELETE FROM federation_list WHERE version = $1", [version.into()]).await
    }

    /// The version and when it was confirmed, without the list itself.
    pub async fn list_state(&self) -> anyhow::Result<Option<(i64, Timestamp)>> {
        let mut rows = self.query("SELECT version, confirmed_at FROM federation_list", []).await?;
        rows.pop().map(|mut row| Ok((row.integer()?, row.time()?))).transpose()
    }

    pub async fn list(&self) -> anyhow::Result<Option<StoredList>> {
        let mut rows = self.query("SELECT version, jws, verified_at, confirmed_at FROM federation_list", []).await?;
        let list = |mut row: Row| {
            Ok(StoredList {
                version: row.integer()?,
                jws: row.bytes()?.into(),
                verified: row.time()?,
                confirmed: row.time()?,
            })
        };
        rows.pop().map(list).transpose()
    }

    pub async fn put_certificate(&self, kind: CertificateKind, certificate: &StoredCertificate) -> anyhow::Result<()> {
        let sql = "INSERT INTO ti_certificates (kind, fingerprint, der, anchor) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
        let StoredCertificate { der, anchor } = certificate;
        let fingerprint = crate::pki::hex(&openssl::sha::sha256(der));
        self.execute(sql, [kind.name().into(), (*fingerprint).into(), (**der).into(), (**anchor).into()]).await
    }

    pub async fn certificates(&self, kind: CertificateKind) -> anyhow::Result<Vec<StoredCertificate>> {
        let rows = self.query("SELECT der, anchor FROM ti_certificates WHERE kind = $1", [kind.name().into()]).await?;
        rows.into_iter().map(|mut row| Ok(StoredCertificate { der: row.bytes()?, anchor: row.text()? })).collect()
    }
}
