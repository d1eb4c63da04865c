//! The forward proxy: the homeserver's only way out.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, EXPIRES};
use http::{Method, Request, Response};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use super::{Mint, Upstream, unanswered};
use crate::http::client::dial::{ChosenBy, Dialer, Target};
use crate::http::client::pool;
use crate::http::http1::server::{FIRST_REQUEST, Handler, serve};
use crate::http::server::{Accepted, Service};
use crate::http::{Body, Buffered};
use crate::matrix::error::MatrixError;
use crate::matrix::names::{ServerName, split_server_name};
use crate::proxy::gate::{Gate, Permit, Way};
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::{Metrics, Traffic};

/// Beyond that the homeserver gets a 503, and tries again later.
const MAX_DELAYED_NOTIFICATIONS: usize = 4096;

pub struct Outbound {
    gate: Arc<Gate>,
    mint: Mint,
    dialer: Arc<Dialer>,
    push_max_delay: Duration,
    delayed: Semaphore,
    metrics: Arc<Metrics>,
}

impl Service for Outbound {
    fn serve(self: Arc<Self>, connection: Accepted) -> LocalBoxFuture<'static, ()> {
        let Accepted { stream, first_request_by, drain, .. } = connection;
        Box::pin(async move {
            let entrance = Entrance { proxy: &self, granted: Cell::new(None) };
            let stream = serve(stream, &entrance, first_request_by, &drain).await;
            let Some((stream, (host, port))) = stream.zip(entrance.granted.take()) else { return };
            let first_request_by = Instant::now() + FIRST_REQUEST;
            match Box::pin(timeout_at(first_request_by, self.intercept(stream, &host))).await {
                Ok(Ok((stream, name))) => {
                    let target = Arc::new(Target { host, port, tls_name: Some(name), chosen_by: ChosenBy::Peer });
                    Box::pin(serve(stream, &Tunnel { proxy: &self, target }, first_request_by, &drain)).await;
                }
                Ok(Err(error)) => {
                    warn_throttled!("TLS with the homeserver failed; does it trust the forward CA? {error:#}")
                }
                Err(_) => {}
            }
        })
    }
}

/// A connection before its `CONNECT`.
struct Entrance<'a> {
    proxy: &'a Outbound,
    granted: Cell<Option<(String, u16)>>,
}

impl Handler for Entrance<'_> {
    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        if request.method() == Method::CONNECT {
            // Nothing is dialled yet. Whom the homeserver means shows only in the handshake and the requests.
            if let Some((host, Some(port))) = split_server_name(&request.uri().to_string()) {
                self.granted.set(Some((host.to_ascii_lowercase(), port)));
                return Response::new(Body::default());
            }
        } else if let Some(target) = Target::of_uri(request.uri(), ChosenBy::Peer) {
            return self.proxy.relay(&Arc::new(target), request).await;
        }
        MatrixError::bad_request("M_UNRECOGNIZED", "This is a forward proxy: send CONNECT host:port or a whole URL")
            .into()
    }
}

struct Tunnel<'a> {
    proxy: &'a Outbound,
    target: Arc<Target>,
}

impl Handler for Tunnel<'_> {
    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        if request.method() == Method::CONNECT {
            return MatrixError::bad_request("M_UNRECOGNIZED", "A tunnel cannot hold another").into();
        }
        self.proxy.relay(&self.target, request).await
    }
}

impl Outbound {
    pub fn new(
        gate: Arc<Gate>,
        mint: Mint,
        dialer: Arc<Dialer>,
        push_max_delay: Duration,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self { gate, mint, dialer, push_max_delay, delayed: Semaphore::new(MAX_DELAYED_NOTIFICATIONS), metrics }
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

    async fn relay(&self, target: &Arc<Target>, request: Request<Body>) -> Response<Body> {
        let started = Instant::now();
        let exempt = || Arc::new(Target { chosen_by: ChosenBy::Operator, ..Target::clone(target) });
        let response = match self.gate.outbound(target, request).await {
            Err(refusal) => refusal.into(),
            Ok(Way::Peer(permit)) => self.forward(target, permit).await,
            Ok(Way::Exempt(permit)) => self.forward(&exempt(), permit).await,
            Ok(Way::Notification(permit)) => match self.delay().await {
                Ok(()) => self.forward(&exempt(), permit).await,
                Err(error) => error.into(),
            },
            Ok(Way::Discovery(domain)) => Box::pin(self.discover(&domain)).await,
        };
        self.metrics.request(Traffic::Outbound, response.status(), started.elapsed());
        response
    }

    async fn forward(&self, target: &Arc<Target>, permit: Permit) -> Response<Body> {
        let outcome = pool::forward(&self.dialer, target, permit.into_request()).await;
        outcome.unwrap_or_else(|error| unanswered(error, Upstream::Outside, &self.gate, &self.metrics))
    }

    /// The homeserver's request waits it out, so that the gateway's `rejected` list gets back.
    async fn delay(&self) -> Result<(), MatrixError> {
        let busy = || {
            warn_throttled!("too many push notifications are waiting; lower --push-max-delay or add a replica");
            MatrixError::unavailable("Too many notifications are waiting")
        };
        let _place = self.delayed.try_acquire().map_err(|_| busy())?;
        let random = crate::pki::random().map_or(u32::MAX, u32::from_ne_bytes);
        tokio::time::sleep(self.push_max_delay.mul_f64(f64::from(random) / f64::from(u32::MAX))).await;
        Ok(())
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
