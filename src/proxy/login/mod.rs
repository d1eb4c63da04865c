//! Login at an identity provider.
//!
//! `InsuredLogin` is a relying party of the TI's OpenID Federation, and a small provider towards the homeserver.
//! `PushedLogin` only adds pushed requests to the homeserver's own login at a plain provider.

mod attempt;
mod browser;
mod failure;
mod homeserver;
mod insured;
pub mod keys;
mod provider;
mod pushed;
mod trust;

pub use self::browser::CALLBACK_PATH;
pub use self::homeserver::{OWN_HOST, synapse_provider};
pub use self::insured::{InsuredLogin, Setup};
pub use self::pushed::PushedLogin;
pub use self::trust::Parties;
