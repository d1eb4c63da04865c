//! A compact JWS that names its own signer, as a list does.

use openssl::x509::X509;

use super::Rejection;
use crate::ti::jose::{self, Jws, PublicKey};

/// A payload whose signature matches the first certificate. Whether that one deserves trust is still open.
pub struct Signed {
    pub payload: Vec<u8>,
    pub signer: X509,
    pub further: Vec<X509>,
}

pub fn open(jws: &[u8]) -> Result<Signed, Rejection> {
    let jws = Jws::parse(jws)?;
    let (signer, further) = jws.certificates()?;
    let payload = jws.verify(&PublicKey::from_certificate(&signer)?)?;
    Ok(Signed { payload, signer, further })
}

impl From<jose::Error> for Rejection {
    fn from(error: jose::Error) -> Self {
        match error {
            jose::Error::Signature => Self::Signature,
            other => Self::Format(other.to_string()),
        }
    }
}
