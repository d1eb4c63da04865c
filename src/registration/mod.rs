//! The registration service, between a provider's proxies and the directory.

mod caller;
pub mod ops_data;
mod routes;

pub use self::caller::{Caller, Tokens};
pub use self::routes::routes;
