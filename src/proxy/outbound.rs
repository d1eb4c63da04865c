//! The forward proxy: the homeserver's only way out.

use std::cell::Cell;
use std::sync::Arc;

use futures_util::future::LocalBoxFuture;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, EXPIRES};
use http::{Method, Request, Response};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use super::{Mint, Upstream, access_log, unanswered};
use crate::http::client::dial::{ChosenBy, DialError, Dialer, Stream, Target, literal};
use crate::http::client::pool::{self, ForwardError};
use crate::http::server::{Accepted, Service};
use crate::http::server::{FIRST_REQUEST, Handler, http1::serve};
use crate::http::{Body, Buffered};
use crate::matrix::error::MatrixError;
use crate::matrix::names::{ServerName, split_server_name};
use crate::proxy::gate::{Gate, Permit, Way};
use crate::proxy::login::{InsuredLogin, OWN_HOST};
use crate::proxy::notifications::Notifications;
use crate::proxy::recording::{Begun, Recording};
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::{Metrics, Traffic};

pub struct Outbound {
    pub gate: Arc<Gate>,
    pub mint: Mint,
    pub dialer: Arc<Dialer>,
    pub notifications: Arc<Notifications>,
    pub insured_login: Option<Arc<InsuredLogin>>,
    pub recording: Option<Arc<Recording>>,
    pub has_access_log: bool,
    pub metrics: Arc<Metrics>,
}

impl Service for Outbound {
    fn serve(self: Arc<Self>, connection: Accepted) -> LocalBoxFuture<'static, ()> {
        let Accepted { stream, first_request_by, drain, .. } = connection;
        Box::pin(async move {
            let entrance = Entrance { proxy: &self, granted: Cell::new(None) };
            let stream = serve(Box::new(Buffered::new(stream)), &entrance, first_request_by, &drain).await;
            let Some((stream, (target, opened))) = stream.zip(entrance.granted.take()) else { return };
            let first_request_by = Instant::now() + FIRST_REQUEST;
            match Box::pin(timeout_at(first_request_by, self.intercept(*stream, &target.host))).await {
                Ok(Ok((stream, name))) => {
                    let target = Arc::new(Target { tls_name: Some(name), ..target });
                    let tunnel = Tunnel { proxy: &self, target, opened: Cell::new(opened) };
                    Box::pin(serve(Box::new(Buffered::new(stream)), &tunnel, first_request_by, &drain)).await;
                }
                Ok(Err(error)) => {
                    warn_throttled!("TLS with the homeserver failed; does it trust the forward CA? {error:#}")
                }
                Err(_) => {}
            }
        })
    }
}

/// A connection that was opened for a `CONNECT`. Nothing is sent on it until the rules have passed a request.
struct Opened {
    stream: Box<Stream>,
    chosen_by: ChosenBy,
}

/// A connection before its `CONNECT`.
struct Entrance<'a> {
    proxy: &'a Outbound,
    granted: Cell<Option<(Target, Option<Opened>)>>,
}

impl Handler for Entrance<'_> {
    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        if request.method() == Method::CONNECT {
            // Whom the homeserver means shows only in the handshake and the requests.
            if let Some((host, Some(port))) = split_server_name(&request.uri().to_string()) {
                let target =
                    Target { host: host.to_ascii_lowercase(), port, tls_name: None, chosen_by: ChosenBy::Peer };
                return match self.proxy.open(&target).await {
                    Ok(opened) => {
                        self.granted.set(Some((target, opened)));
                        Response::new(Body::default())
                    }
                    Err(error) => self.proxy.unanswered(ForwardError::Dial(error)),
                };
            }
        } else if let Some(target) = Target::of_uri(request.uri(), ChosenBy::Peer) {
            return self.proxy.relay(&Arc::new(target), request, None).await;
        }
        MatrixError::bad_request("M_UNRECOGNIZED", "This is a forward proxy: send CONNECT host:port or a whole URL")
            .into()
    }
}

struct Tunnel<'a> {
    proxy: &'a Outbound,
    target: Arc<Target>,
    opened: Cell<Option<Opened>>,
}

impl Handler for Tunnel<'_> {
    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        if request.method() == Method::CONNECT {
            return MatrixError::bad_request("M_UNRECOGNIZED", "A tunnel cannot hold another").into();
        }
        self.proxy.relay(&self.target, request, self.opened.take()).await
    }
}

impl Outbound {
    /// Only a failed `CONNECT` makes the homeserver try a peer's next SRV target, so the host is dialled at once.
    async fn open(&self, target: &Target) -> Result<Option<Opened>, DialError> {
        let Target { host, port, .. } = target;
        if self.login_at(target).is_some() || pool::is_connected_to(host, *port) {
            return Ok(None);
        }
        let chosen_by = self.gate.chooser_of(host, *port);
        match self.dialer.open(&Target { chosen_by, ..target.clone() }).await {
            Ok(stream) => Ok(Some(Opened { stream: Box::new(stream), chosen_by })),
            // Neither is an SRV target, and the answer to their request says more than a failed tunnel does.
            Err(DialError::Private) if literal(host).is_some() || self.gate.is_member(host, *port) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// After an SRV look-up, `host` is the record's target, and only the handshake names the Matrix domain.
    async fn intercept(
        &self,
        stream: Buffered<TcpStream>,
        host: &str,
    ) -> anyhow::Result<(TlsStream<Buffered<TcpStream>>, String)> {
        let handshake = LazyConfigAcceptor::new(rustls::server::Acceptor::default(), stream).await?;
        let name = handshake.client_hello().server_name().unwrap_or(host).to_ascii_lowercase();
        Ok((handshake.into_stream(self.mint.config_for(&name)?).await?, name))
    }

    async fn relay(&self, target: &Arc<Target>, mut request: Request<Body>, opened: Option<Opened>) -> Response<Body> {
        let started = Instant::now();
        let entry = self.has_access_log.then(|| access_log::Entry::begin("out", &mut request));
        let exempt = || Arc::new(Target { chosen_by: ChosenBy::Operator, ..Target::clone(target) });
        if let Some(login) = self.login_at(target) {
            return access_log::Entry::end(entry, Box::pin(login.answer_homeserver(request)).await);
        }
        let begun = self.recording.as_ref().and_then(|recording| recording.outbound(&mut request));
        let response = match self.gate.outbound(target, request).await {
            Err(refusal) => refusal.into(),
            Ok(Way::Peer(permit)) => self.forward(target, permit, opened).await,
            Ok(Way::Exempt(permit)) => self.forward(&exempt(), permit, opened).await,
            Ok(Way::Notification(permit)) => match self.notifications.hold(permit.request()).await {
                None => self.forward(&exempt(), permit, opened).await,
                Some(answer) => answer,
            },
            Ok(Way::Discovery(domain)) => Box::pin(self.discover(&domain)).await,
        };
        self.metrics.request(Traffic::Outbound, response.status(), started.elapsed());
        access_log::Entry::end(entry, Begun::end(begun, response))
    }

    fn login_at(&self, target: &Target) -> Option<&InsuredLogin> {
        self.insured_login.as_deref().filter(|_| target.host == OWN_HOST)
    }

    async fn forward(&self, target: &Arc<Target>, permit: Permit, opened: Option<Opened>) -> Response<Body> {
        // One that was opened in the operator's name may lead to a private address.
        let opened = opened.filter(|opened| opened.chosen_by == target.chosen_by).map(|opened| opened.stream);
        let outcome = pool::forward(&self.dialer, target, permit.into_request(), opened).await;
        outcome.unwrap_or_else(|error| self.unanswered(error))
    }

    fn unanswered(&self, error: ForwardError) -> Response<Body> {
        unanswered(error, Upstream::Outside, &self.gate, &self.metrics)
    }

    async fn discover(&self, domain: &ServerName) -> Response<Body> {
        match self.gate.delegations.discover(domain).await {
            Ok(reply) => {
                let (mut head, body) = reply.into_parts();
                let kept = [CONTENT_TYPE, CACHE_CONTROL, EXPIRES]
                    .map(|name| head.headers.remove(&name).map(|value| (name, value)));
                head.headers = kept.into_iter().flatten().collect();
                Response::from_parts(head, Body::Full(body))
            }
            Err(error) => {
                MatrixError::bad_gateway(&format!("The other party could not be contacted: {error:#}")).into()
            }
        }
    }
}
