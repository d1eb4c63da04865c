//! The listener's certificate, the forward CA and the TI's roots.

use super::{Check, Doctor, Good, Outcome, Warning};
use crate::cli::assemble;
use crate::cli::serve::way_out::{self, FORWARD_CA};
use crate::clock::DAY;
use crate::http::client::dial::unbracket;
use crate::pki::{self, common_name};
use anyhow::{Context, bail, ensure};
use openssl::x509::X509;
use std::time::Duration;

const EXPIRES_SOON: Duration = DAY.saturating_mul(14);

pub fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let listener = "Put a current certificate for the public host into --tls-cert, and its key into --tls-key.";
    let forward = "Name a current CA and its key, or move the old pair away to have one created. Then let the homeserver trust it.";
    let roots = "Name gematik's current root for your environment, or its roots.json, with --ti-root.";
    vec![
        Check::new("TLS certificate", doctor.certificate(), listener),
        Check::new("forward CA", doctor.forward_ca(), forward),
        Check::new("trust store", doctor.trust_store(), roots),
    ]
}

impl Doctor<'_> {
    fn certificate(&self) -> Outcome {
        let leaf = assemble::certificate(&self.flags.listening)?.leaf();
        let host = self.flags.public_url.as_ref().map(|url| url.target().host);
        let (host, der) = (host.as_deref().unwrap_or(self.flags.server_name.host()), leaf.to_der()?.into());
        let parsed = rustls::server::ParsedCertificate::try_from(&der)?;
        let covers_host = rustls::client::verify_server_name(&parsed, &unbracket(host).try_into()?).is_ok();
        let validity = self.validity(&leaf)?;
        match (covers_host, &self.flags.public_url) {
            (true, _) => Ok(validity),
            (false, Some(_)) => bail!("it is not valid for {host}"),
            (false, None) => {
                Ok(Warning(format!("it is not valid for {host}, so that domain must delegate to one of its names")))
            }
        }
    }

    fn forward_ca(&self) -> Outcome {
        let own = self.flags.storage.data_dir.join(format!("{FORWARD_CA}.crt"));
        if self.flags.forward.forward_ca_cert.is_none() && !own.exists() {
            return Ok(Good(format!("serve will create {}; the homeserver must trust it", own.display())));
        }
        self.validity(&way_out::forward_ca(self.flags, self.clock.now())?.certificate)
    }

    fn trust_store(&self) -> Outcome {
        let anchors = assemble::anchors(&self.flags.list.trust)?;
        let newest = anchors.roots.iter().max_by_key(|root| pki::expiry(root));
        self.validity(newest.context("there is no root")?)
    }

    pub(super) fn validity(&self, certificate: &X509) -> Outcome {
        let (name, until, now) = (common_name(certificate.subject_name()), certificate.not_after(), self.clock.now());
        ensure!(pki::expiry(certificate) > now, "\"{name}\" expired on {until}");
        ensure!(pki::is_valid_at(certificate, now), "\"{name}\" is not valid before {}", certificate.not_before());
        Ok(match pki::expiry(certificate).since(now) < EXPIRES_SOON {
            true => Warning(format!("\"{name}\" expires on {until}; renew it")),
            false => Good(format!("\"{name}\" is valid until {until}")),
        })
    }
}
