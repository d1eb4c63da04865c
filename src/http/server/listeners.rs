//! Sockets that accept connections, and that stop together.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Workers;
use crate::http::server::FIRST_REQUEST;
use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::Metrics;

const BACKLOG: i32 = 4096;
/// Without a free file descriptor, `accept` fails at once and for ever.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);

pub struct Accepted {
    pub stream: TcpStream,
    pub peer: IpAddr,
    pub first_request_by: Instant,
    pub drain: CancellationToken,
}

pub trait Service: Send + Sync + 'static {
    fn serve(self: Arc<Self>, connection: Accepted) -> LocalBoxFuture<'static, ()>;
}

#[derive(Clone)]
pub struct Listeners {
    workers: Workers,
    max_connections: usize,
    connections: TaskTracker,
    pub draining: CancellationToken,
    /// A child of `draining` for each worker, as every look at one takes its lock.
    drains: Arc<[CancellationToken]>,
    open: Gauge,
    refused: Counter,
}

impl Listeners {
    pub fn new(workers: &Workers, max_connections: usize, metrics: &Metrics) -> Self {
        let draining = CancellationToken::new();
        Self {
            workers: workers.clone(),
            max_connections,
            connections: TaskTracker::new(),
            drains: (0..workers.count()).map(|_| draining.child_token()).collect(),
            draining,
            open: metrics.connections.clone(),
            refused: metrics.connections_refused.clone(),
        }
    }

    /// Binds all `addresses` of the flag `name`, and returns them with their real ports.
    pub fn listen(
        &self,
        name: &str,
        addresses: &[SocketAddr],
        service: Arc<dyn Service>,
    ) -> anyhow::Result<Vec<SocketAddr>> {
        let listen = |address: &SocketAddr| {
            let serves_ipv4_too = !addresses.iter().any(|other| other.is_ipv4() && other.port() == address.port());
            Ok(self.serve(Bound::open(name, *address, serves_ipv4_too)?, service.clone()))
        };
        addresses.iter().map(listen).collect()
    }

    pub fn serve(&self, Bound { listener, address }: Bound, service: Arc<dyn Service>) -> SocketAddr {
        let this = self.clone();
        tokio::spawn(async move { this.draining.run_until_cancelled(this.accept(listener, service)).await });
        address
    }

    /// Closes the sockets and idle connections, and waits for running requests. Returns how many connections are left.
    pub async fn drain(&self, deadline: Instant) -> usize {
        self.draining.cancel();
        self.connections.close();
        _ = tokio::time::timeout_at(deadline, self.connections.wait()).await;
        self.connections.len()
    }

    async fn accept(&self, listener: TcpListener, service: Arc<dyn Service>) {
        loop {
            match listener.accept().await {
                Ok(_) if self.connections.len() >= self.max_connections => {
                    self.refused.inc();
                    warn_throttled!(
                        limit = self.max_connections,
                        "closed a new connection at the limit; see --max-connections"
                    );
                }
                Ok((stream, peer)) => self.hand_over(stream, peer.ip().to_canonical(), service.clone()).await,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    warn_throttled!("cannot accept a connection: {error}");
                    tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
                }
            }
        }
    }

    async fn hand_over(&self, stream: TcpStream, peer: IpAddr, service: Arc<dyn Service>) {
        let (tracked, open, drains) = (self.connections.token(), self.open.clone(), self.drains.clone());
        let first_request_by = Instant::now() + FIRST_REQUEST;
        let serve = move |stream, worker: usize| {
            open.inc();
            let drain = drains[worker].clone();
            service.serve(Accepted { stream, peer, first_request_by, drain }).map(move |()| {
                open.dec();
                drop(tracked);
            })
        };
        self.workers.run(stream, serve).await;
    }
}

/// A socket that listens, for a service that must know its own port before it can be made.
pub struct Bound {
    pub listener: TcpListener,
    pub address: SocketAddr,
}

impl Bound {
    /// `name` is the flag that gave the address.
    pub fn new(name: &str, address: SocketAddr) -> anyhow::Result<Self> {
        Self::open(name, address, true)
    }

    fn open(name: &str, address: SocketAddr, serves_ipv4_too: bool) -> anyhow::Result<Self> {
        let listener =
            bind(address, serves_ipv4_too).with_context(|| format!("--{name}: cannot listen on {address}"))?;
        let address = listener.local_addr()?;
        tracing::info!(listener = name, %address, "listening");
        Ok(Self { listener, address })
    }
}

fn bind(address: SocketAddr, serves_ipv4_too: bool) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(!serves_ipv4_too)?;
    }
    crate::http::client::tune(&socket)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}
