//! Login at an identity provider.

mod pushed;

pub use pushed::PushedLogin;
