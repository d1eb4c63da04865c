//! What every service needs to accept connections: worker threads, listeners, TLS, h2, signals and draining.

mod balancer;
mod certificate;
mod h2;
pub mod http1;
mod listeners;
pub mod per_address;
pub mod routes;
mod signals;
mod tls;
mod workers;

use super::Body;
pub use balancer::Balancers;
pub use certificate::Certificate;
use http::{Request, Response};
pub use listeners::{Accepted, Bound, Listeners, Service};
pub use signals::Signals;
use std::time::Duration;
pub use tls::{accept_tls, acceptor};
pub use workers::{Workers, runtime};

/// From accepting a connection to the end of its first request head.
pub const FIRST_REQUEST: Duration = Duration::from_secs(10);
/// Longer than the idle time of common clients and load balancers, so that they close first.
const KEEP_ALIVE: Duration = Duration::from_secs(180);
/// How long we read on after an answer that came before the request's end.
const LINGER: Duration = Duration::from_secs(5);

pub trait Handler {
    fn handle(&self, request: Request<Body>) -> impl Future<Output = Response<Body>>;
}
