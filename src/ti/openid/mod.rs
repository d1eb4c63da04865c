//! OpenID Federation as the TI uses it: the chain of trust, and the ID token of an insured person.

mod chain;
mod id_token;
mod key_set;
mod links;
mod party;
mod statement;
#[cfg(test)]
mod tests;

pub use self::chain::{Anchor, Documents, Provider, Step, Unknown, Walk};
pub use self::id_token::{Expected, Person};
pub use self::key_set::{KeySet, published};
pub use self::links::{Links, error_code, error_in};
pub use self::party::RelyingParty;
pub use self::statement::{STATEMENT_MEDIA_TYPE, STATEMENT_PATH, Statement};

pub const SCOPE: &str = "openid urn:telematik:display_name urn:telematik:versicherter";
pub const HIGH_ASSURANCE: &str = "gematik-ehealth-loa-high";
/// What the names of the TI's own claims begin with.
pub const CLAIM: &str = "urn:telematik:claims:";
/// The profession of an insured person.
pub const INSURED: &str = "1.2.276.0.76.4.49";

/// How far another party's clock may run ahead of ours.
const CLOCK_SKEW: std::time::Duration = crate::clock::MINUTE;
