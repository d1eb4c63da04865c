//! h2 on hyper. Its requests reach the handler in the shape of HTTP/1.1 ones.

use std::cell::Cell;
use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use http::header::{COOKIE, Entry, HOST};
use http::{HeaderValue, Method, Request};
use http_body::Body as _;
use hyper::body::Incoming;
use hyper::server::conn::http2::Builder;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use super::cork::Cork;
use crate::http1::head::{MAX_HEAD, is_bodiless};
use crate::http1::server::{Handler, KEEP_ALIVE};
use crate::http1::{Body, BodyError};

const MAX_STREAMS: u32 = 128;
/// Streams that a client opened and reset before we looked at them. Beyond that the connection ends.
const MAX_RAPID_RESETS: usize = 128;
/// What a client may upload ahead of the homeserver, for the connection and for each stream.
const WINDOW: u32 = 1 << 20;
const SEND_BUFFER: usize = 64 * 1024;
/// For a client to take the last bytes and acknowledge our goodbye.
const GOODBYE: Duration = Duration::from_secs(2);

/// Runs a connection's streams, and knows what they are doing.
#[derive(Clone, Default)]
struct Streams(Rc<Activity>);

#[derive(Default)]
struct Activity {
    /// Each stream holds a clone.
    open: Rc<()>,
    /// Each request holds a clone until its response begins.
    answering: Rc<()>,
    /// When a response last began, or the client last took a piece of one.
    last_moved: Cell<Option<Instant>>,
}

impl<F: Future + 'static> hyper::rt::Executor<F> for Streams {
    fn execute(&self, stream: F) {
        let open = self.0.open.clone();
        tokio::task::spawn_local(stream.map(move |_| drop(open)));
    }
}

impl Streams {
    fn are_open(&self) -> bool {
        Rc::strong_count(&self.0.open) > 1
    }

    fn are_answering(&self) -> bool {
        Rc::strong_count(&self.0.answering) > 1
    }

    /// When to give up, unless something moves until then. `None` if nothing ever has.
    fn idle_at(&self) -> Option<Instant> {
        if self.are_answering() { Some(Instant::now()) } else { self.0.last_moved.get() }
            .map(|since| since + KEEP_ALIVE)
    }

    fn watch(self, body: Body) -> Body {
        self.0.last_moved.set(Some(Instant::now()));
        let Body::Stream { length, mut next } = body else { return body };
        Body::stream(length, move |cx| {
            self.0.last_moved.set(Some(Instant::now()));
            next(cx)
        })
    }
}

pub async fn serve<T, H>(io: T, handler: Rc<H>, first_request_by: Instant, drain: &CancellationToken)
where
    T: AsyncRead + AsyncWrite + Unpin + 'static,
    H: Handler + 'static,
{
    let streams = Streams::default();
    let service = hyper::service::service_fn(|request: Request<Incoming>| {
        let (handler, streams, answering) = (handler.clone(), streams.clone(), streams.0.answering.clone());
        let (is_head, request) = (request.method() == Method::HEAD, as_http1(request));
        // Boxed, because hyper moves it several times.
        Box::pin(async move {
            let response = handler.handle(request).await;
            drop(answering);
            let has_body = !is_head && !is_bodiless(response.status());
            Ok::<_, Infallible>(response.map(|body| streams.watch(if has_body { body } else { Body::default() })))
        })
    });
    let mut builder = Builder::new(streams.clone());
    builder.max_concurrent_streams(MAX_STREAMS).max_pending_accept_reset_streams(MAX_RAPID_RESETS);
    builder.max_header_list_size(MAX_HEAD as u32).max_send_buf_size(SEND_BUFFER).auto_date_header(false);
    builder.initial_connection_window_size(WINDOW).initial_stream_window_size(WINDOW);
    let (io, cork) = Cork::pair(io);
    let mut connection = builder.serve_connection(TokioIo::new(io), service);
    let mut poll = |cx: &mut Context<'_>, says_goodbye: bool| {
        if says_goodbye {
            Pin::new(&mut connection).graceful_shutdown();
        }
        let ended = Pin::new(&mut connection).poll(cx).map(drop);
        if let Poll::Ready(Err(_)) = cork.poll_uncork(cx) { Poll::Ready(()) } else { ended }
    };

    let mut look_at = first_request_by;
    while let Some(outcome) = drain.run_until_cancelled(timeout_at(look_at, poll_fn(|cx| poll(cx, false)))).await {
        match (outcome, streams.idle_at()) {
            (Ok(()), _) => return,
            (_, Some(idle_at)) if idle_at > Instant::now() => look_at = idle_at,
            _ => break,
        }
    }
    let mut is_first = true;
    let mut closing = poll_fn(|cx| poll(cx, std::mem::take(&mut is_first)));
    loop {
        let is_busy = streams.are_open() && streams.idle_at().is_some_and(|idle_at| idle_at > Instant::now());
        if timeout(GOODBYE, &mut closing).await.is_ok() || !(is_busy || streams.are_answering()) {
            return;
        }
    }
}

fn as_http1(request: Request<Incoming>) -> Request<Body> {
    let (mut head, mut body) = request.into_parts();
    if let Some(host) = head.uri.authority().and_then(|authority| HeaderValue::from_str(authority.as_str()).ok()) {
        head.headers.insert(HOST, host);
    }
    if head.headers.contains_key(COOKIE)
        && let Entry::Occupied(mut cookies) = head.headers.entry(COOKIE)
        && let Ok(joined) =
            HeaderValue::from_bytes(&cookies.iter().map(HeaderValue::as_bytes).collect::<Vec<_>>().join(&b"; "[..]))
    {
        cookies.insert(joined);
    }
    if body.is_end_stream() {
        return Request::from_parts(head, Body::default());
    }
    let stream = Body::stream(body.size_hint().exact(), move |cx| {
        Poll::Ready(match ready!(Pin::new(&mut body).poll_frame(cx)) {
            // Trailers end the body, and are dropped.
            Some(Ok(frame)) => frame.into_data().ok().map(Ok),
            Some(Err(_)) => Some(Err(BodyError::Broken)),
            None if body.is_end_stream() => None,
            // hyper ends a stream that the client has cancelled as if it were whole.
            None => Some(Err(BodyError::Broken)),
        })
    });
    Request::from_parts(head, stream.impatient())
}
