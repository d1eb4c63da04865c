//! The registration service, between a provider's proxies and the directory.

mod routes;

pub use routes::routes;
