//! Serves an axum router: the JSON APIs, which are off the forwarding path.

use std::rc::Rc;
use std::sync::Arc;

use axum::Router;
use futures_util::future::LocalBoxFuture;
use http::{Request, Response};
use http_body_util::BodyExt;
use tokio_rustls::TlsAcceptor;
use tower_service::Service as _;

use super::{Accepted, Service, serve_tls};
use crate::http::http1::server::{Handler, serve};
use crate::http::{Body, Buffered};
use crate::matrix::error::MatrixError;

pub const MAX_BODY: u64 = 64 * 1024;

pub struct Routes {
    pub router: Router,
    pub tls: Option<TlsAcceptor>,
}

impl Service for Routes {
    fn serve(self: Arc<Self>, connection: Accepted) -> LocalBoxFuture<'static, ()> {
        let Accepted { stream, first_request_by, drain, .. } = connection;
        Box::pin(async move {
            match &self.tls {
                Some(tls) => {
                    serve_tls(tls, Buffered::new(stream), Rc::new(self.router.clone()), first_request_by, &drain).await
                }
                None => _ = serve(stream, &self.router, first_request_by, &drain).await,
            }
        })
    }
}

impl Handler for Router {
    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        let (head, body) = request.into_parts();
        match body.collect(MAX_BODY).await {
            Ok(body) => call(self, Request::from_parts(head, body)).await,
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
