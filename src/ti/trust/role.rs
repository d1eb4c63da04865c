//! Every TI service has a certificate from the same CAs. Only the admission extension tells the directory's apart.

use openssl::x509::X509;
use x509_parser::asn1_rs::{Any, Class, FromDer, Tag};

use super::Rejection;

pub const ADMISSION: &str = "1.3.36.8.3.3";
/// 1.2.276.0.76.4.171 (`oid_vzd_ti`), as the content of a DER object identifier.
pub const DIRECTORY_ROLE: [u8; 8] = [0x2a, 0x82, 0x14, 0x00, 0x4c, 0x04, 0x81, 0x2b];
/// AdmissionSyntax, its contents, Admissions, professionInfos, ProfessionInfo, professionOIDs.
const SEQUENCES_AROUND_A_ROLE: u8 = 6;

pub fn check_is_directory(signer: &X509) -> Result<(), Rejection> {
    let der = signer.to_der().unwrap_or_default();
    let (_, signer) = x509_parser::parse_x509_certificate(&der).or(Err(Rejection::Role("the signer is unreadable")))?;
    let may_sign = signer.key_usage().is_ok_and(|usage| usage.is_none_or(|usage| usage.value.digital_signature()));
    if signer.is_ca() || !may_sign {
        return Err(Rejection::Role("the signer's certificate is not for signing documents"));
    }
    let mut admissions = signer.extensions().iter().filter(|extension| extension.oid.to_id_string() == ADMISSION);
    if admissions.any(|admission| names_role(admission.value, SEQUENCES_AROUND_A_ROLE)) {
        Ok(())
    } else {
        Err(Rejection::Role("the signer lacks the directory's role 1.2.276.0.76.4.171"))
    }
}

/// Descends through plain sequences only, which passes over the identifiers of naming authorities.
fn names_role(mut der: &[u8], depth: u8) -> bool {
    while let Ok((rest, item)) = Any::from_der(der) {
        let found = match (item.class(), item.tag(), depth) {
            (Class::Universal, Tag::Oid, 0) => item.data == DIRECTORY_ROLE,
            (Class::Universal, Tag::Sequence, 1..) => names_role(item.data, depth - 1),
            _ => false,
        };
        if found {
            return true;
        }
        der = rest;
    }
    false
}
