//! Forwards a request over a kept connection. Each worker thread has a pool of its own, so nothing is locked.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use tokio::time::Instant;

use super::dial::{DialError, Dialer, Stream, Target};
use crate::http::http1::client::{self, Outgoing};
use crate::http::http1::framing::SendError;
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
    idle: HashMap<Arc<Target>, Vec<(Instant, Buffered<Stream>)>>,
    count: usize,
}

thread_local!(static POOL: RefCell<Pool> = RefCell::default());

/// Nothing is ever sent twice: a kept connection is checked before use, and a failure after that is reported.
pub fn forward<'a>(
    dialer: &'a Dialer,
    target: &'a Arc<Target>,
    request: Request<Body>,
) -> impl Future<Output = Result<Response<Body>, ForwardError>> + 'a {
    // Serialised before the future begins, so that a long poll does not hold the request.
    let mut outgoing = Outgoing::new(request);
    async move {
        turn::after_others().await;
        let mut stream = match POOL.with_borrow_mut(|pool| pool.take(target)) {
            Some(stream) => stream,
            None => Buffered::new(Box::pin(dialer.connect(target)).await.map_err(ForwardError::Dial)?),
        };
        let head = outgoing.exchange(&mut stream).await.map_err(|error| match error {
            SendError::Body(error) => ForwardError::RequestBody(error),
            SendError::Io(error) => ForwardError::Upstream(error),
        })?;
        let target = target.clone();
        Ok(client::into_response(head, stream, |stream| POOL.with_borrow_mut(|pool| pool.put(target, stream))))
    }
}

/// Runs on each worker for as long as it lives.
pub async fn reap_idle_connections() {
    loop {
        tokio::time::sleep(REAP_EVERY).await;
        POOL.with_borrow_mut(|pool| {
            pool.idle.retain(|_, streams| {
                streams.retain_mut(|(since, stream)| since.elapsed() < MAX_IDLE_TIME && client::is_reusable(stream));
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
            if client::is_reusable(&mut stream) {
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
            Self::Dial(DialError::Tls(_)) => "tls",
            Self::Upstream(_) | Self::RequestBody(_) => "http",
        }
    }
}
