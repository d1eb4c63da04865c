//! The reverse proxy: from clients and peers to the homeserver.

use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::{Either, LocalBoxFuture, ready};
use http::header::{CONTENT_LENGTH, FORWARDED, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response};
use ipnet::IpNet;
use tokio::time::{Instant, timeout_at};
use tokio_rustls::TlsAcceptor;

use super::{Upstream, access_log, unanswered};
use crate::http::client::dial::{Dialer, Target};
use crate::http::client::pool;
use crate::http::server::Handler;
use crate::http::server::per_address::PerAddress;
use crate::http::server::{Accepted, Service, client_address, read_proxy_header, serve_tls};
use crate::http::{Body, Buffered, answer};
use crate::matrix::endpoint::{Client, Endpoint, classify};
use crate::matrix::error::MatrixError;
use crate::proxy::api::{Discovery, OwnApis};
use crate::proxy::gate::{Gate, Permit, is_preflight};
use crate::proxy::login::PushedLogin;
use crate::proxy::policy::{Rule, access};
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::{Metrics, Traffic};

static FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
const MAX_VERSIONS_ANSWER: u64 = 1 << 20;

pub struct Inbound {
    pub gate: Arc<Gate>,
    pub tls: TlsAcceptor,
    pub dialer: Arc<Dialer>,
    pub homeserver: Arc<Target>,
    pub apis: OwnApis,
    pub discovery: Option<Discovery>,
    pub pushed_login: Option<PushedLogin>,
    pub proxy_protocol_from: Vec<IpNet>,
    pub forwarded_for_from: Vec<IpNet>,
    pub per_address: Option<PerAddress>,
    pub has_access_log: bool,
    pub metrics: Arc<Metrics>,
}

impl Service for Inbound {
    fn serve(self: Arc<Self>, connection: Accepted) -> LocalBoxFuture<'static, ()> {
        let Accepted { stream, mut peer, first_request_by, drain } = connection;
        Box::pin(async move {
            let mut stream = Buffered::new(stream);
            if self.proxy_protocol_from.iter().any(|network| network.contains(&peer)) {
                match Box::pin(timeout_at(first_request_by, read_proxy_header(&mut stream, peer))).await {
                    Ok(Some(client)) => peer = client,
                    _ if stream.buffer.is_empty() => return,
                    _ => {
                        return warn_throttled!("a connection from --proxy-protocol-from began without a PROXY header");
                    }
                }
            }
            // Such a balancer's connections are shared by its clients.
            let limit = self
                .per_address
                .as_ref()
                .filter(|_| !self.forwarded_for_from.iter().any(|network| network.contains(&peer)));
            let place = limit.map(|limit| limit.admit(peer));
            if let Some(None) = place {
                self.metrics.connections_refused.inc();
                return warn_throttled!("closed a new connection at the limit; see --max-connections-per-address");
            }
            let connection = Rc::new(Connection { proxy: self.clone(), peer, peer_field: field(peer) });
            serve_tls(&self.tls, stream, connection, first_request_by, &drain).await;
        })
    }
}

struct Connection {
    proxy: Arc<Inbound>,
    peer: IpAddr,
    peer_field: HeaderValue,
}

/// What is left to do once the rules have spoken.
#[expect(clippy::large_enum_variant, reason = "it is taken apart at once")]
enum Admitted {
    Answered(Response<Body>),
    Forward(Permit),
}

impl Handler for Connection {
    /// A long poll waits in here, and keeps nothing of its request: each field would pin the buffer that it came in.
    fn handle(&self, mut request: Request<Body>) -> impl Future<Output = Response<Body>> {
        let (proxy, started) = (&*self.proxy, Instant::now());
        self.set_forwarding_fields(request.headers_mut());
        let entry = proxy.has_access_log.then(|| access_log::Entry::begin("in", &mut request));
        let admitting = Box::pin(proxy.admit(request));
        async move {
            let (traffic, answering) = match admitting.await {
                (traffic, Admitted::Answered(response)) => (traffic, Either::Left(ready(response))),
                (traffic, Admitted::Forward(permit)) => (traffic, Either::Right(proxy.forward(permit))),
            };
            let response = answering.await;
            proxy.metrics.request(traffic, response.status(), started.elapsed());
            access_log::Entry::end(entry, response)
        }
    }
}

impl Connection {
    /// The homeserver believes these fields, so none of them may be the client's.
    fn set_forwarding_fields(&self, headers: &mut HeaderMap) {
        let client = match self.proxy.forwarded_for_from.as_slice() {
            [] => self.peer_field.clone(),
            balancers => field(client_address(headers, self.peer, balancers)),
        };
        let is_claim = |name: &&HeaderName| {
            *name == FORWARDED || *name == "x-real-ip" || name.as_str().starts_with("x-forwarded-")
        };
        while let Some(name) = headers.keys().find(is_claim).cloned() {
            headers.remove(name);
        }
        headers.append(&FORWARDED_FOR, client);
        headers.append(&FORWARDED_PROTO, HeaderValue::from_static("https"));
        if !headers.contains_key(HOST)
            && let Ok(own) = self.proxy.gate.homeserver.name.as_str().parse()
        {
            headers.insert(HOST, own);
        }
    }
}

impl Inbound {
    async fn admit(&self, request: Request<Body>) -> (Traffic, Admitted) {
        let (uri, method) = (request.uri().clone(), request.method().clone());
        let endpoint = classify(&method, uri.path());
        let response = match self.gate.inbound(endpoint, request).await {
            Err(refusal) => refusal.into(),
            Ok(permit) if is_preflight(endpoint, &method) => answer::preflight(permit.into_request().headers()),
            Ok(permit) => match endpoint {
                Endpoint::OwnApi => Box::pin(self.apis.answer(permit.into_request())).await,
                Endpoint::OrgAdmin | Endpoint::Login => MatrixError::unrecognized().into(),
                Endpoint::WellKnown
                    if let Some(document) = self.discovery.as_ref().and_then(|own| own.answer(&method, uri.path())) =>
                {
                    document
                }
                Endpoint::Client(Client::Versions) if self.gate.judge.enforces(Rule::ClosedEndpoints) => {
                    Box::pin(async { cap_versions(self.forward(permit).await).await }).await
                }
                Endpoint::Browser | Endpoint::Client(Client::Other) if let Some(login) = &self.pushed_login => {
                    Box::pin(async { login.rewrite(self.forward(permit).await, uri.path()).await }).await
                }
                _ => return (traffic(endpoint), Admitted::Forward(permit)),
            },
        };
        (traffic(endpoint), Admitted::Answered(response))
    }

    fn forward(&self, permit: Permit) -> impl Future<Output = Response<Body>> {
        futures_util::FutureExt::map(
            pool::forward(&self.dialer, &self.homeserver, permit.into_request(), None),
            |outcome| {
                outcome.unwrap_or_else(|error| unanswered(error, Upstream::Homeserver, &self.gate, &self.metrics))
            },
        )
    }
}

async fn cap_versions(response: Response<Body>) -> Response<Body> {
    if response.status() != http::StatusCode::OK || response.body().length() == Some(0) {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let Some(capped) = body.collect(MAX_VERSIONS_ANSWER).await.ok().and_then(|body| access::capped_versions(&body))
    else {
        return MatrixError::bad_gateway("The homeserver's list of versions is unreadable").into();
    };
    head.headers.remove(CONTENT_LENGTH);
    Response::from_parts(head, Body::Full(capped.into()))
}

fn field(address: IpAddr) -> HeaderValue {
    HeaderValue::try_from(address.to_string()).unwrap_or(HeaderValue::from_static("unknown"))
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
