//! A client's or peer's connection: who is at its other end, and the records of each request on it.

use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::LocalBoxFuture;
use http::header::{FORWARDED, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response};
use tokio::time::Instant;

use super::Inbound;
use crate::http::server::{Accepted, Handler, Service, accept_tls};
use crate::http::{Body, Buffered};
use crate::proxy::access_log;
use crate::proxy::recording::Begun;
use crate::telemetry::logs::warn_throttled;

static FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

impl Service for Inbound {
    fn serve(self: Arc<Self>, connection: Accepted) -> LocalBoxFuture<'static, ()> {
        let Accepted { stream, peer, first_request_by, drain } = connection;
        let accepting = Box::pin(async move {
            let mut stream = Buffered::new(stream);
            let peer = self.balancers.caller(&mut stream, peer, first_request_by).await?;
            let limit = self.per_address.as_ref().filter(|_| !self.balancers.speaks_for_others(peer));
            let place = limit.map(|limit| limit.admit(peer));
            if let Some(None) = place {
                self.metrics.connections_refused.inc();
                warn_throttled!("closed a new connection at the limit; see --max-connections-per-address");
                return None;
            }
            let connection = Rc::new(Connection { proxy: self.clone(), peer, peer_field: field(peer) });
            Some((place, accept_tls(&self.tls, stream, connection, first_request_by, drain).await?))
        });
        Box::pin(async move {
            let Some((_place, serving)) = accepting.await else { return };
            serving.await;
        })
    }
}

struct Connection {
    proxy: Arc<Inbound>,
    peer: IpAddr,
    peer_field: HeaderValue,
}

impl Handler for Connection {
    /// A long poll waits in here, and keeps nothing of its request: each field would pin the buffer that it came in.
    fn handle(&self, mut request: Request<Body>) -> impl Future<Output = Response<Body>> {
        let (proxy, started) = (&*self.proxy, Instant::now());
        self.set_forwarding_fields(request.headers_mut());
        let entry = proxy.has_access_log.then(|| access_log::Entry::begin("in", &mut request));
        let admitting = Box::pin(proxy.admit(request));
        async move {
            let (traffic, begun, answering) = {
                let (traffic, begun, admitted) = admitting.await;
                (traffic, begun, proxy.complete(admitted))
            };
            let response = answering.await;
            proxy.metrics.request(traffic, response.status(), started.elapsed());
            access_log::Entry::end(entry, Begun::end(begun, response))
        }
    }
}

impl Connection {
    /// The homeserver believes these fields, so none of them may be the client's.
    fn set_forwarding_fields(&self, headers: &mut HeaderMap) {
        let client = if self.proxy.balancers.speaks_for_others(self.peer) {
            field(self.proxy.balancers.client(headers, self.peer))
        } else {
            self.peer_field.clone()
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

fn field(address: IpAddr) -> HeaderValue {
    HeaderValue::try_from(address.to_string()).unwrap_or(HeaderValue::from_static("unknown"))
}
