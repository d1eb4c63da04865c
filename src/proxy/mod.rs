//! The messenger proxy: `inbound` is the reverse proxy, `outbound` the homeserver's forward proxy.
//!
//! A request is classified by `matrix`, has its facts gathered by `gate`, and is decided by `policy`.

mod access_log;
pub mod api;
pub mod delegation;
pub mod gate;
pub mod homeserver;
mod inbound;
pub mod jobs;
pub mod login;
mod mint;
pub mod notifications;
mod offload;
pub mod org_admin;
mod outbound;
pub mod policy;
pub mod recording;
pub mod sessions;

pub use inbound::Inbound;
pub use mint::Mint;
pub use outbound::Outbound;

use http::Response;

use crate::http::client::pool::ForwardError;
use crate::http::{Body, BodyError};
use crate::matrix::error::MatrixError;
use crate::proxy::gate::Gate;
use crate::proxy::policy::Rule;
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::Metrics;

#[derive(Clone, Copy)]
enum Upstream {
    Homeserver,
    Outside,
}

/// The answer for a request that got none from `upstream`.
fn unanswered(error: ForwardError, upstream: Upstream, gate: &Gate, metrics: &Metrics) -> Response<Body> {
    match (error, upstream) {
        (ForwardError::RequestBody(error @ BodyError::TooLarge(_)), _) => {
            gate.judge.refuse(Rule::Size, error.into()).into()
        }
        (ForwardError::RequestBody(error), _) => MatrixError::from(error).into(),
        (error, Upstream::Homeserver) => {
            metrics.upstream_failed("homeserver");
            warn_throttled!("the homeserver at {} did not answer: {error}", gate.homeserver.url);
            MatrixError::bad_gateway("The homeserver is not available").into()
        }
        // The cause goes to the homeserver alone: a TLS error names the host, and so who talks to whom.
        (error, Upstream::Outside) => {
            metrics.upstream_failed("outside");
            warn_throttled!(cause = error.kind(), "an outbound request got no answer");
            MatrixError::bad_gateway(&format!("The other party could not be contacted: {error}")).into()
        }
    }
}
