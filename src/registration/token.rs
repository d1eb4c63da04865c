//! The RegService OpenID token, with which an Org-Admin's client logs in at the directory (FD 5.1.1.1.2).

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use serde_json::json;

use crate::clock::{Clock, HOUR, MINUTE};
use crate::files;
use crate::pki::{self, Identity};
use crate::store::onboarding::Account;
use crate::telemetry::metrics::Metrics;
use crate::ti::jose::{PrivateKey, jws};
use crate::ti::trust::Role;

pub const LIFETIME: Duration = HOUR;

pub struct TokenSigner {
    /// The certificate and its key. They are read for each token, so a renewal needs no restart.
    pub files: [PathBuf; 2],
    pub issuer: String,
    pub audience: String,
    pub clock: Clock,
    pub metrics: Arc<Metrics>,
}

impl TokenSigner {
    pub fn load(&self) -> anyhow::Result<(Identity, PrivateKey)> {
        let identity = files::read_identity(&self.files[0], &self.files[1])?;
        Role::Messenger.check(&identity.certificate)?;
        self.metrics.certificate_in_use("token-signer", pki::expiry(&identity.certificate));
        let key = PrivateKey::new(&identity.key)?;
        Ok((identity, key))
    }

    /// Keeps the metric of its expiry current.
    pub async fn watch(self: Arc<Self>) {
        loop {
            tokio::time::sleep(MINUTE).await;
            if let Err(error) = self.load() {
                tracing::error!("--token-signer-cert cannot sign: {error:#}");
            }
        }
    }

    pub fn issue(&self, Account { organisation, credentials, .. }: &Account) -> anyhow::Result<String> {
        let ((identity, key), now) = (self.load()?, self.clock.now());
        ensure!(pki::is_valid_at(&identity.certificate, now), "--token-signer-cert has expired, or is not valid yet");
        let claims = json!({
            "sub": credentials.username, "iss": self.issuer, "aud": self.audience,
            "professionOID": organisation.profession_oid, "idNummer": organisation.telematik_id,
            "iat": now.seconds(), "exp": now.plus(LIFETIME).seconds(),
        });
        let header =
            json!({ "typ": "JWT", "x5c": jws::x5c([&identity.certificate].into_iter().chain(&identity.issuers))? });
        Ok(jws::sign(&key, header, claims.to_string().as_bytes())?)
    }
}
