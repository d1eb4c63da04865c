//! Keys on the TI's two curves, P-256 and brainpoolP256r1.

use openssl::bn::{BigNum, BigNumContext};
use openssl::derive::Deriver;
use openssl::ec::{EcGroup, EcKey};
use openssl::nid::Nid;
use openssl::pkey::{HasParams, PKey, PKeyRef, Private, Public};
use openssl::x509::{X509, X509Ref};
use serde_json::{Value, json};

use super::{Error, base64url, from_base64url};
use crate::pki::{BRAINPOOL, P256, new_key};

/// The size of a coordinate, and of each half of a signature.
pub(super) const FIELD_BYTES: usize = 32;
const OTHER_CURVE: Error = Error::Format("the key is on neither P-256 nor brainpoolP256r1");

#[derive(Debug, PartialEq)]
pub(super) struct Curve {
    pub nid: Nid,
    jwk_name: &'static str,
    pub algorithm: &'static str,
}

pub(super) static CURVES: [Curve; 2] = [
    Curve { nid: P256, jwk_name: "P-256", algorithm: "ES256" },
    Curve { nid: BRAINPOOL, jwk_name: "BP-256", algorithm: "BP256R1" },
];

impl Curve {
    fn of(key: &EcKey<impl HasParams>) -> Result<&'static Self, Error> {
        CURVES.iter().find(|curve| key.group().curve_name() == Some(curve.nid)).ok_or(OTHER_CURVE)
    }
}

/// A point that is known to lie on its curve.
#[derive(Clone, Debug)]
pub struct PublicKey {
    pub(super) key: EcKey<Public>,
    pub(super) curve: &'static Curve,
    x: String,
    y: String,
}

impl PublicKey {
    fn new(key: EcKey<Public>) -> Result<Self, Error> {
        let curve = Curve::of(&key)?;
        let (mut x, mut y) = (BigNum::new()?, BigNum::new()?);
        key.public_key().affine_coordinates(key.group(), &mut x, &mut y, &mut *BigNumContext::new()?)?;
        let (x, y) = (x.to_vec_padded(FIELD_BYTES as i32)?, y.to_vec_padded(FIELD_BYTES as i32)?);
        Ok(Self { key, curve, x: base64url(x), y: base64url(y) })
    }

    /// Java writes a coordinate as a signed number, so it may be a byte longer than the field, or shorter.
    pub fn from_jwk(jwk: &Value) -> Result<Self, Error> {
        let curve = CURVES.iter().find(|curve| jwk["kty"] == "EC" && jwk["crv"] == curve.jwk_name);
        let group = EcGroup::from_curve_name(curve.ok_or(OTHER_CURVE)?.nid)?;
        let coordinate = |name: &str| {
            let bytes = jwk[name].as_str().and_then(from_base64url).filter(|bytes| bytes.len() <= FIELD_BYTES + 1);
            Ok::<_, Error>(BigNum::from_slice(&bytes.ok_or(Error::Format("the key lacks a coordinate"))?)?)
        };
        let (x, y) = (coordinate("x")?, coordinate("y")?);
        // OpenSSL checks the point here, which keeps invalid-curve attacks away from ECDH.
        let key = EcKey::from_public_key_affine_coordinates(&group, &x, &y);
        Self::new(key.or(Err(Error::Format("the key is not a point on its curve")))?)
    }

    pub fn from_certificate(certificate: &X509Ref) -> Result<Self, Error> {
        Self::new(certificate.public_key().and_then(|key| key.ec_key()).or(Err(OTHER_CURVE))?)
    }

    /// A public key or a certificate.
    pub fn from_pem(pem: &[u8]) -> Result<Self, Error> {
        let key = match X509::from_pem(pem) {
            Ok(certificate) => certificate.public_key(),
            // For an encrypted private key, OpenSSL would ask for a passphrase.
            Err(_) if pem.trim_ascii_start().starts_with(b"-----BEGIN PUBLIC KEY") => PKey::public_key_from_pem(pem),
            Err(error) => Err(error),
        };
        let key = key.or(Err(Error::Format("it is neither a PEM public key nor a certificate")))?;
        Self::new(key.ec_key().or(Err(OTHER_CURVE))?)
    }

    /// From the uncompressed form, as Web Push has it.
    pub fn from_p256_point(point: &[u8]) -> Result<Self, Error> {
        let coordinates = point.strip_prefix(&[4]).filter(|rest| rest.len() == 2 * FIELD_BYTES);
        let (x, y) = coordinates.ok_or(Error::Format("the key is not an uncompressed point"))?.split_at(FIELD_BYTES);
        Self::from_jwk(&json!({ "kty": "EC", "crv": "P-256", "x": base64url(x), "y": base64url(y) }))
    }

    /// In the uncompressed form.
    pub fn point(&self) -> Vec<u8> {
        [4].into_iter()
            .chain([&self.x, &self.y].into_iter().flat_map(|text| from_base64url(text).unwrap_or_default()))
            .collect()
    }

    pub fn to_pem(&self) -> Result<String, Error> {
        Ok(String::from_utf8_lossy(&self.key.public_key_to_pem()?).into_owned())
    }

    /// Only `crv`, `kty`, `x` and `y`, in the order that a thumbprint needs.
    pub fn to_jwk(&self) -> Value {
        json!({ "crv": self.curve.jwk_name, "kty": "EC", "x": self.x, "y": self.y })
    }

    /// RFC 7638's, which makes a good `kid`.
    pub fn thumbprint(&self) -> String {
        base64url(openssl::sha::sha256(self.to_jwk().to_string().as_bytes()))
    }

    /// `ES256` or `BP256R1`.
    pub fn algorithm(&self) -> &'static str {
        self.curve.algorithm
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        (self.curve, &self.x, &self.y) == (other.curve, &other.x, &other.y)
    }
}

#[derive(Clone, Debug)]
pub struct PrivateKey {
    pub(super) key: EcKey<Private>,
    public: PublicKey,
}

impl PrivateKey {
    pub fn new(key: &PKeyRef<Private>) -> Result<Self, Error> {
        let key = key.ec_key().or(Err(OTHER_CURVE))?;
        let public = PublicKey::new(EcKey::from_public_key(key.group(), key.public_key())?)?;
        Ok(Self { key, public })
    }

    pub fn generate(curve: Nid) -> Result<Self, Error> {
        Self::new(&*new_key(curve)?)
    }

    /// PKCS #8 or SEC 1.
    pub fn from_pem(pem: &[u8]) -> Result<Self, Error> {
        Self::new(&*read_pem(pem)?)
    }

    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    /// The secret that ECDH shares with `other`.
    pub fn agree(&self, other: &PublicKey) -> Result<Vec<u8>, Error> {
        let (own, other) = (PKey::from_ec_key(self.key.clone())?, PKey::from_ec_key(other.key.clone())?);
        let mut deriver = Deriver::new(&own)?;
        deriver.set_peer(&other)?;
        Ok(deriver.derive_to_vec()?)
    }
}

/// The empty passphrase keeps OpenSSL from asking for one on the terminal.
pub(super) fn read_pem(pem: &[u8]) -> Result<PKey<Private>, Error> {
    PKey::private_key_from_pem_passphrase(pem, b"").or(Err(Error::Format("it is not an unencrypted PEM private key")))
}
