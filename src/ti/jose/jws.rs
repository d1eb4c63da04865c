//! Compact JWS. The key decides the algorithm, never the token.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use josekit::JoseError;
use josekit::jws::alg::rsassa::RsassaJwsSigner;
use josekit::jws::{JwsAlgorithm, JwsHeader, JwsSigner, JwsVerifier, RS256};
use openssl::bn::BigNum;
use openssl::ecdsa::EcdsaSig;
use openssl::sha::sha256;
use openssl::x509::X509;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::key::{CURVES, Curve, FIELD_BYTES, read_pem};
use super::{Error, PrivateKey, PublicKey, header_fields};

const MAX_CERTIFICATES: usize = 8;

/// A token that is not verified yet. Its header helps to find the key, and its payload needs that key.
pub struct Jws<'a> {
    compact: &'a [u8],
    header: JwsHeader,
}

impl<'a> Jws<'a> {
    pub fn parse(compact: &'a [u8]) -> Result<Self, Error> {
        let compact = compact.trim_ascii();
        if compact.is_empty() {
            return Err(Error::Format("it is empty"));
        }
        let header = josekit::jwt::decode_header(compact).ok();
        let header = header.and_then(|header| header.as_any().downcast_ref::<JwsHeader>().cloned());
        let header = header.ok_or(Error::Format("it is not a compact JWS"))?;
        if !CURVES.iter().any(|curve| header.algorithm() == Some(curve.algorithm)) {
            return Err(Error::Format("its alg is neither BP256R1 nor ES256"));
        }
        Ok(Self { compact, header })
    }

    /// A text field of the header, such as `kid` or `typ`.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.header.claims_set().get(name)?.as_str()
    }

    /// The signer that `x5c` names, and the further certificates. Whether they deserve trust is still open.
    pub fn certificates(&self) -> Result<(X509, Vec<X509>), Error> {
        read_x5c(self.header.claims_set().get("x5c").unwrap_or(&Value::Null))
    }

    pub fn verify(&self, key: &PublicKey) -> Result<Vec<u8>, Error> {
        if self.header.algorithm() != Some(key.algorithm()) {
            return Err(Error::Format("its alg does not fit the signer's key"));
        }
        match josekit::jws::deserialize_compact(self.compact, key) {
            Ok((payload, _)) => Ok(payload),
            Err(JoseError::InvalidSignature(_)) => Err(Error::Signature),
            Err(_) => Err(Error::Format("it is not a valid compact JWS")),
        }
    }

    /// Verifies the signature only: issuer, audience and times are the caller's to check.
    pub fn claims<T: DeserializeOwned>(&self, key: &PublicKey) -> Result<T, Error> {
        serde_json::from_slice(&self.verify(key)?).or(Err(Error::Format("a claim is missing or has the wrong type")))
    }
}

/// Adds `alg` to `header`. The key is a `PrivateKey` or an `RsaKey`.
pub fn sign(key: &dyn JwsSigner, header: Value, payload: &[u8]) -> Result<String, Error> {
    let header = JwsHeader::from_map(header_fields(header)?).or(Err(Error::Format("its header is not valid")))?;
    josekit::jws::serialize_compact(payload, &header, key).or(Err(Error::Format("the key cannot sign")))
}

/// Signs with RS256, as Google's service accounts must.
pub type RsaKey = RsassaJwsSigner;

pub fn rsa_key_from_pem(pem: &[u8]) -> Result<RsaKey, Error> {
    let der = read_pem(pem)?.private_key_to_pkcs8()?;
    RS256.signer_from_der(der).or(Err(Error::Format("it is not an RSA key of at least 2048 bits")))
}

/// The value of `x5c`, in a header or a JWK.
pub fn x5c<'a>(certificates: impl IntoIterator<Item = &'a X509>) -> Result<Value, Error> {
    let encoded = certificates.into_iter().map(|certificate| Ok(json!(STANDARD.encode(certificate.to_der()?))));
    encoded.collect()
}

/// The first certificate of an `x5c`, and the rest.
pub fn read_x5c(x5c: &Value) -> Result<(X509, Vec<X509>), Error> {
    let entries = x5c.as_array().filter(|entries| entries.len() <= MAX_CERTIFICATES);
    let mut chain = entries.into_iter().flatten().map(|entry| {
        let der = entry.as_str().and_then(|text| STANDARD.decode(text).ok());
        der.and_then(|der| X509::from_der(&der).ok()).ok_or(Error::Format("x5c holds no certificate"))
    });
    let first = chain.next().ok_or(Error::Format("x5c does not name the signer"))??;
    Ok((first, chain.collect::<Result<_, _>>()?))
}

impl JwsAlgorithm for &'static Curve {
    fn name(&self) -> &str {
        self.algorithm
    }

    fn box_clone(&self) -> Box<dyn JwsAlgorithm> {
        Box::new(*self)
    }
}

impl JwsSigner for PrivateKey {
    fn algorithm(&self) -> &dyn JwsAlgorithm {
        &self.public().curve
    }

    fn key_id(&self) -> Option<&str> {
        None
    }

    fn signature_len(&self) -> usize {
        2 * FIELD_BYTES
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, JoseError> {
        let sign = || {
            let (signature, size) = (EcdsaSig::sign(&sha256(message), &self.key)?, FIELD_BYTES as i32);
            Ok([signature.r().to_vec_padded(size)?, signature.s().to_vec_padded(size)?].concat())
        };
        sign().map_err(JoseError::InvalidSignature)
    }

    fn box_clone(&self) -> Box<dyn JwsSigner> {
        Box::new(self.clone())
    }
}

impl JwsVerifier for PublicKey {
    fn algorithm(&self) -> &dyn JwsAlgorithm {
        &self.curve
    }

    fn key_id(&self) -> Option<&str> {
        None
    }

    fn verify(&self, message: &[u8], signature: &[u8]) -> Result<(), JoseError> {
        let check = || {
            anyhow::ensure!(signature.len() == 2 * FIELD_BYTES, "it is not r and s");
            let (r, s) = signature.split_at(FIELD_BYTES);
            let signature = EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?;
            // A wrong signature is `Ok(false)`.
            anyhow::ensure!(signature.verify(&sha256(message), &self.key)?, "it does not match");
            Ok(())
        };
        check().map_err(JoseError::InvalidSignature)
    }

    fn box_clone(&self) -> Box<dyn JwsVerifier> {
        Box::new(self.clone())
    }
}
