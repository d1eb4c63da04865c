//! The two directions: `inbound` is the reverse proxy, `outbound` the homeserver's forward proxy.

mod inbound;
mod mint;
mod outbound;
mod pushed_login;

pub use inbound::Inbound;
pub use mint::Mint;
pub use outbound::Outbound;
pub use pushed_login::PushedLogin;

use http::Response;

use crate::gate::Gate;
use crate::http1::{Body, BodyError};
use crate::matrix::error::MatrixError;
use crate::net::pool::ForwardError;
use crate::policy::Rule;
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
