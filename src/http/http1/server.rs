//! The server's side of one connection.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::header::EXPECT;
use http::{Method, Request, Response, Version};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::framing::{Decoder, MAX_READ, Sender};
use super::head::{self, Announce, Head, HeadError, HeadParser};
use crate::http::buffered::SMALL_READ;
use crate::http::{Body, BodyError, Buffered, turn};
use crate::matrix::error::MatrixError;

/// From accepting a connection to the end of its first request head.
pub const FIRST_REQUEST: Duration = Duration::from_secs(10);
/// Longer than the idle time of common clients and load balancers, so that they close first.
pub const KEEP_ALIVE: Duration = Duration::from_secs(180);
/// Closing a socket with unread input resets it, and the client would lose our answer.
const LINGER: Duration = Duration::from_secs(5);

pub trait Handler {
    fn handle(&self, request: Request<Body>) -> impl Future<Output = Response<Body>>;
}

/// Shared between the loop below and the body of the current request.
struct Connection<T> {
    stream: Buffered<T>,
    body: Decoder,
    /// What is still to be written of `100 Continue`.
    go_ahead: &'static [u8],
}

enum Next {
    Request,
    Tunnel,
    Close,
}

/// Serves requests until the connection ends. If the handler grants a `CONNECT`, the stream is handed back.
pub fn serve<T, H>(
    io: T,
    handler: &H,
    first_request_by: Instant,
    drain: &CancellationToken,
) -> impl Future<Output = Option<Buffered<T>>>
where
    T: AsyncRead + AsyncWrite + Unpin + 'static,
    H: Handler,
{
    // Outside the future, which would otherwise keep room for a second copy of the stream.
    let connection =
        Rc::new(RefCell::new(Connection { stream: Buffered::new(io), body: Decoder::DONE, go_ahead: b"" }));
    async move {
        let (mut deadline, mut draining) = (pin!(sleep_until(first_request_by)), pin!(drain.cancelled()));
        loop {
            let mut parser = HeadParser::default();
            let head = poll_fn(|cx| {
                let stream = &mut connection.borrow_mut().stream;
                let head = poll_head(cx, stream, &mut parser);
                let gives_up = head.is_pending()
                    && (deadline.as_mut().poll(cx).is_ready()
                        || (stream.buffer.is_empty() && draining.as_mut().poll(cx).is_ready()));
                if gives_up { Poll::Ready(None) } else { head }
            });
            // Boxed, so that a connection between requests holds no room for one.
            let exchange = match head.await {
                Some(head) => Box::pin(exchange(&connection, handler, head, drain)),
                None => break,
            };
            match exchange.await {
                Some(Next::Request) => deadline.as_mut().reset(Instant::now() + KEEP_ALIVE),
                Some(Next::Tunnel) => return Rc::into_inner(connection).map(|shared| shared.into_inner().stream),
                Some(Next::Close) => break,
                None => return None,
            }
        }
        deadline.as_mut().reset(Instant::now() + LINGER);
        poll_fn(|cx| match connection.borrow_mut().poll_close(cx) {
            Poll::Pending => deadline.as_mut().poll(cx),
            closed => closed,
        })
        .await;
        None
    }
}

type Parsed = Result<Box<Head<Request<()>>>, HeadError>;

fn poll_head<T: AsyncRead + Unpin>(
    cx: &mut Context<'_>,
    stream: &mut Buffered<T>,
    parser: &mut HeadParser,
) -> Poll<Option<Parsed>> {
    loop {
        if let Some(parsed) = parser.request(&mut stream.buffer).transpose() {
            return Poll::Ready(Some(parsed.map(Box::new)));
        }
        if !matches!(ready!(stream.poll_fill(cx, SMALL_READ)), Ok(true)) {
            return Poll::Ready(None);
        }
    }
}

/// One request and its response. `None` if the connection broke.
async fn exchange<T, H>(
    shared: &Rc<RefCell<Connection<T>>>,
    handler: &H,
    head: Parsed,
    drain: &CancellationToken,
) -> Option<Next>
where
    T: AsyncRead + AsyncWrite + Unpin + 'static,
    H: Handler,
{
    let (method, is_modern, wants_more) = match &head {
        Ok(head) => (head.message.method().clone(), head.message.version() == Version::HTTP_11, head.keep_alive),
        Err(_) => (Method::GET, false, false),
    };
    let (mut sender, next) = {
        let response = match head {
            Ok(head) => {
                let mut answer = pin!(handler.handle(with_body(shared, *head)));
                poll_fn(|cx| match answer.as_mut().poll(cx) {
                    Poll::Ready(response) => Poll::Ready(Some(response)),
                    Poll::Pending => shared.borrow_mut().poll_gone(cx).map(|()| None),
                })
                .await?
            }
            Err(error) => {
                shared.borrow_mut().body = Decoder::UntilClose;
                MatrixError::from(error).into()
            }
        };
        let keep_alive = wants_more && shared.borrow().body == Decoder::DONE && !drain.is_cancelled();
        prepare(response, &method, is_modern, keep_alive)
    };
    turn::after_others().await;
    poll_fn(|cx| {
        // The response's body never reads from this connection, so the borrow is ours alone.
        let mut connection = shared.borrow_mut();
        match sender.poll_send(cx, &mut connection.stream.io) {
            Poll::Ready(sent) => Poll::Ready(sent.ok()),
            Poll::Pending => connection.poll_gone(cx).map(|()| None),
        }
    })
    .await?;
    Some(next)
}

fn with_body<T>(shared: &Rc<RefCell<Connection<T>>>, head: Head<Request<()>>) -> Request<Body>
where
    T: AsyncRead + AsyncWrite + Unpin + 'static,
{
    let connection = &mut *shared.borrow_mut();
    connection.body = head.body;
    let body = match connection.body.take_whole(&mut connection.stream.buffer) {
        Some(whole) => Body::Full(whole),
        None => {
            let asks =
                head.message.headers().get(EXPECT).is_some_and(|v| v.as_bytes().eq_ignore_ascii_case(b"100-continue"));
            connection.go_ahead = if asks { b"HTTP/1.1 100 Continue\r\n\r\n" } else { b"" };
            let shared = shared.clone();
            Body::stream(head.body.length(), move |cx| match shared.try_borrow_mut() {
                Ok(mut connection) => connection.poll_body(cx),
                Err(_) => Poll::Ready(Some(Err(BodyError::Broken))),
            })
            .impatient()
        }
    };
    connection.stream.release();
    head.message.map(|()| body)
}

fn prepare(response: Response<Body>, method: &Method, is_modern: bool, keep_alive: bool) -> (Sender, Next) {
    let (parts, mut body) = response.into_parts();
    if method == Method::CONNECT && parts.status.is_success() {
        return (
            Sender::new(head::write_response(&parts, Announce::Nothing, true), Body::default(), false),
            Next::Tunnel,
        );
    }
    let announce = if head::is_bodiless(parts.status) {
        body = Body::default();
        Announce::Nothing
    } else if method == Method::HEAD {
        let own_length = std::mem::take(&mut body).length().filter(|length| *length > 0);
        head::declared_length(&parts.headers).or(own_length).map_or(Announce::Nothing, Announce::Length)
    } else {
        body.length().map_or(if is_modern { Announce::Chunked } else { Announce::Nothing }, Announce::Length)
    };
    let sender = Sender::new(head::write_response(&parts, announce, keep_alive), body, announce == Announce::Chunked);
    (sender, if keep_alive { Next::Request } else { Next::Close })
}

impl<T: AsyncRead + AsyncWrite + Unpin> Connection<T> {
    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, BodyError>>> {
        while !self.go_ahead.is_empty() {
            match ready!(Pin::new(&mut self.stream.io).poll_write(cx, self.go_ahead)) {
                Ok(written @ 1..) => self.go_ahead = &self.go_ahead[written..],
                _ => return Poll::Ready(Some(Err(BodyError::Broken))),
            }
        }
        self.body.poll_chunk(cx, &mut self.stream)
    }

    /// Ready once the client has hung up, which ends its long poll at the homeserver too.
    fn poll_gone(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while self.body == Decoder::DONE && self.stream.buffer.len() < SMALL_READ {
            if !matches!(ready!(self.stream.poll_fill(cx, SMALL_READ)), Ok(true)) {
                return Poll::Ready(());
            }
        }
        Poll::Pending
    }

    fn poll_close(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut lingers = self.body != Decoder::DONE || !self.stream.buffer.is_empty();
        _ = ready!(Pin::new(&mut self.stream.io).poll_shutdown(cx));
        while lingers {
            self.body = Decoder::UntilClose;
            self.stream.buffer.clear();
            lingers = matches!(ready!(self.stream.poll_fill(cx, MAX_READ)), Ok(true));
        }
        Poll::Ready(())
    }
}
