//! The registration service, between a provider's proxies and the directory.

mod inactive;
mod routes;

pub use inactive::InactiveDomains;
pub use routes::routes;
