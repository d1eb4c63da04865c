//! From an accepted connection to requests: the handshake, then HTTP/1.1 or h2.

mod stream;
#[cfg(test)]
mod tests;

use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::LocalBoxFuture;
use openssl::x509::X509;
use rustls::ServerConfig;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use self::stream::TlsStream;
use super::{Certificate, h2};
use crate::http::Buffered;
use crate::http::client::tls;
use crate::http::server::{Handler, http1};

pub fn acceptor(certificate: Arc<Certificate>, client_roots: &[X509]) -> anyhow::Result<Arc<ServerConfig>> {
    Ok(Arc::new(tls::with_tickets(tls::server(certificate, &["h2", "http/1.1"], client_roots)?)?))
}

/// Returns what serves the connection from then on. That lives for hours, and keeps no room for the handshake.
pub async fn accept_tls<H: Handler + 'static>(
    config: &Arc<ServerConfig>,
    stream: Buffered<TcpStream>,
    handler: Rc<H>,
    first_request_by: Instant,
    drain: CancellationToken,
) -> Option<LocalBoxFuture<'static, ()>> {
    let mut stream = TlsStream::new(config.clone(), stream).ok()?;
    timeout_at(first_request_by, drain.run_until_cancelled(stream.handshake())).await.ok()??.ok()?;
    if stream.protocol() == Some(b"h2") {
        return h2::accept(stream, handler, first_request_by, drain).await;
    }
    let stream = Box::new(Buffered::new(stream));
    Some(Box::pin(async move { drop(http1::serve(stream, &*handler, first_request_by, &drain).await) }))
}
