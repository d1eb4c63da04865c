//! The HTTP client for calls that we make ourselves. Each has a time-out and a bound on its answer.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Context as _, anyhow};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, PROXY_AUTHORIZATION, USER_AGENT};
use http::{HeaderName, Method, Request, Response, StatusCode, Uri};
use http_body::{Body as _, Frame};
use http_body_util::{BodyExt, Full, Limited, StreamBody};
use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::{self, connect::Connected, connect::Connection};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use serde::de::DeserializeOwned;

use super::dial::{ChosenBy, Dialer, Stream, Target};
use super::pool::MAX_IDLE_TIME;
use crate::clock::HOUR;
use crate::files::Secret;
use futures_util::TryStreamExt;
use http_body_util::combinators::UnsyncBoxBody;
use tokio::io::AsyncRead;
use tokio_util::io::ReaderStream;

#[derive(Clone)]
pub struct Client {
    pool: legacy::Client<Connector, Payload>,
    dialer: Arc<Dialer>,
}

type Payload = UnsyncBoxBody<Bytes, io::Error>;

pub type Reply = Response<Bytes>;

impl Client {
    pub fn new(dialer: Arc<Dialer>, chosen_by: ChosenBy) -> Self {
        let mut builder = legacy::Client::builder(TokioExecutor::new());
        builder.pool_idle_timeout(MAX_IDLE_TIME).pool_timer(TokioTimer::new());
        builder.pool_max_idle_per_host(if chosen_by == ChosenBy::Operator { 32 } else { 0 });
        Self { pool: builder.build(Connector { dialer: dialer.clone(), chosen_by }), dialer }
    }

    /// For a provider that gets many calls, and wants connections to stay open. It speaks h2 where that is offered,
    /// and pings find out when a connection has died.
    pub fn lasting(dialer: &Dialer) -> Self {
        let dialer = Arc::new(dialer.with_tls(|tls| tls.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()]));
        let mut builder = legacy::Client::builder(TokioExecutor::new());
        builder
            .pool_max_idle_per_host(512)
            .pool_idle_timeout(HOUR)
            .pool_timer(TokioTimer::new())
            .timer(TokioTimer::new());
        builder.http2_keep_alive_interval(Duration::from_secs(10)).http2_keep_alive_timeout(Duration::from_secs(5));
        Self { pool: builder.build(Connector { dialer: dialer.clone(), chosen_by: ChosenBy::Operator }), dialer }
    }

    pub fn call(&self, method: Method, url: &str) -> Call {
        let agent = concat!("tim-proxy/", env!("CARGO_PKG_VERSION"));
        let request = Request::builder().method(method).uri(url).header(USER_AGENT, agent);
        Call {
            client: self.clone(),
            request,
            body: Payload::default(),
            timeout: Duration::from_secs(10),
            limit: 1 << 20,
            on_interim: None,
        }
    }

    pub fn get(&self, url: &str) -> Call {
        self.call(Method::GET, url)
    }

    pub fn post(&self, url: &str) -> Call {
        self.call(Method::POST, url)
    }
}

pub struct Call {
    client: Client,
    request: http::request::Builder,
    body: Payload,
    timeout: Duration,
    limit: usize,
    on_interim: Option<Box<dyn Fn() + Send + Sync>>,
}

impl Call {
    pub fn header(mut self, name: HeaderName, value: impl AsRef<[u8]>) -> Self {
        self.request = self.request.header(name, value.as_ref());
        self
    }

    pub fn without(mut self, name: HeaderName) -> Self {
        self.request.headers_mut().and_then(|headers| headers.remove(name));
        self
    }

    pub fn bearer(self, token: &str) -> Self {
        self.header(AUTHORIZATION, format!("Bearer {token}"))
    }

    pub fn body(self, content_type: &str, body: impl Into<Bytes>) -> Self {
        let body = Full::new(body.into()).map_err(|never| match never {}).boxed_unsync();
        Self { body, ..self.header(CONTENT_TYPE, content_type) }
    }

    /// A body of `length` bytes that is never in memory as a whole.
    pub fn stream(self, content_type: &str, length: u64, source: impl AsyncRead + Send + 'static) -> Self {
        let body = StreamBody::new(ReaderStream::with_capacity(source, 64 * 1024).map_ok(Frame::data)).boxed_unsync();
        Self { body, ..self.header(CONTENT_TYPE, content_type).header(CONTENT_LENGTH, length.to_string()) }
    }

    pub fn json(self, body: &serde_json::Value) -> Self {
        self.body("application/json", body.to_string())
    }

    pub fn form<K: AsRef<str>, V: AsRef<str>>(self, pairs: &[(K, V)]) -> Self {
        let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        self.body("application/x-www-form-urlencoded", form)
    }

    /// Tells of each 1xx answer.
    pub fn on_interim(self, tell: impl Fn() + Send + Sync + 'static) -> Self {
        Self { on_interim: Some(Box::new(tell)), ..self }
    }

    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub fn limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// Errors never quote the URL, which may name a user.
    pub async fn send(self) -> anyhow::Result<Reply> {
        let mut request = self.request.body(self.body).context("cannot form the request")?;
        if let Some(tell) = self.on_interim {
            hyper::ext::on_informational(&mut request, move |_| tell());
        }
        if self.client.dialer.web_proxy.is_some()
            && let Some(target) = Target::of_uri(request.uri(), ChosenBy::Operator)
            && let Some(login) = self.client.dialer.for_web_proxy(&target).and_then(|proxy| proxy.login)
        {
            request.headers_mut().insert(PROXY_AUTHORIZATION, login);
        }
        let exchange = async {
            let response =
                self.client.pool.request(request).await.map_err(|error| match std::error::Error::source(&error) {
                    Some(cause) => anyhow!("{cause}"),
                    None => anyhow!("{error}"),
                })?;
            let (parts, body) = response.into_parts();
            let mut body = Limited::new(body, self.limit);
            // In one piece from the start: a list is large, and joining its chunks would hold it twice.
            let mut all = Vec::with_capacity(usize::try_from(body.size_hint().lower()).unwrap_or(0));
            while let Some(frame) = body.frame().await {
                all.extend_from_slice(
                    &frame.map_err(|e| anyhow!("reading the answer: {e}"))?.into_data().unwrap_or_default(),
                );
            }
            Ok(Response::from_parts(parts, all.into()))
        };
        let late = |_| anyhow!("no answer within {}", humantime::format_duration(self.timeout));
        tokio::time::timeout(self.timeout, exchange).await.map_err(late)?
    }
}

/// Sends `call` with a bearer token. After a 401 it reads the token's file, and tries once more if that has changed.
pub async fn send_with_token(token: &Secret, call: impl Fn() -> Call) -> anyhow::Result<Reply> {
    let shown = token.get();
    let reply = call().bearer(&shown).send().await?;
    match (reply.status() == StatusCode::UNAUTHORIZED).then(|| token.other_than(&shown)).flatten() {
        Some(renewed) => call().bearer(&renewed).send().await,
        None => Ok(reply),
    }
}

/// The body of a successful reply. serde's own message is left out, as it quotes the content.
pub fn parse<T: DeserializeOwned>(reply: &Reply) -> anyhow::Result<T> {
    serde_json::from_slice(expect_success(reply)?).map_err(|_| anyhow!("the answer is not the expected JSON"))
}

pub fn expect_success(reply: &Reply) -> anyhow::Result<&Bytes> {
    anyhow::ensure!(reply.status().is_success(), "it answered {}", reply.status());
    Ok(reply.body())
}

#[derive(Clone)]
struct Connector {
    dialer: Arc<Dialer>,
    chosen_by: ChosenBy,
}

impl tower_service::Service<Uri> for Connector {
    type Response = Dialled;
    type Error = anyhow::Error;
    type Future = BoxFuture<'static, anyhow::Result<Dialled>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<anyhow::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let Self { dialer, chosen_by } = self.clone();
        Box::pin(async move {
            let target = Target::of_uri(&uri, chosen_by).context("the address is not an http or https URL")?;
            Ok(Dialled(TokioIo::new(dialer.connect_for_http(&target).await?), dialer.for_web_proxy(&target).is_some()))
        })
    }
}

/// A stream, and whether it ends at the web proxy.
struct Dialled(TokioIo<Stream>, bool);

impl Connection for Dialled {
    fn connected(&self) -> Connected {
        let connected = Connected::new().proxy(self.1);
        match self.0.inner() {
            Stream::Tls(tls) if tls.get_ref().1.alpn_protocol() == Some(b"h2") => connected.negotiated_h2(),
            _ => connected,
        }
    }
}

impl Read for Dialled {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, out: ReadBufCursor<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, out)
    }
}

impl Write for Dialled {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, data)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
