//! The registration service, between a provider's proxies and the directory.

mod caller;
mod routes;

pub use self::caller::{Caller, Tokens};
pub use self::routes::routes;
