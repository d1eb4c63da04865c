//! All checks on a list's signer, and the certificates that we learn on the way.

use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Context;
use bytes::Bytes;
use openssl::x509::X509;
use prometheus_client::metrics::counter::Counter;
use url::Url;

use super::ocsp::{self, Status};
use super::roots::RootsFile;
use super::{Anchors, Rejection, Role, jws};
use crate::clock::Timestamp;
use crate::http::client::{Client, expect_success};
use crate::matrix::path::encode;
use crate::pki::{common_name, hex};
use crate::store::{CertificateKind, Store, StoredCertificate};

/// The TI's services that we may ask. With neither URL, nothing is contacted.
pub struct Online {
    pub client: Client,
    pub roots_url: Option<Url>,
    pub ocsp_url: Option<Url>,
    pub ocsp_required: bool,
    pub ocsp_failures: Counter,
}

/// The certificate that signed something, the role that it must have, and those that came with it.
#[derive(Clone)]
pub struct Signer {
    pub certificate: X509,
    further: Vec<X509>,
    role: Role,
}

impl Signer {
    pub fn new(certificate: X509, further: Vec<X509>, role: Role) -> Self {
        Self { certificate, further, role }
    }
}

#[derive(Clone, Default)]
struct Known {
    anchors: Anchors,
    revoked: Vec<X509>,
}

pub struct Verifier {
    configured_roots: Vec<X509>,
    known: Mutex<Known>,
    online: Online,
    /// `None` for a one-off check.
    store: Option<Store>,
}

impl Verifier {
    pub fn new(anchors: Anchors, online: Online, store: Option<Store>) -> Self {
        let configured_roots = anchors.roots.clone();
        Self { configured_roots, known: Mutex::new(Known { anchors, revoked: Vec::new() }), online, store }
    }

    /// Checks the signature alone. The payload is to be believed only after [`Self::check`] or [`Self::check_offline`].
    pub async fn open(jws: Bytes) -> Result<(Vec<u8>, Signer), Rejection> {
        let opening = tokio::task::spawn_blocking(move || jws::open(&jws));
        let signed = opening.await.map_err(|_| Rejection::Format("it cannot be read".into()))??;
        Ok((signed.payload, Signer::new(signed.signer, signed.further, Role::Directory)))
    }

    /// Chain, validity at `time`, role, and revocations that we know of. Returns the chain.
    pub fn check_offline(&self, signer: &Signer, time: Timestamp) -> Result<Vec<X509>, Rejection> {
        let known = self.known().clone();
        if known.revoked.iter().any(|revoked| is_same_issue(revoked, &signer.certificate)) {
            return Err(Rejection::Revoked);
        }
        let chain = known.anchors.chain(&signer.certificate, &signer.further, time)?;
        signer.role.check(&signer.certificate).map(|()| chain)
    }

    /// The offline checks, with a missing component CA fetched, and then OCSP.
    pub async fn check(&self, signer: &Signer, now: Timestamp) -> Result<(), Rejection> {
        let chain = match self.check_offline(signer, now) {
            Err(Rejection::UnknownIssuer(_)) => {
                self.chain_online(&signer.certificate, &signer.further, now).await?;
                self.check_offline(signer, now)?
            }
            chain => chain?,
        };
        let Some(url) = &self.online.ocsp_url else { return Ok(()) };
        let anchors = self.known().anchors.clone();
        let status = ocsp::status(&self.online.client, url.as_str(), &chain, &anchors, now).await;
        let vouched = match &status {
            Ok(Status::RevokedSays { responder, further }) => self.chain_online(responder, further, now).await,
            _ => Ok(()),
        };
        match vouched.context("no TI root vouches for the responder").and(status) {
            Ok(Status::Good) => Ok(()),
            Ok(Status::Unknown) => Err(Rejection::Status("the OCSP responder does not know the signer".into())),
            Ok(Status::NotAsIssued) => {
                Err(Rejection::Status("the OCSP responder's certHash is that of another certificate".into()))
            }
            Ok(Status::Revoked | Status::RevokedSays { .. }) => {
                self.learn(CertificateKind::Revoked, &signer.certificate, "").await;
                Err(Rejection::Revoked)
            }
            Err(error) => {
                self.online.ocsp_failures.inc();
                let problem = format!("no valid answer from the OCSP responder: {error:#}");
                if self.online.ocsp_required {
                    return Err(Rejection::Status(problem));
                }
                tracing::warn!("{problem}; going on without it");
                Ok(())
            }
        }
    }

    /// Whether `leaf` chains to a root, once its CA is fetched if that is missing.
    async fn chain_online(&self, leaf: &X509, further: &[X509], now: Timestamp) -> Result<(), Rejection> {
        let chain = self.known().anchors.chain(leaf, further, now);
        match (chain, &self.online.roots_url) {
            (Err(Rejection::UnknownIssuer(name)), Some(url)) => self
                .fetch_authority(url, &name, leaf, now)
                .await
                .map_err(|error| Rejection::Chain(format!("cannot get the signer's issuer \"{name}\": {error:#}"))),
            (chain, _) => chain.map(drop),
        }
    }

    async fn fetch_authority(&self, roots_url: &Url, name: &str, leaf: &X509, now: Timestamp) -> anyhow::Result<()> {
        let url =
            format!("{}/ECC/SUB-CA/{}.der", roots_url.origin().ascii_serialization(), encode(&name.replace(' ', "_")));
        let reply = self.online.client.get(&url).send().await?;
        let authority = X509::from_der(expect_success(&reply)?).ok().context("the download is not a certificate")?;
        let chains = || self.known().anchors.chain(leaf, std::slice::from_ref(&authority), now);
        if chains().is_err() {
            // A new CA may be under a root that appeared since the weekly check.
            self.update_roots(now).await?;
            chains()?;
        }
        tracing::info!(authority = name, "fetched a component CA");
        self.learn(CertificateKind::Authority, &authority, "").await;
        Ok(())
    }

    pub fn has_roots_url(&self) -> bool {
        self.online.roots_url.is_some()
    }

    /// Downloads `roots.json`, and trusts each root that cross certificates lead to from a trusted one.
    pub async fn update_roots(&self, now: Timestamp) -> anyhow::Result<()> {
        let Some(url) = &self.online.roots_url else { return Ok(()) };
        let reply = self.online.client.get(url.as_str()).send().await.context("cannot download the TI's roots")?;
        let file = RootsFile::parse(expect_success(&reply).context("cannot download the TI's roots")?)?;
        let mut vouchers: Vec<_> = self.configured_roots.iter().map(|root| (root.clone(), fingerprint(root))).collect();
        vouchers.extend(self.stored(CertificateKind::Root).await?);
        for (voucher, anchor) in vouchers {
            for root in file.reachable_from(&voucher, now) {
                if !self.known().anchors.roots.contains(&root) {
                    tracing::info!(root = common_name(root.subject_name()), "trusting a new TI root");
                }
                self.learn(CertificateKind::Root, &root, &anchor).await;
            }
        }
        Ok(())
    }

    /// Takes in what an earlier run or another replica has learned.
    pub async fn load(&self) -> anyhow::Result<()> {
        for kind in [CertificateKind::Root, CertificateKind::Authority, CertificateKind::Revoked] {
            for (certificate, _) in self.stored(kind).await? {
                self.known().add(kind, certificate);
            }
        }
        Ok(())
    }

    /// A learned root counts only while the root that vouched for it is configured.
    async fn stored(&self, kind: CertificateKind) -> anyhow::Result<Vec<(X509, String)>> {
        let Some(store) = &self.store else { return Ok(Vec::new()) };
        let counts = |stored: &StoredCertificate| {
            !matches!(kind, CertificateKind::Root)
                || self.configured_roots.iter().any(|root| fingerprint(root) == stored.anchor)
        };
        let stored = store.certificates(kind).await?.into_iter().filter(counts);
        stored.map(|stored| Ok((X509::from_der(&stored.der)?, stored.anchor))).collect()
    }

    async fn learn(&self, kind: CertificateKind, certificate: &X509, anchor: &str) {
        self.known().add(kind, certificate.clone());
        if let (Some(store), Ok(der)) = (&self.store, certificate.to_der()) {
            let _logged = store.put_certificate(kind, &StoredCertificate { der, anchor: anchor.into() }).await;
        }
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Known {
    fn add(&mut self, kind: CertificateKind, certificate: X509) {
        let all = match kind {
            CertificateKind::Root => &mut self.anchors.roots,
            CertificateKind::Authority => &mut self.anchors.authorities,
            CertificateKind::Revoked => &mut self.revoked,
        };
        if !all.contains(&certificate) {
            all.push(certificate);
        }
    }
}

/// By issuer and serial number: anyone can turn an ECDSA signature into another valid one, and so change the bytes.
fn is_same_issue(one: &X509, other: &X509) -> bool {
    one.serial_number() == other.serial_number()
        && one.issuer_name().try_cmp(other.issuer_name()).is_ok_and(|o| o.is_eq())
}

fn fingerprint(certificate: &X509) -> String {
    hex(&openssl::sha::sha256(&certificate.to_der().unwrap_or_default()))
}
