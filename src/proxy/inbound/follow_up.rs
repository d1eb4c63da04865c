//! The few forwarded requests whose outcome we have a use for.

use http::{Request, Response, StatusCode};

use super::Inbound;
use crate::http::client::pool::ForwardError;
use crate::http::{Body, Size};
use crate::matrix::endpoint::{Client, Endpoint};
use crate::matrix::error::MatrixError;
use crate::proxy::homeserver::Caller;
use crate::proxy::notifications::Watch;
use crate::proxy::policy::Rule;
use crate::proxy::sessions::{Sessions, Waiting};

/// Synapse takes any body up to this size, whatever its upload limit is.
const ALWAYS_READ: u64 = 200 * 65_536;

pub struct FollowUp {
    poll: Option<Waiting>,
    device: Option<Watch>,
    large: Option<Box<(Caller, Size)>>,
}

impl Inbound {
    pub(super) fn follow_up(&self, endpoint: Endpoint<'_>, request: &mut Request<Body>) -> Option<Box<FollowUp>> {
        let is_poll = matches!(endpoint, Endpoint::Client(Client::Sync | Client::EventStream));
        let poll = (is_poll && self.sessions.is_some()).then(|| Waiting::begin(request));
        let device = self.notifications.watch(endpoint, request);
        let may_be_large = request.body().length().is_none_or(|length| length > ALWAYS_READ);
        let large = may_be_large.then(|| Box::new((Caller::of(request), request.body_mut().measure())));
        (poll.is_some() || device.is_some() || large.is_some()).then(|| Box::new(FollowUp { poll, device, large }))
    }

    pub(super) async fn finish(
        &self,
        follow_up: FollowUp,
        outcome: Result<Response<Body>, ForwardError>,
    ) -> Response<Body> {
        let response = match (outcome, follow_up.large) {
            (Ok(response), _) => response,
            (Err(error @ ForwardError::Upstream(_)), Some(large)) => {
                return Box::pin(self.cut_off(&large.0, large.1.get())).await.unwrap_or_else(|| self.unanswered(error));
            }
            (Err(error), _) => return self.unanswered(error),
        };
        if let (Some(poll), Some(sessions), StatusCode::OK) = (&follow_up.poll, &self.sessions, response.status())
            && sessions.doubts(poll)
            && let Err(refusal) = Box::pin(Sessions::confirm(poll, &self.gate.homeserver)).await
        {
            return refusal.into();
        }
        if let Some(watch) = follow_up.device {
            self.notifications.answered(watch, response.status()).await;
        }
        response
    }

    /// Synapse gives no answer to a body beyond its limit: it resets the connection. That is no outage.
    async fn cut_off(&self, caller: &Caller, size: u64) -> Option<Response<Body>> {
        if size <= ALWAYS_READ {
            return None;
        }
        Some(match self.gate.homeserver.upload_limit(caller).await.ok()? {
            Ok(limit) => {
                self.gate.judge.refuse(Rule::Size, MatrixError::too_large(limit.filter(|limit| size > *limit)?)).into()
            }
            Err(rejected) => rejected.into(),
        })
    }
}
