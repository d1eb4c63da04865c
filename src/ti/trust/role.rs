//! Every TI service has a certificate from the same CAs. Only the admission extension tells them apart.

use openssl::x509::X509;
use x509_parser::asn1_rs::{Any, Class, FromDer, Tag};
use x509_parser::extensions::{ParsedExtension, X509Extension};
use x509_parser::parse_x509_certificate;

use super::Rejection;

pub const ADMISSION: &str = "1.3.36.8.3.3";
/// 1.2.276.0.76.4.171 (`oid_vzd_ti`), as the content of a DER object identifier.
pub const DIRECTORY_ROLE: [u8; 8] = [0x2a, 0x82, 0x14, 0x00, 0x4c, 0x04, 0x81, 0x2b];
/// C.FD.SIG, a specialist service's certificate for signatures.
const SIGNING_POLICY: &str = "1.2.276.0.76.4.203";
/// AdmissionSyntax, its contents, Admissions, professionInfos, ProfessionInfo, professionOIDs.
const SEQUENCES_AROUND_A_ROLE: u8 = 6;

/// What a signer must be.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Directory,
    CentralIdp,
    /// A provider's registration service.
    Messenger,
}

impl Role {
    /// As the content of a DER object identifier.
    pub fn oid(self) -> [u8; 8] {
        match self {
            Self::Directory => DIRECTORY_ROLE,
            Self::CentralIdp => [0x2a, 0x82, 0x14, 0x00, 0x4c, 0x04, 0x82, 0x04],
            Self::Messenger => [0x2a, 0x82, 0x14, 0x00, 0x4c, 0x04, 0x82, 0x26],
        }
    }

    pub fn check(self, signer: &X509) -> Result<(), Rejection> {
        let der = signer.to_der().unwrap_or_default();
        let (_, signer) = parse_x509_certificate(&der).or(Err(Rejection::Role("the signer is unreadable")))?;
        let may_sign = signer.key_usage().is_ok_and(|usage| usage.is_none_or(|usage| usage.value.digital_signature()));
        if signer.is_ca() || !may_sign {
            return Err(Rejection::Role("the signer's certificate is not for signing documents"));
        }
        if self != Self::Directory && signer.extensions().iter().any(names_only_other_policies) {
            return Err(Rejection::Role("the signer's certificate is not of the type C.FD.SIG"));
        }
        let mut admissions = signer.extensions().iter().filter(|extension| extension.oid.to_id_string() == ADMISSION);
        if admissions.any(|admission| names_role(admission.value, &self.oid(), SEQUENCES_AROUND_A_ROLE)) {
            return Ok(());
        }
        Err(Rejection::Role(match self {
            Self::Directory => "the signer lacks the directory's role 1.2.276.0.76.4.171",
            Self::CentralIdp => "the signer lacks the central IDP's role 1.2.276.0.76.4.260",
            Self::Messenger => "the signer lacks the TI-Messenger's role 1.2.276.0.76.4.294",
        }))
    }
}

/// A service's certificates for TLS and for signatures have the same role. Their policies tell them apart.
fn names_only_other_policies(extension: &X509Extension<'_>) -> bool {
    let ParsedExtension::CertificatePolicies(policies) = extension.parsed_extension() else { return false };
    policies.iter().all(|policy| policy.policy_id.to_id_string() != SIGNING_POLICY)
}

/// Descends through plain sequences only, which passes over the identifiers of naming authorities.
fn names_role(mut der: &[u8], role: &[u8], depth: u8) -> bool {
    while let Ok((rest, item)) = Any::from_der(der) {
        let found = match (item.class(), item.tag(), depth) {
            (Class::Universal, Tag::Oid, 0) => item.data == role,
            (Class::Universal, Tag::Sequence, 1..) => names_role(item.data, role, depth - 1),
            _ => false,
        };
        if found {
            return true;
        }
        der = rest;
    }
    false
}
