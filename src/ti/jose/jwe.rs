//! Compact JWE with A256GCM, under a shared key (`dir`) or to a public key (`ECDH-ES`).

use std::borrow::Cow;

use josekit::JoseError;
use josekit::jwe::{Dir, ECDH_ES, JweAlgorithm, JweContentEncryption, JweDecrypter, JweEncrypter, JweHeader};
use openssl::sha::Sha256;
use serde_json::Value;

use super::{Error, PrivateKey, PublicKey, from_base64url, header_fields};

const CIPHER: &str = "A256GCM";
const IV_BYTES: usize = 12;
const TAG_BYTES: usize = 16;

/// Adds `alg`, `enc` and `epk` to `header`.
pub fn encrypt_to(recipient: &PublicKey, header: Value, plaintext: &[u8]) -> Result<String, Error> {
    let ephemeral = PrivateKey::generate(recipient.curve.nid)?;
    let mut header = header_fields(header)?;
    header.insert("epk".into(), ephemeral.public().to_jwk());
    let header = Value::Object(header);
    let key = derive(&ephemeral.agree(recipient)?, &header)?;
    ContentKey { algorithm: &ECDH_ES, key }.seal(header, plaintext)
}

pub fn decrypt(key: &PrivateKey, compact: &str) -> Result<Vec<u8>, Error> {
    let header = checked_header(compact, &ECDH_ES)?;
    let ephemeral = PublicKey::from_jwk(&header["epk"])?;
    if ephemeral.curve != key.public().curve {
        return Err(Error::Decryption);
    }
    ContentKey { algorithm: &ECDH_ES, key: derive(&key.agree(&ephemeral)?, &header)? }.open(compact)
}

/// Adds `alg` and `enc` to `header`.
pub fn encrypt_direct(key: &[u8; 32], header: Value, plaintext: &[u8]) -> Result<String, Error> {
    ContentKey { algorithm: &Dir, key: *key }.seal(header, plaintext)
}

pub fn decrypt_direct(key: &[u8; 32], compact: &str) -> Result<Vec<u8>, Error> {
    checked_header(compact, &Dir)?;
    ContentKey { algorithm: &Dir, key: *key }.open(compact)
}

/// josekit alone would take any cipher, a tag of one byte, and compression without a bound.
fn checked_header(compact: &str, algorithm: &dyn JweAlgorithm) -> Result<Value, Error> {
    let [header, "", iv, _, tag] = compact.splitn(6, '.').collect::<Vec<_>>()[..] else {
        return Err(Error::Format("it is not a compact JWE without a wrapped key"));
    };
    let size = |part| from_base64url(part).map(|bytes| bytes.len());
    let header = from_base64url(header).and_then(|json| serde_json::from_slice::<Value>(&json).ok());
    let header = header.ok_or(Error::Format("its header is not JSON"))?;
    if header["alg"] != algorithm.name() || header["enc"] != CIPHER {
        return Err(Error::Format("its alg or enc is not the agreed one"));
    }
    if header.get("zip").is_some() || header.get("crit").is_some() {
        return Err(Error::Format("its header has zip or crit"));
    }
    if size(iv) != Some(IV_BYTES) || size(tag) != Some(TAG_BYTES) {
        return Err(Error::Format("its IV or tag has the wrong size"));
    }
    Ok(header)
}

/// The Concat KDF of RFC 7518 4.6.2. One round yields the 256 bits.
fn derive(shared: &[u8], header: &Value) -> Result<[u8; 32], Error> {
    let party = |name| match header.get(name) {
        Some(value) => value.as_str().and_then(from_base64url).ok_or(Error::Format("its apu or apv is not base64url")),
        None => Ok(Vec::new()),
    };
    let mut hash = Sha256::new();
    hash.update(&1_u32.to_be_bytes());
    hash.update(shared);
    for field in [CIPHER.as_bytes(), &party("apu")?, &party("apv")?] {
        hash.update(&(field.len() as u32).to_be_bytes());
        hash.update(field);
    }
    hash.update(&256_u32.to_be_bytes());
    Ok(hash.finish())
}

/// Hands josekit a key that is already agreed.
#[derive(Clone, Debug)]
struct ContentKey {
    algorithm: &'static dyn JweAlgorithm,
    key: [u8; 32],
}

impl ContentKey {
    fn seal(&self, header: Value, plaintext: &[u8]) -> Result<String, Error> {
        let invalid = |_| Error::Format("its header is not valid");
        let mut header = JweHeader::from_map(header_fields(header)?).map_err(invalid)?;
        header.set_content_encryption(CIPHER);
        josekit::jwe::serialize_compact(plaintext, &header, self).map_err(invalid)
    }

    fn open(&self, compact: &str) -> Result<Vec<u8>, Error> {
        josekit::jwe::deserialize_compact(compact, self).map(|(plaintext, _)| plaintext).or(Err(Error::Decryption))
    }
}

impl JweEncrypter for ContentKey {
    fn algorithm(&self) -> &dyn JweAlgorithm {
        self.algorithm
    }

    fn key_id(&self) -> Option<&str> {
        None
    }

    fn compute_content_encryption_key(
        &self,
        _: &dyn JweContentEncryption,
        _: &JweHeader,
        _: &mut JweHeader,
    ) -> Result<Option<Cow<'_, [u8]>>, JoseError> {
        Ok(Some(Cow::Borrowed(&self.key)))
    }

    fn encrypt(&self, _: &[u8], _: &JweHeader, _: &mut JweHeader) -> Result<Option<Vec<u8>>, JoseError> {
        Ok(None)
    }

    fn box_clone(&self) -> Box<dyn JweEncrypter> {
        Box::new(self.clone())
    }
}

impl JweDecrypter for ContentKey {
    fn algorithm(&self) -> &dyn JweAlgorithm {
        self.algorithm
    }

    fn key_id(&self) -> Option<&str> {
        None
    }

    fn decrypt(
        &self,
        _: Option<&[u8]>,
        _: &dyn JweContentEncryption,
        _: &JweHeader,
    ) -> Result<Cow<'_, [u8]>, JoseError> {
        Ok(Cow::Borrowed(&self.key))
    }

    fn box_clone(&self) -> Box<dyn JweDecrypter> {
        Box::new(self.clone())
    }
}
