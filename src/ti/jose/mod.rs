//! JOSE as the TI uses it. josekit reads and writes the formats, and OpenSSL supplies the brainpool curve that it lacks.

pub mod jwe;
pub mod jws;
mod key;
pub mod pkce;
#[cfg(test)]
mod tests;
mod time;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use openssl::error::ErrorStack;
use serde_json::{Map, Value};

pub use self::jws::Jws;
pub use self::key::{PrivateKey, PublicKey};
pub use self::time::ClaimTime;

/// Never quotes a token, so it may be logged.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Format(&'static str),
    #[error("its signature does not match")]
    Signature,
    #[error("it is not encrypted to this key, or was changed")]
    Decryption,
    #[error("OpenSSL failed: {0}")]
    OpenSsl(#[from] ErrorStack),
}

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// Takes padding too.
pub fn from_base64url(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()
}

/// 256 random bits in 43 URL-safe characters: a state, a nonce, a code or a PKCE verifier.
pub fn random_token() -> Result<String, Error> {
    Ok(base64url(crate::pki::random::<32>()?))
}

fn header_fields(header: Value) -> Result<Map<String, Value>, Error> {
    match header {
        Value::Object(fields) => Ok(fields),
        _ => Err(Error::Format("its header is not an object")),
    }
}
