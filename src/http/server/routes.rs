//! Serves an axum router: the JSON APIs, which are off the forwarding path.

use std::rc::Rc;
use std::sync::Arc;

use axum::Router;
use futures_util::future::LocalBoxFuture;
use http::{Request, Response};
use http_body_util::BodyExt;
use rustls::ServerConfig;
use tower_service::Service as _;

use super::{Accepted, Balancers, Service, accept_tls};
use crate::http::server::{Handler, http1::serve};
use crate::http::{Body, Buffered};
use crate::matrix::error::MatrixError;
use axum::extract::DefaultBodyLimit;
use std::net::IpAddr;

pub const MAX_BODY: u64 = 64 * 1024;

pub struct Routes {
    router: Router,
    tls: Option<Arc<ServerConfig>>,
    max_body: u64,
    balancers: Balancers,
}

/// The address that a request came from, as an extension of the request.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

impl Routes {
    pub fn plain(router: Router) -> Self {
        Self { router, tls: None, max_body: MAX_BODY, balancers: Balancers::default() }
    }

    pub fn secure(router: Router, tls: &Arc<ServerConfig>) -> Self {
        Self { tls: Some(tls.clone()), ..Self::plain(router) }
    }

    pub fn behind(self, balancers: Balancers) -> Self {
        Self { balancers, ..self }
    }

    /// A body is held whole before its route is called.
    pub fn max_body(self, max_body: u64) -> Self {
        Self { max_body, router: self.router.layer(DefaultBodyLimit::disable()), ..self }
    }
}

impl Service for Routes {
    fn serve(self: Arc<Self>, connection: Accepted) -> LocalBoxFuture<'static, ()> {
        let Accepted { stream, peer, first_request_by, drain } = connection;
        Box::pin(async move {
            let mut stream = Buffered::new(stream);
            let Some(peer) = self.balancers.caller(&mut stream, peer, first_request_by).await else { return };
            let connection = Connection { routes: self.clone(), peer };
            match &self.tls {
                Some(tls) => {
                    let accepting = accept_tls(tls, stream, Rc::new(connection), first_request_by, drain);
                    let Some(serving) = Box::pin(accepting).await else { return };
                    serving.await;
                }
                None => _ = serve(Box::new(stream), &connection, first_request_by, &drain).await,
            }
        })
    }
}

struct Connection {
    routes: Arc<Routes>,
    peer: IpAddr,
}

impl Handler for Connection {
    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        let (mut head, body) = request.into_parts();
        head.extensions.insert(Peer(self.routes.balancers.client(&head.headers, self.peer)));
        match body.collect(self.routes.max_body).await {
            Ok(body) => call(&self.routes.router, Request::from_parts(head, body)).await,
            Err(error) => MatrixError::from(error).into(),
        }
    }
}

pub async fn call(router: &Router, request: Request<bytes::Bytes>) -> Response<Body> {
    let Ok(response) = router.clone().call(request.map(axum::body::Body::from)).await;
    let (head, body) = response.into_parts();
    match body.collect().await {
        Ok(body) => Response::from_parts(head, Body::Full(body.to_bytes())),
        Err(_) => MatrixError::unavailable("The answer could not be put together").into(),
    }
}
