//! The registration service: between a provider's proxies and the directory, and where organisations come on board.

pub mod accounts;
mod caller;
pub mod ops_data;
pub mod orders;
pub mod portal;
pub mod proof;
mod routes;
pub mod token;

pub use self::caller::{Caller, Tokens};
pub use self::routes::routes;
