//! h2 on hyper. Its requests reach the handler in the shape of HTTP/1.1 ones.

use std::cell::Cell;
use std::convert::Infallible;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::task::{Poll, ready};
use std::time::Duration;

use http::header::{COOKIE, Entry, HOST};
use http::{HeaderValue, Method, Request};
use http_body::Body as _;
use hyper::body::Incoming;
use hyper::server::conn::http2::Builder;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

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

/// Runs a connection's streams, and knows when it last had one.
#[derive(Clone, Default)]
struct Streams(Rc<Activity>);

#[derive(Default)]
struct Activity {
    open: Cell<usize>,
    last_ended: Cell<Option<Instant>>,
}

impl<F: Future + 'static> hyper::rt::Executor<F> for Streams {
    fn execute(&self, stream: F) {
        let activity = self.0.clone();
        activity.open.update(|open| open + 1);
        tokio::task::spawn_local(futures_util::FutureExt::map(stream, move |_| {
            activity.open.update(|open| open - 1);
            activity.last_ended.set(Some(Instant::now()));
        }));
    }
}

impl Streams {
    /// When the connection will have been without a stream for `span`. `None` if it never had one.
    fn idle_at(&self, span: Duration) -> Option<Instant> {
        let since = if self.0.open.get() > 0 { Some(Instant::now()) } else { self.0.last_ended.get() };
        since.map(|since| since + span)
    }
}

pub async fn serve<T, H>(io: T, handler: Rc<H>, first_request_by: Instant, drain: &CancellationToken)
where
    T: AsyncRead + AsyncWrite + Unpin + 'static,
    H: Handler + 'static,
{
    let service = hyper::service::service_fn(move |request: Request<Incoming>| {
        let (handler, is_head, request) = (handler.clone(), request.method() == Method::HEAD, as_http1(request));
        async move {
            let mut response = handler.handle(request).await;
            if is_head || is_bodiless(response.status()) {
                *response.body_mut() = Body::default();
            }
            Ok::<_, Infallible>(response)
        }
    });
    let streams = Streams::default();
    let mut builder = Builder::new(streams.clone());
    builder.max_concurrent_streams(MAX_STREAMS).max_pending_accept_reset_streams(MAX_RAPID_RESETS);
    builder.max_header_list_size(MAX_HEAD as u32).max_send_buf_size(SEND_BUFFER).auto_date_header(false);
    builder.initial_connection_window_size(WINDOW).initial_stream_window_size(WINDOW);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(io), service));

    let mut look_at = first_request_by;
    while let Some(outcome) = drain.run_until_cancelled(timeout_at(look_at, &mut connection)).await {
        match (outcome, streams.idle_at(KEEP_ALIVE)) {
            (Ok(_), _) | (_, None) => return,
            (_, Some(idle_at)) if idle_at > Instant::now() => look_at = idle_at,
            _ => break,
        }
    }
    connection.as_mut().graceful_shutdown();
    while timeout(GOODBYE, &mut connection).await.is_err()
        && streams.idle_at(GOODBYE).is_some_and(|at| at > Instant::now())
    {}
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
