//! Forwards a request over a kept connection. Each worker thread has a pool of its own, so nothing is locked.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{Either, ready};
use http::{Request, Response, StatusCode};
use tokio::time::Instant;

use super::dial::{DialError, Dialer, Stream, Target};
use super::http1::{self, Outgoing, SendError};
use crate::http::{Body, BodyError, Buffered, turn};

/// Synapse closes after 60 s. Closing first means that no request is sent into a closing connection.
pub const MAX_IDLE_TIME: Duration = Duration::from_secs(30);
const MAX_IDLE: usize = 1024;
const REAP_EVERY: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum ForwardError {
    #[error(transparent)]
    Dial(DialError),
    #[error(transparent)]
    Upstream(std::io::Error),
    #[error(transparent)]
    RequestBody(BodyError),
}

#[derive(Default)]
struct Pool {
    /// Mostly it has one key, which is compared sooner than hashed.
    idle: BTreeMap<Arc<Target>, Vec<(Instant, Buffered<Stream>)>>,
    count: usize,
}

thread_local!(static POOL: RefCell<Pool> = RefCell::default());

/// A kept connection is checked before use. If it fails all the same, only a request that reads is sent again.
///
/// `opened` is a connection from [`Dialer::open`] to this target, for when none is kept.
pub fn forward<'a>(
    dialer: &'a Dialer,
    target: &'a Arc<Target>,
    request: Request<Body>,
    mut opened: Option<Box<Stream>>,
) -> impl Future<Output = Result<Response<Body>, ForwardError>> + 'a {
    // Serialised before the future begins, so that a long poll does not hold the request.
    let mut outgoing = Outgoing::new(request, dialer.for_web_proxy(target).as_ref());
    async move {
        turn::after_others().await;
        let mut is_first = true;
        loop {
            // Awaited outside the `match`, whose subject a long poll would else keep room for.
            let (was_kept, getting) = match POOL.with_borrow_mut(|pool| is_first.then(|| pool.take(target))?) {
                Some(stream) => (true, Either::Left(ready(Ok(stream)))),
                None => (false, Either::Right(Box::pin(connect(dialer, target, opened.take())))),
            };
            is_first = false;
            let mut stream = getting.await.map_err(ForwardError::Dial)?;
            let head = match outgoing.exchange(&mut stream).await {
                Ok(head) => head,
                Err(SendError::Io(_)) if was_kept && stream.buffer.is_empty() && outgoing.rewind() => continue,
                Err(SendError::Io(error)) => return Err(ForwardError::Upstream(error)),
                Err(SendError::Body(error)) => return Err(ForwardError::RequestBody(error)),
            };
            let target = target.clone();
            return Ok(http1::into_response(head, stream, |stream| {
                POOL.with_borrow_mut(|pool| pool.put(target, stream))
            }));
        }
    }
}

async fn connect(dialer: &Dialer, target: &Target, opened: Option<Box<Stream>>) -> Result<Buffered<Stream>, DialError> {
    // The other side may have given up on it meanwhile.
    let opened = opened
        .map(|stream| Buffered::new(*stream))
        .and_then(|mut stream| http1::is_reusable(&mut stream).then_some(stream.io));
    Ok(Buffered::new(match opened {
        Some(stream) => dialer.secure(target, stream).await?,
        None => dialer.connect_for_http(target).await?,
    }))
}

/// Whether this thread keeps a live connection to the host, under whichever name.
pub fn is_connected_to(host: &str, port: u16) -> bool {
    POOL.with_borrow_mut(|pool| {
        let mut streams = pool.idle.iter_mut().filter(|(target, _)| target.host == host && target.port == port);
        streams.any(|(_, streams)| streams.iter_mut().any(|(_, stream)| http1::is_reusable(stream)))
    })
}

/// Runs on each worker for as long as it lives.
pub async fn reap_idle_connections() {
    loop {
        tokio::time::sleep(REAP_EVERY).await;
        POOL.with_borrow_mut(|pool| {
            pool.idle.retain(|_, streams| {
                streams.retain_mut(|(since, stream)| since.elapsed() < MAX_IDLE_TIME && http1::is_reusable(stream));
                !streams.is_empty()
            });
            pool.count = pool.idle.values().map(Vec::len).sum();
        });
    }
}

impl Pool {
    fn take(&mut self, target: &Arc<Target>) -> Option<Buffered<Stream>> {
        let streams = self.idle.get_mut(target)?;
        loop {
            let (_, mut stream) = streams.pop()?;
            self.count -= 1;
            if http1::is_reusable(&mut stream) {
                return Some(stream);
            }
        }
    }

    fn put(&mut self, target: Arc<Target>, stream: Buffered<Stream>) {
        if self.count < MAX_IDLE {
            self.count += 1;
            self.idle.entry(target).or_default().push((Instant::now(), stream));
        }
    }
}

impl ForwardError {
    /// For logs: it names no host.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Dial(DialError::Dns(_)) => "dns",
            Self::Dial(DialError::Private) => "private address, see --allow-private-network",
            Self::Dial(DialError::Connect(_) | DialError::TimedOut) => "connect",
            Self::Dial(DialError::WebProxy(_)) => "no connection to --outbound-proxy",
            Self::Dial(DialError::TunnelRefused(StatusCode::PROXY_AUTHENTICATION_REQUIRED)) => {
                "--outbound-proxy rejects the login"
            }
            Self::Dial(DialError::TunnelRefused(_)) => "--outbound-proxy gives no tunnel",
            Self::Dial(DialError::Tls(_)) => "tls",
            Self::Upstream(_) | Self::RequestBody(_) => "http",
        }
    }
}
