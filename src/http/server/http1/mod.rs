//! An HTTP/1.1 connection, served by hyper.
//!
//! hyper keeps about 20 KiB for a connection, and ours spend their life waiting: for the homeserver's answer to a long
//! poll, or for the next request. So a connection that has come to rest is taken apart, and waits with its stream
//! alone. A new hyper sends the answer, once it has read a stand-in for the request.

mod exchange;
#[cfg(test)]
mod tests;
mod wire;

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http::{Request, Response};
use hyper::server::conn::http1::Builder;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, Sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use self::exchange::Exchange;
use self::wire::{Next, Wire};
use super::{Handler, KEEP_ALIVE, LINGER};
use crate::http::buffered::MAX_READ;
use crate::http::fields::{MAX_HEAD, MAX_HEADERS};
use crate::http::{Body, Buffered};

/// Most requests are answered sooner, and a busy client sends its next one sooner.
const REST_AFTER: Duration = Duration::from_millis(100);

/// Why hyper has given the stream back.
enum Pause {
    Rest,
    Close {
        has_unread_input: bool,
    },
    /// Without a goodbye, so that an answer that broke off does not look whole.
    Broken,
}

/// Serves requests until the connection ends. If the handler grants a `CONNECT`, the stream is handed back.
pub async fn serve<T: AsyncRead + AsyncWrite + Unpin>(
    stream: Box<Buffered<T>>,
    handler: &impl Handler,
    mut deadline: Instant,
    drain: &CancellationToken,
) -> Option<Box<Buffered<T>>> {
    let exchange = Exchange::new(|request| handler.handle(request), drain);
    let mut wire = Wire::new(stream, &exchange.reading);
    let mut timer = pin!(sleep_until(deadline));
    let has_unread_input = loop {
        if exchange.is_idle() {
            timer.as_mut().reset(deadline);
            if !Box::pin(next_head(&mut wire, timer.as_mut(), drain)).await {
                break false;
            }
        } else {
            let answered = poll_fn(|cx| match exchange.poll_handler(cx) {
                Poll::Ready(()) => Poll::Ready(exchange.stand_in.get()),
                Poll::Pending => wire.poll_gone(cx).map(|()| None),
            });
            wire.replay = answered.await?;
        }
        match Box::pin(run_hyper(&mut wire, &exchange, timer.as_mut())).await {
            Pause::Rest => deadline = Instant::now() + KEEP_ALIVE,
            Pause::Close { .. } if exchange.is_tunnel.get() => return Some(wire.stream),
            Pause::Close { has_unread_input } => break has_unread_input,
            Pause::Broken => return None,
        }
    };
    timer.as_mut().reset(Instant::now() + LINGER);
    let mut lingers = has_unread_input || !wire.stream.buffer.is_empty();
    poll_fn(|cx| match poll_close(cx, &mut wire.stream, &mut lingers) {
        Poll::Pending => timer.as_mut().poll(cx),
        closed => closed,
    })
    .await;
    None
}

/// Whether a whole head comes in time.
async fn next_head<T: AsyncRead + Unpin>(
    wire: &mut Wire<'_, T>,
    mut deadline: Pin<&mut Sleep>,
    drain: &CancellationToken,
) -> bool {
    let mut draining = pin!(drain.cancelled());
    poll_fn(|cx| match wire.poll_head(cx) {
        Poll::Ready(head) => Poll::Ready(matches!(head, Ok(Some(_)))),
        Poll::Pending if wire.stream.buffer.is_empty() && draining.as_mut().poll(cx).is_ready() => Poll::Ready(false),
        Poll::Pending => deadline.as_mut().poll(cx).map(|()| false),
    })
    .await
}

async fn run_hyper<'a, T, H, F>(
    wire: &mut Wire<'_, T>,
    exchange: &'a Exchange<'a, H, F>,
    mut timer: Pin<&mut Sleep>,
) -> Pause
where
    T: AsyncRead + AsyncWrite + Unpin,
    H: Fn(Request<Body>) -> F,
    F: Future<Output = Response<Body>>,
{
    let mut builder = Builder::new();
    builder.header_read_timeout(None).max_headers(MAX_HEADERS).max_header_size(MAX_HEAD).max_buf_size(MAX_READ);
    let mut connection = builder.serve_connection(TokioIo::new(&mut *wire), exchange);
    // How far the connection was when the timer was set. A busy one sets it ten times a second.
    let mut timed = None;
    let ended = poll_fn(|cx| {
        if let Poll::Ready(ended) = connection.poll_without_shutdown(cx) {
            return Poll::Ready(Some(ended));
        }
        while exchange.is_at_rest() {
            let now = (exchange.count.get(), exchange.is_idle());
            if timed.is_none() {
                timer.as_mut().reset(Instant::now() + REST_AFTER);
                timed = Some(now);
            }
            ready!(timer.as_mut().poll(cx));
            if timed.take() == Some(now) {
                return Poll::Ready(None);
            }
        }
        Poll::Pending
    })
    .await;
    let unused = connection.into_parts().read_buf;
    wire.unread(&unused);
    let is_mid_body = exchange.reading.next.replace(Next::Head) != Next::Head;
    match ended {
        None => Pause::Rest,
        Some(Ok(())) => Pause::Close { has_unread_input: is_mid_body },
        Some(Err(error)) if error.is_parse() => Pause::Close { has_unread_input: true },
        Some(Err(_)) => Pause::Broken,
    }
}

/// Closing a socket with unread input resets it, and the client would lose our answer.
fn poll_close<T: AsyncRead + AsyncWrite + Unpin>(
    cx: &mut Context<'_>,
    stream: &mut Buffered<T>,
    lingers: &mut bool,
) -> Poll<()> {
    _ = ready!(Pin::new(&mut stream.io).poll_shutdown(cx));
    while *lingers {
        stream.buffer.clear();
        *lingers = matches!(ready!(stream.poll_fill(cx, MAX_READ)), Ok(true));
    }
    Poll::Ready(())
}
