//! Whether a federation list is to be believed: its signature, its signer's chain, role and revocation status.

mod chain;
pub mod jws;
mod ocsp;
mod ocsp_fields;
mod role;
pub mod roots;
#[cfg(test)]
pub mod tests;
mod verifier;

pub use chain::Anchors;
pub use role::{ADMISSION, DIRECTORY_ROLE, Role};
pub use verifier::{Online, Signer, Verifier};

/// The check that a list failed.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Rejection {
    #[error("format: {0}")]
    Format(String),
    #[error("signature: it does not match the content and the signer's key")]
    Signature,
    #[error("chain: the signer's issuer \"{0}\" is unknown; add it with --ti-intermediate")]
    UnknownIssuer(String),
    #[error("chain: {0}")]
    Chain(String),
    #[error("role: {0}")]
    Role(&'static str),
    #[error("revocation: the signer's certificate is revoked")]
    Revoked,
    #[error("revocation: {0}")]
    Status(String),
    #[error("version: {offered} is lower than {held}")]
    Rollback { offered: i64, held: i64 },
}
