//! What every service needs to accept connections: worker threads, listeners, TLS, h2, signals and draining.

mod balancer;
mod certificate;
mod h2;
mod listeners;
pub mod routes;
mod signals;
mod tls;
mod workers;

pub use balancer::{client_address, read_proxy_header};
pub use certificate::Certificate;
pub use listeners::{Accepted, Bound, Listeners, Service};
pub use signals::Signals;
pub use tls::{acceptor, serve_tls};
pub use workers::{Workers, runtime};
