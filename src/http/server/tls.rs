//! From an accepted connection to requests: the handshake, then HTTP/1.1 or h2.

use std::rc::Rc;
use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::{Certificate, h2};
use crate::http::Buffered;
use crate::http::client::tls;
use crate::http::server::{Handler, http1};
use openssl::x509::X509;

pub fn acceptor(certificate: Arc<Certificate>, client_roots: &[X509]) -> anyhow::Result<TlsAcceptor> {
    Ok(Arc::new(tls::with_tickets(tls::server(certificate, &["h2", "http/1.1"], client_roots)?)?).into())
}

pub async fn serve_tls<H: Handler + 'static>(
    acceptor: &TlsAcceptor,
    stream: Buffered<TcpStream>,
    handler: Rc<H>,
    first_request_by: Instant,
    drain: &CancellationToken,
) {
    // All boxed: a connection lives for hours, and would keep room for the largest of these stages.
    let handshake = Box::pin(timeout_at(first_request_by, drain.run_until_cancelled(acceptor.accept(stream))));
    let serving: futures_util::future::LocalBoxFuture<'_, ()> = match handshake.await {
        Ok(Some(Ok(stream))) if stream.get_ref().1.alpn_protocol() == Some(b"h2") => {
            Box::pin(h2::serve(Box::new(stream), handler, first_request_by, drain))
        }
        Ok(Some(Ok(stream))) => Box::pin(futures_util::FutureExt::map(
            http1::serve(Box::new(Buffered::new(stream)), &*handler, first_request_by, drain),
            drop,
        )),
        _ => return,
    };
    serving.await;
}
