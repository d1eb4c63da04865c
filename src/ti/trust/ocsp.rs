//! Asks whether a certificate is revoked (RFC 6960).

use anyhow::{Context, ensure};
use openssl::hash::MessageDigest;
use openssl::ocsp::{OcspCertId, OcspCertStatus, OcspFlag, OcspRequest, OcspResponse, OcspResponseStatus};
use openssl::x509::X509;
use x509_parser::parse_x509_certificate;

use super::Anchors;
use super::chain::stack;
use super::ocsp_fields::Fields;
use crate::clock::Timestamp;
use crate::http::client::{Client, expect_success};

const CLOCK_SKEW_SECONDS: u32 = 300;
/// For an answer that names no next update. Without a bound, an old "good" could be replayed for ever.
const MAX_AGE_SECONDS: u32 = 24 * 3600;

pub enum Status {
    Good,
    Revoked,
    /// Signed by a responder that the certificate's own CA has not appointed. It counts if it chains to a TI root.
    RevokedSays {
        responder: X509,
        further: Vec<X509>,
    },
    Unknown,
    /// The CA has issued another certificate under this serial number.
    NotAsIssued,
}

/// `chain` runs from the certificate in question to its root. An error means that there is no answer to believe.
pub async fn status(
    client: &Client,
    url: &str,
    chain: &[X509],
    anchors: &Anchors,
    now: Timestamp,
) -> anyhow::Result<Status> {
    let [subject, issuer, ..] = chain else { anyhow::bail!("the signer has no issuer") };
    let id = |digest| OcspCertId::from_cert(digest, subject, issuer);
    let mut request = OcspRequest::new()?;
    request.add_id(id(MessageDigest::sha1())?)?;
    let reply = client.post(url).body("application/ocsp-request", request.to_der()?).send().await?;

    let der = expect_success(&reply)?;
    let response = OcspResponse::from_der(der).ok().context("the answer is not OCSP")?;
    ensure!(
        response.status() == OcspResponseStatus::SUCCESSFUL,
        "the responder gave error {}",
        response.status().as_raw()
    );
    let (response, fields) = (response.basic()?, Fields::of(der));
    let ids = [id(MessageDigest::sha1())?, id(MessageDigest::sha256())?];
    let answer = ids.iter().find_map(|id| response.find_status(id));
    let answer = answer.context("the answer is about another certificate")?;
    let store = anchors.store(now)?;
    let is_authentic = response.verify(&*stack(&chain[1..])?, &store, OcspFlag::NO_EXPLICIT).is_ok();

    // Neither age nor a certHash undoes a revocation: anyone can alter an ECDSA signature, and with it the hash.
    if answer.status == OcspCertStatus::REVOKED {
        if is_authentic {
            return Ok(Status::Revoked);
        }
        let further: Vec<_> = fields.into_iter().flat_map(|it| it.certificates).chain(chain[1..].to_vec()).collect();
        let has_signed = |candidate: &&X509| {
            let signature_only = OcspFlag::NO_INTERN | OcspFlag::NO_VERIFY;
            stack([*candidate]).is_ok_and(|alone| response.verify(&alone, &store, signature_only).is_ok())
        };
        let candidates = further.iter().chain(&anchors.authorities).chain(&anchors.roots);
        let responder = candidates.filter(|candidate| may_respond(candidate)).find(has_signed).cloned();
        return Ok(Status::RevokedSays {
            responder: responder.context("the answer is not signed by a responder")?,
            further,
        });
    }
    ensure!(is_authentic, "the answer is not signed by the signer's CA or its responder");
    if answer.status == OcspCertStatus::GOOD && !fields.context("the answer is not DER")?.hashes_fit(subject)? {
        return Ok(Status::NotAsIssued);
    }
    let max_age = answer.next_update().is_none().then_some(MAX_AGE_SECONDS);
    ensure!(answer.check_validity(CLOCK_SKEW_SECONDS, max_age).is_ok(), "the answer is out of date");
    Ok(if answer.status == OcspCertStatus::GOOD { Status::Good } else { Status::Unknown })
}

/// Or else every holder of a TI card could revoke the directory's signer.
fn may_respond(certificate: &X509) -> bool {
    let der = certificate.to_der().unwrap_or_default();
    parse_x509_certificate(&der).is_ok_and(|(_, it)| {
        it.is_ca() || it.extended_key_usage().is_ok_and(|usage| usage.is_some_and(|usage| usage.value.ocsp_signing))
    })
}
