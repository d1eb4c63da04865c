//! Asks whether a certificate is revoked (RFC 6960).

use anyhow::{Context, ensure};
use openssl::hash::MessageDigest;
use openssl::ocsp::{OcspCertId, OcspCertStatus, OcspFlag, OcspRequest, OcspResponse, OcspResponseStatus};
use openssl::x509::X509;

use super::Anchors;
use super::chain::stack;
use crate::clock::Timestamp;
use crate::http::client::{Client, expect_success};

const CLOCK_SKEW_SECONDS: u32 = 300;
/// For an answer that names no next update. Without a bound, an old "good" could be replayed for ever.
const MAX_AGE_SECONDS: u32 = 24 * 3600;

pub enum Status {
    Good,
    Revoked,
    Unknown,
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
    let id = || OcspCertId::from_cert(MessageDigest::sha1(), subject, issuer);
    let mut request = OcspRequest::new()?;
    request.add_id(id()?)?;
    let reply = client.post(url).body("application/ocsp-request", request.to_der()?).send().await?;

    let response = OcspResponse::from_der(expect_success(&reply)?).ok().context("the answer is not OCSP")?;
    ensure!(
        response.status() == OcspResponseStatus::SUCCESSFUL,
        "the responder gave error {}",
        response.status().as_raw()
    );
    let response = response.basic()?;
    let is_authentic = response.verify(&*stack(&chain[1..])?, &*anchors.store(now)?, OcspFlag::NO_EXPLICIT).is_ok();
    ensure!(is_authentic, "the answer is not signed by the signer's CA or its responder");
    let id = id()?;
    let answer = response.find_status(&id).context("the answer is about another certificate")?;
    if answer.status == OcspCertStatus::REVOKED {
        return Ok(Status::Revoked);
    }
    let max_age = answer.next_update().is_none().then_some(MAX_AGE_SECONDS);
    ensure!(answer.check_validity(CLOCK_SKEW_SECONDS, max_age).is_ok(), "the answer is out of date");
    Ok(if answer.status == OcspCertStatus::GOOD { Status::Good } else { Status::Unknown })
}
