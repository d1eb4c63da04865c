//! gematik's `roots.json`, and how trust passes from one root to the next.

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::x509::X509;
use serde::Deserialize;

use crate::clock::Timestamp;
use crate::pki::{is_authority, is_valid_at};

pub struct RootsFile {
    pub roots: Vec<X509>,
    /// A root's name and key, signed by its predecessor or successor.
    cross_certificates: Vec<X509>,
}

impl RootsFile {
    pub fn parse(json: &[u8]) -> anyhow::Result<Self> {
        #[derive(Deserialize)]
        struct Entry {
            cert: String,
            prev: Option<String>,
            next: Option<String>,
        }
        let decode = |text: &String| {
            let der = STANDARD.decode(text.split_ascii_whitespace().collect::<String>()).ok();
            der.and_then(|der| X509::from_der(&der).ok())
        };
        let entries: Vec<Entry> = serde_json::from_slice(json).context("it is not in the format of roots.json")?;
        let roots: Option<_> = entries.iter().map(|entry| decode(&entry.cert)).collect();
        let cross_certificates =
            entries.iter().flat_map(|entry| [&entry.prev, &entry.next]).flatten().filter_map(decode);
        Ok(Self {
            roots: roots.context("a \"cert\" is not a certificate")?,
            cross_certificates: cross_certificates.collect(),
        })
    }

    /// The roots that a chain of valid cross certificates leads to from `trusted`, which is left out.
    pub fn reachable_from(&self, trusted: &X509, now: Timestamp) -> Vec<X509> {
        let mut reached = vec![trusted.clone()];
        while let Some(root) = self
            .roots
            .iter()
            .find(|root| !reached.contains(root) && reached.iter().any(|voucher| self.vouches(voucher, root, now)))
        {
            reached.push(root.clone());
        }
        reached.split_off(1)
    }

    fn vouches(&self, voucher: &X509, root: &X509, now: Timestamp) -> bool {
        let is_cross_certificate = |cross: &X509| {
            let same_name = cross.subject_name().try_cmp(root.subject_name()).is_ok_and(|order| order.is_eq());
            let same_key =
                matches!((cross.public_key(), root.public_key()), (Ok(one), Ok(other)) if one.public_eq(&other));
            // A component CA's certificate is signed by a root too, but may have no CA below it.
            same_name && same_key && is_authority(cross) && cross.pathlen() != Some(0) && is_signed_by(cross, voucher)
        };
        is_valid_at(voucher, now)
            && self.cross_certificates.iter().any(|cross| is_valid_at(cross, now) && is_cross_certificate(cross))
            && is_signed_by(root, root)
    }
}

pub fn is_signed_by(certificate: &X509, issuer: &X509) -> bool {
    issuer.public_key().and_then(|key| certificate.verify(&key)).unwrap_or(false)
}
