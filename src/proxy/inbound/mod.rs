//! The reverse proxy: from clients and peers to the homeserver.

mod connection;
mod follow_up;

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{Either, ready};
use http::{Method, Request, Response};
use rustls::ServerConfig;

use self::follow_up::FollowUp;
use super::{Upstream, unanswered};
use crate::http::client::dial::{Dialer, Target};
use crate::http::client::pool::{self, ForwardError};
use crate::http::server::Balancers;
use crate::http::server::per_address::PerAddress;
use crate::http::{Body, answer};
use crate::matrix::endpoint::{Client, Endpoint, USER_INFO, classify};
use crate::matrix::error::MatrixError;
use crate::proxy::api::{Discovery, OrgAdminApi, OwnApis};
use crate::proxy::gate::{Gate, Permit, is_preflight};
use crate::proxy::login::{InsuredLogin, PushedLogin};
use crate::proxy::notifications::Notifications;
use crate::proxy::recording::{Begun, Recording};
use crate::proxy::sessions::Sessions;
use crate::telemetry::metrics::{Metrics, Traffic};

pub struct Inbound {
    pub gate: Arc<Gate>,
    pub tls: Arc<ServerConfig>,
    pub dialer: Arc<Dialer>,
    pub homeserver: Arc<Target>,
    pub apis: OwnApis,
    pub discovery: Discovery,
    pub org_admin: Option<OrgAdminApi>,
    pub sessions: Option<Arc<Sessions>>,
    pub notifications: Arc<Notifications>,
    pub insured_login: Option<Arc<InsuredLogin>>,
    pub recording: Option<Arc<Recording>>,
    pub pushed_login: Option<PushedLogin>,
    pub balancers: Balancers,
    pub per_address: Option<Arc<PerAddress>>,
    pub has_access_log: bool,
    pub metrics: Arc<Metrics>,
}

/// What is left to do once the rules have spoken.
enum Admitted {
    Answered(Response<Body>),
    Forward(Permit, Option<Box<FollowUp>>),
}

impl Inbound {
    async fn admit(&self, mut request: Request<Body>) -> (Traffic, Option<Box<Begun>>, Admitted) {
        let (uri, method) = (request.uri().clone(), request.method().clone());
        let endpoint = classify(&method, uri.path());
        let begun = self.recording.as_ref().and_then(|recording| recording.inbound(endpoint, &mut request));
        let follow_up = self.follow_up(endpoint, &mut request);
        let admitted = match self.gate.inbound(endpoint, request).await {
            Err(refusal) => Admitted::Answered(refusal.into()),
            Ok(permit) => match self.own_part(endpoint, &method, &uri, permit) {
                Ok(answering) => Admitted::Answered(answering.await),
                Err(permit) => Admitted::Forward(permit, follow_up),
            },
        };
        (traffic(endpoint), begun, admitted)
    }

    /// The answers that we give ourselves, or that we edit. Any other request's permit comes back.
    #[expect(clippy::result_large_err, reason = "it is the usual case, which must not allocate")]
    fn own_part<'a>(
        &'a self,
        endpoint: Endpoint<'_>,
        method: &'a Method,
        uri: &'a http::Uri,
        permit: Permit,
    ) -> Result<futures_util::future::LocalBoxFuture<'a, Response<Body>>, Permit> {
        let path = uri.path();
        Ok(match endpoint {
            _ if is_preflight(endpoint, method) => Box::pin(ready(answer::preflight(permit.into_request().headers()))),
            Endpoint::OwnApi => Box::pin(self.apis.answer(permit.into_request())),
            Endpoint::OrgAdmin if let Some(api) = &self.org_admin => Box::pin(api.answer(permit.into_request())),
            Endpoint::Login | Endpoint::WellKnown
                if let Some(login) = self.insured_login.as_ref().filter(|login| login.serves(path)) =>
            {
                Box::pin(login.answer(permit.into_request()))
            }
            Endpoint::OrgAdmin | Endpoint::Login => Box::pin(ready(MatrixError::unrecognized().into())),
            Endpoint::WellKnown if self.discovery.serves(method, path) => {
                Box::pin(self.discovery.document(&self.gate, method, path))
            }
            Endpoint::Client(Client::Versions) => {
                Box::pin(self.forward(permit).then(|response| self.gate.cap_versions(response)))
            }
            Endpoint::Client(Client::OpenIdToken) if let Some(sessions) = &self.sessions => {
                Box::pin(sessions.issue_token(path, self.forward(permit.unencoded())))
            }
            Endpoint::Unsigned if let (USER_INFO, Some(sessions)) = (path, &self.sessions) => {
                let query = uri.query().unwrap_or_default();
                Box::pin(self.forward(permit.unencoded()).then(|response| sessions.check_user_info(query, response)))
            }
            Endpoint::Browser | Endpoint::Client(Client::Other) if let Some(login) = &self.pushed_login => {
                Box::pin(self.forward(permit).then(|response| login.rewrite(response, path)))
            }
            _ => return Err(permit),
        })
    }

    fn complete(&self, admitted: Admitted) -> impl Future<Output = Response<Body>> {
        let (sending, follow_up) = match admitted {
            Admitted::Answered(response) => return Either::Left(ready(response)),
            Admitted::Forward(permit, follow_up) => (self.send(permit), follow_up),
        };
        Either::Right(sending.then(move |outcome| match follow_up {
            None => Either::Left(ready(outcome.unwrap_or_else(|error| self.unanswered(error)))),
            Some(follow_up) => Either::Right(Box::pin(self.finish(*follow_up, outcome))),
        }))
    }

    fn send(&self, permit: Permit) -> impl Future<Output = Result<Response<Body>, ForwardError>> {
        pool::forward(&self.dialer, &self.homeserver, permit.into_request(), None)
    }

    async fn forward(&self, permit: Permit) -> Response<Body> {
        self.send(permit).await.unwrap_or_else(|error| self.unanswered(error))
    }

    fn unanswered(&self, error: ForwardError) -> Response<Body> {
        unanswered(error, Upstream::Homeserver, &self.gate, &self.metrics)
    }
}

fn traffic(endpoint: Endpoint<'_>) -> Traffic {
    match endpoint {
        Endpoint::Client(Client::Sync) => Traffic::Sync,
        Endpoint::Client(Client::Download { .. } | Client::LegacyDownload { .. } | Client::Upload { .. }) => {
            Traffic::Media
        }
        Endpoint::Federation(_) | Endpoint::Unsigned => Traffic::Federation,
        _ => Traffic::Client,
    }
}
