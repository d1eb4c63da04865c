//! The compact JWS around a list. josekit reads it, and OpenSSL supplies the brainpool curve that josekit lacks.

use josekit::JoseError;
use josekit::jws::{JwsAlgorithm, JwsHeader, JwsVerifier};
use openssl::bn::BigNum;
use openssl::ec::EcKey;
use openssl::ecdsa::EcdsaSig;
use openssl::pkey::Public;
use openssl::x509::X509;

use super::Rejection;
use crate::pki::{BRAINPOOL, P256};

const MAX_CERTIFICATES: usize = 8;

/// A payload whose signature matches the first certificate. Whether that one deserves trust is still open.
pub struct Signed {
    pub payload: Vec<u8>,
    pub signer: X509,
    pub further: Vec<X509>,
}

pub fn open(jws: &[u8]) -> Result<Signed, Rejection> {
    let malformed = |what: &str| Rejection::Format(what.into());
    let jws = Some(jws.trim_ascii()).filter(|jws| !jws.is_empty()).ok_or(malformed("it is empty"))?;
    let header = josekit::jwt::decode_header(jws).or(Err(malformed("it is not a compact JWS")))?;
    let header = header.as_any().downcast_ref::<JwsHeader>().ok_or(malformed("it is not a compact JWS"))?;
    let (name, curve) = match header.algorithm() {
        Some("BP256R1") => ("BP256R1", BRAINPOOL),
        Some("ES256") => ("ES256", P256),
        _ => return Err(malformed("its alg is neither BP256R1 nor ES256")),
    };
    let chain = header.x509_certificate_chain().filter(|chain| chain.len() <= MAX_CERTIFICATES).unwrap_or_default();
    let chain: Vec<X509> = chain
        .iter()
        .map(|der| X509::from_der(der))
        .collect::<Result<_, _>>()
        .or(Err(malformed("x5c holds no certificate")))?;
    let (signer, further) = chain.split_first().ok_or(malformed("x5c does not name the signer"))?;
    let key =
        signer.public_key().and_then(|key| key.ec_key()).ok().filter(|key| key.group().curve_name() == Some(curve));
    let verifier = Ecdsa { name, key: key.ok_or(malformed("its alg does not fit the signer's key"))? };
    match josekit::jws::deserialize_compact(jws, &verifier) {
        Ok((payload, _)) => Ok(Signed { payload, signer: signer.clone(), further: further.to_vec() }),
        Err(JoseError::InvalidSignature(_)) => Err(Rejection::Signature),
        Err(_) => Err(malformed("it is not a valid compact JWS")),
    }
}

#[derive(Clone, Debug)]
struct Ecdsa {
    name: &'static str,
    key: EcKey<Public>,
}

impl JwsAlgorithm for Ecdsa {
    fn name(&self) -> &str {
        self.name
    }

    fn box_clone(&self) -> Box<dyn JwsAlgorithm> {
        Box::new(self.clone())
    }
}

impl JwsVerifier for Ecdsa {
    fn algorithm(&self) -> &dyn JwsAlgorithm {
        self
    }

    fn key_id(&self) -> Option<&str> {
        None
    }

    fn verify(&self, message: &[u8], signature: &[u8]) -> Result<(), JoseError> {
        let check = || {
            anyhow::ensure!(signature.len() == 64, "it is not r and s");
            let (r, s) = signature.split_at(32);
            let signature = EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?;
            // A wrong signature is `Ok(false)`.
            anyhow::ensure!(signature.verify(&openssl::sha::sha256(message), &self.key)?, "it does not match");
            Ok(())
        };
        check().map_err(JoseError::InvalidSignature)
    }

    fn box_clone(&self) -> Box<dyn JwsVerifier> {
        Box::new(self.clone())
    }
}
