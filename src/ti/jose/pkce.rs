//! PKCE with S256 (RFC 7636). `random_token` makes a verifier.

use super::base64url;
use crate::pki::secrets_match;

pub fn challenge(verifier: &str) -> String {
    base64url(openssl::sha::sha256(verifier.as_bytes()))
}

pub fn matches(verifier: &str, expected_challenge: &str) -> bool {
    secrets_match(challenge(verifier).as_bytes(), expected_challenge.as_bytes())
}
