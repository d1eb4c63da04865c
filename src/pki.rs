//! Certificates with their keys, and issuing new ones: for intercepted hosts, the login and the sandbox.

use std::net::IpAddr;
use std::time::Duration;

use openssl::asn1::{Asn1Object, Asn1OctetString, Asn1Time, Asn1TimeRef};
use openssl::bn::{BigNum, MsbOption};
use openssl::ec::{EcGroup, EcKey};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private};
use openssl::x509::extension::{AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, KeyUsage};
use openssl::x509::extension::{SubjectAlternativeName, SubjectKeyIdentifier};
use openssl::x509::{X509, X509Builder, X509Extension, X509Name, X509NameRef, X509Ref};

use crate::clock::{DAY, Timestamp};

pub const P256: Nid = Nid::X9_62_PRIME256V1;
pub const BRAINPOOL: Nid = Nid::BRAINPOOL_P256R1;
const MAX_COMMON_NAME: usize = 64;

#[derive(Clone)]
pub struct Identity {
    pub certificate: X509,
    pub issuers: Vec<X509>,
    pub key: PKey<Private>,
}

pub enum Purpose<'a> {
    /// May certify further authorities.
    Root,
    /// May certify end entities only.
    Authority,
    Server {
        hosts: &'a [&'a str],
    },
    /// For mutual TLS.
    Client,
    /// Carries one more extension, given as its OID and DER.
    Signer {
        extension: (&'a str, &'a [u8]),
    },
}

pub struct Request<'a> {
    pub name: &'a str,
    pub purpose: Purpose<'a>,
    pub key: PKey<Private>,
    pub now: Timestamp,
    pub lifetime: Duration,
}

pub fn new_key(curve: Nid) -> Result<PKey<Private>, ErrorStack> {
    PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(curve)?)?)
}

impl Request<'_> {
    /// Self-signed without an issuer.
    pub fn issue(self, issuer: Option<&Identity>) -> Result<Identity, ErrorStack> {
        let mut subject = X509Name::builder()?;
        subject.append_entry_by_nid(Nid::COMMONNAME, &self.name.chars().take(MAX_COMMON_NAME).collect::<String>())?;
        let subject = subject.build();
        let mut serial = BigNum::new()?;
        serial.rand(127, MsbOption::ONE, false)?;

        let mut builder = X509::builder()?;
        builder.set_version(2)?;
        builder.set_serial_number(&*serial.to_asn1_integer()?)?;
        builder.set_subject_name(&subject)?;
        builder.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.certificate.subject_name()))?;
        builder.set_pubkey(&self.key)?;
        // Backdated for clocks that lag.
        builder.set_not_before(&*Asn1Time::from_unix(self.now.minus(DAY).seconds())?)?;
        builder.set_not_after(&*Asn1Time::from_unix(self.now.plus(self.lifetime).seconds())?)?;
        self.purpose.mark(&mut builder)?;
        builder.append_extension(SubjectKeyIdentifier::new().build(&builder.x509v3_context(None, None))?)?;
        if let Some(issuer) = issuer {
            let context = builder.x509v3_context(Some(&issuer.certificate), None);
            builder.append_extension(AuthorityKeyIdentifier::new().keyid(false).issuer(false).build(&context)?)?;
        }
        let signing_key = issuer.map_or(&self.key, |issuer| &issuer.key);
        let is_edwards = matches!(signing_key.id(), Id::ED25519 | Id::ED448);
        builder.sign(signing_key, if is_edwards { MessageDigest::null() } else { MessageDigest::sha256() })?;
        let issuers = issuer.iter().flat_map(|issuer| [&issuer.certificate].into_iter().chain(&issuer.issuers));
        Ok(Identity { certificate: builder.build(), issuers: issuers.cloned().collect(), key: self.key })
    }
}

impl Purpose<'_> {
    fn mark(&self, builder: &mut X509Builder) -> Result<(), ErrorStack> {
        let (mut constraints, mut usage) = (BasicConstraints::new(), KeyUsage::new());
        match self {
            Self::Root => _ = (constraints.ca(), usage.key_cert_sign().crl_sign()),
            Self::Authority => _ = (constraints.ca().pathlen(0), usage.key_cert_sign().crl_sign()),
            Self::Server { hosts } => {
                usage.digital_signature();
                let mut names = SubjectAlternativeName::new();
                for host in *hosts {
                    _ = if host.parse::<IpAddr>().is_ok() { names.ip(host) } else { names.dns(host) };
                }
                builder.append_extension(names.build(&builder.x509v3_context(None, None))?)?;
                builder.append_extension(ExtendedKeyUsage::new().server_auth().build()?)?;
            }
            Self::Client => {
                usage.digital_signature();
                builder.append_extension(ExtendedKeyUsage::new().client_auth().build()?)?;
            }
            Self::Signer { extension: (oid, der) } => {
                usage.digital_signature();
                let (oid, der) = (Asn1Object::from_str(oid)?, Asn1OctetString::new_from_bytes(der)?);
                builder.append_extension(X509Extension::new_from_der(&oid, false, &der)?)?;
            }
        }
        builder.append_extension(constraints.critical().build()?)?;
        builder.append_extension(usage.critical().build()?)
    }
}

pub fn common_name(name: &X509NameRef) -> String {
    let entry = name.entries_by_nid(Nid::COMMONNAME).next();
    entry
        .map(|entry| String::from_utf8_lossy(entry.data().as_slice()).replace(char::is_control, "?"))
        .unwrap_or_default()
}

pub fn expiry(certificate: &X509Ref) -> Timestamp {
    timestamp(certificate.not_after())
}

pub fn is_valid_at(certificate: &X509Ref, now: Timestamp) -> bool {
    (timestamp(certificate.not_before())..=expiry(certificate)).contains(&now)
}

/// The epoch if the time is malformed.
fn timestamp(time: &Asn1TimeRef) -> Timestamp {
    let since_epoch = Asn1Time::from_unix(0).and_then(|epoch| epoch.diff(time));
    Timestamp(since_epoch.map_or(0, |span| (i64::from(span.days) * 86_400 + i64::from(span.secs)) * 1000))
}

pub fn is_authority(certificate: &X509Ref) -> bool {
    let der = certificate.to_der().unwrap_or_default();
    x509_parser::parse_x509_certificate(&der).is_ok_and(|(_, parsed)| parsed.is_ca())
}

pub fn random<const N: usize>() -> Result<[u8; N], ErrorStack> {
    let mut bytes = [0; N];
    openssl::rand::rand_bytes(&mut bytes).map(|()| bytes)
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Takes the same time wherever two secrets differ, and whatever their lengths.
pub fn secrets_match(one: &[u8], other: &[u8]) -> bool {
    openssl::memcmp::eq(&openssl::sha::sha256(one), &openssl::sha::sha256(other))
}

/// Stands for a secret or a name that we do not keep. No two lists of parts run together.
pub fn digest<T: AsRef<[u8]>>(parts: impl IntoIterator<Item = T>) -> [u8; 32] {
    let mut hash = openssl::sha::Sha256::new();
    for part in parts {
        hash.update(&(part.as_ref().len() as u64).to_be_bytes());
        hash.update(part.as_ref());
    }
    hash.finish()
}
