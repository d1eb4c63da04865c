//! The sandbox's two PKIs: one like the TI's that signs lists, and one like the web's for TLS.

use std::path::Path;

use anyhow::Context;
use openssl::nid::Nid;
use serde_json::json;

use crate::clock::{Clock, DAY};
use crate::files::read_or_issue;
use crate::http::client::dial::unbracket;
use crate::matrix::names::ServerName;
use crate::pki::{BRAINPOOL, Identity, P256, Purpose, Request, new_key};
use crate::ti::jose::{PrivateKey, jws};
use crate::ti::trust::{ADMISSION, DIRECTORY_ROLE};

pub struct Authority {
    pub root: Identity,
    pub component: Identity,
    pub brainpool_signer: Identity,
    pub p256_signer: Identity,
    pub web: Identity,
    clock: Clock,
}

impl Authority {
    pub fn open(folder: &Path, clock: Clock) -> anyhow::Result<Self> {
        let kept = |file, name, purpose, curve, issuer| keep(folder, file, name, purpose, curve, issuer, &clock);
        let role = admission(&DIRECTORY_ROLE);
        let signer = || Purpose::Signer { extension: (ADMISSION, &role) };
        let root = kept("ti-root", "SANDBOX.RCA TEST-ONLY", Purpose::Root, BRAINPOOL, None)?;
        let component =
            kept("ti-intermediate", "SANDBOX.KOMP-CA TEST-ONLY", Purpose::Authority, BRAINPOOL, Some(&root))?;
        Ok(Self {
            brainpool_signer: kept(
                "list-signer-bp256r1",
                "Sandbox list signer",
                signer(),
                BRAINPOOL,
                Some(&component),
            )?,
            p256_signer: kept("list-signer-es256", "Sandbox list signer", signer(), P256, Some(&component))?,
            web: kept("web-ca", "Sandbox web CA TEST-ONLY", Purpose::Authority, P256, None)?,
            root,
            component,
            clock,
        })
    }

    /// Writes `sites/HOST.crt` and `.key`, valid for the domain, its subdomains and loopback.
    pub fn certify(&self, folder: &Path, domain: &str) -> anyhow::Result<()> {
        let domain = ServerName::parse(domain).context("the domain is not a server name")?;
        let (host, folder) = (unbracket(domain.host()), folder.join("sites"));
        let hosts = &[host, &format!("*.{host}"), "localhost", "127.0.0.1"];
        crate::files::create_folder(&folder)?;
        keep(&folder, host, host, Purpose::Server { hosts }, P256, Some(&self.web), &self.clock).map(drop)
    }
}

/// `FILE.crt` and `FILE.key` in `folder`, issued if they are not there.
pub fn keep(
    folder: &Path,
    file: &str,
    name: &str,
    purpose: Purpose<'_>,
    curve: Nid,
    issuer: Option<&Identity>,
    clock: &Clock,
) -> anyhow::Result<Identity> {
    read_or_issue(folder, file, || {
        Ok(Request { name, purpose, key: new_key(curve)?, now: clock.now(), lifetime: DAY * 3650 }.issue(issuer)?)
    })
}

/// The DER of an admission extension with one role.
pub fn admission(role: &[u8]) -> Vec<u8> {
    let tagged = |tag: u8, content: &[u8]| [&[tag, content.len() as u8], content].concat();
    let sequence = |content: Vec<u8>| tagged(0x30, &content);
    let profession = [sequence(tagged(0x0c, b"Sandbox")), sequence(tagged(0x06, role))].concat();
    (0..5).fold(profession, |inner, _| sequence(inner))
}

/// A compact JWS, with the algorithm that fits the signer's curve.
pub fn sign(signer: &Identity, payload: &[u8]) -> anyhow::Result<String> {
    let header = json!({ "typ": "JWT", "x5c": jws::x5c([&signer.certificate])? });
    Ok(jws::sign(&PrivateKey::new(&signer.key)?, header, payload)?)
}
