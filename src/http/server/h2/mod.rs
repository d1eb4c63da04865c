//! An h2 connection: its limits, a task for each stream, and when it ends.

mod cork;
mod stream;
mod upload;
mod window;

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::LocalBoxFuture;
use h2::server::{Builder, Connection};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use self::cork::Cork;
use self::window::{Sizes, Windows};
use crate::allocator;
use crate::http::fields::MAX_HEAD;
use crate::http::server::{Handler, KEEP_ALIVE};

const MAX_STREAMS: u32 = 128;
/// Streams that a client opened and reset before we looked at them. Beyond that the connection ends.
const MAX_RAPID_RESETS: usize = 128;
const SEND_BUFFER: usize = 64 * 1024;
/// For a client to take the last bytes and acknowledge our goodbye.
const GOODBYE: Duration = Duration::from_secs(2);

/// What a connection's streams are doing. Each of them holds a clone of the `Rc` around it.
#[derive(Default)]
struct Activity {
    /// Each request holds a clone until its response begins.
    answering: Rc<()>,
    /// When a response last began, or the client last took a piece of one.
    last_moved: Cell<Option<Instant>>,
    windows: Windows,
}

impl Activity {
    fn moved(&self) {
        self.last_moved.set(Some(Instant::now()));
    }

    fn has_streams(self: &Rc<Self>) -> bool {
        Rc::strong_count(self) > 1
    }

    fn is_answering(&self) -> bool {
        Rc::strong_count(&self.answering) > 1
    }

    /// When to give up, unless something moves until then. `None` if that time has come.
    fn idle_at(&self) -> Option<Instant> {
        let now = Instant::now();
        let since = if self.is_answering() { now } else { self.last_moved.get()? };
        Some(since + KEEP_ALIVE).filter(|idle_at| *idle_at > now)
    }
}

/// Returns what serves the connection after its preface.
pub async fn accept<T, H>(
    io: T,
    handler: Rc<H>,
    first_request_by: Instant,
    drain: CancellationToken,
) -> Option<LocalBoxFuture<'static, ()>>
where
    T: AsyncRead + AsyncWrite + Unpin + 'static,
    H: Handler + 'static,
{
    let (io, cork) = Cork::pair(Box::new(io));
    let connection = drain.run_until_cancelled(timeout_at(first_request_by, handshake(io, &cork))).await?.ok()??;
    let mut open = Open { connection, cork, handler, activity: Rc::default(), announced: Sizes::INITIAL };
    Some(Box::pin(async move { open.serve(first_request_by, &drain).await }))
}

struct Open<T, H> {
    connection: Connection<Cork<T>, Bytes>,
    cork: Cork<T>,
    handler: Rc<H>,
    activity: Rc<Activity>,
    announced: Sizes,
}

impl<T: AsyncRead + AsyncWrite + Unpin, H: Handler + 'static> Open<T, H> {
    async fn serve(&mut self, first_request_by: Instant, drain: &CancellationToken) {
        let mut timer = pin!(sleep_until(first_request_by));
        let mut draining = pin!(drain.cancelled());
        let has_ended = poll_fn(|cx| {
            if self.poll(cx).is_ready() {
                return Poll::Ready(true);
            }
            while timer.as_mut().poll(cx).is_ready() {
                let Some(idle_at) = self.activity.idle_at() else { return Poll::Ready(false) };
                timer.as_mut().reset(idle_at);
            }
            draining.as_mut().poll(cx).map(|()| false)
        });
        if !has_ended.await {
            Box::pin(self.say_goodbye()).await;
        }
    }

    async fn say_goodbye(&mut self) {
        self.connection.graceful_shutdown();
        loop {
            let is_busy = self.activity.has_streams() && self.activity.idle_at().is_some();
            let closed = timeout(GOODBYE, poll_fn(|cx| self.poll(cx))).await;
            if closed.is_ok() || !(is_busy || self.activity.is_answering()) {
                return;
            }
        }
    }

    /// Ready once the connection has ended.
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut accept_all = || loop {
            announce(&mut self.connection, self.activity.windows.sizes(), &mut self.announced);
            let Some(Ok((request, reply))) = ready!(self.connection.poll_accept(cx)) else { return Poll::Ready(()) };
            stream::spawn(request, reply, self.handler.clone(), self.activity.clone());
        };
        let ended = accept_all();
        let expects_more = ended.is_pending() && self.activity.is_answering();
        if let Poll::Ready(Err(_)) = self.cork.poll_uncork(cx, expects_more) { Poll::Ready(()) } else { ended }
    }
}

fn announce<T: AsyncRead + AsyncWrite + Unpin>(
    connection: &mut Connection<T, Bytes>,
    wanted: Sizes,
    announced: &mut Sizes,
) {
    if std::mem::replace(&mut announced.connection, wanted.connection) != wanted.connection {
        connection.set_target_window_size(wanted.connection);
    }
    // It fails while earlier settings are not acknowledged, and is then tried again.
    if announced.stream != wanted.stream && connection.set_initial_window_size(wanted.stream).is_ok() {
        announced.stream = wanted.stream;
    }
}

async fn handshake<T: AsyncRead + AsyncWrite + Unpin>(
    io: Cork<T>,
    cork: &Cork<T>,
) -> Option<Connection<Cork<T>, Bytes>> {
    let mut builder = Builder::new();
    builder.max_concurrent_streams(MAX_STREAMS).max_pending_accept_reset_streams(MAX_RAPID_RESETS);
    builder.max_header_list_size(MAX_HEAD as u32).max_send_buffer_size(SEND_BUFFER);
    builder.initial_connection_window_size(window::CONNECTION).initial_window_size(window::STREAM);
    let mut handshake = pin!(allocator::with_fresh_pages(|| builder.handshake(io)));
    poll_fn(|cx| match handshake.as_mut().poll(cx) {
        // A client may wait for our settings before it sends its own.
        Poll::Pending if matches!(cork.poll_uncork(cx, false), Poll::Ready(Err(_))) => Poll::Ready(None),
        outcome => outcome.map(Result::ok),
    })
    .await
}

#[cfg(test)]
mod tests {
    use http::{Request, Response};
    use tokio::task::{JoinHandle, LocalSet, spawn_local};
    use tokio::time::sleep;

    use super::*;
    use crate::http::Body;
    use crate::http::server::FIRST_REQUEST;

    /// Answers after a pause, with a body that never ends.
    struct Endless(Duration);

    impl Handler for Endless {
        async fn handle(&self, _: Request<Body>) -> Response<Body> {
            sleep(self.0).await;
            Response::new(Body::stream(None, |_| Poll::Ready(Some(Ok(Bytes::from_static(&[0; 4096]))))))
        }
    }

    async fn download(pause: Duration) -> (h2::RecvStream, JoinHandle<()>) {
        let (near, far) = tokio::io::duplex(1 << 16);
        let server = spawn_local(async move {
            let first_request_by = Instant::now() + FIRST_REQUEST;
            accept(far, Rc::new(Endless(pause)), first_request_by, CancellationToken::new()).await.unwrap().await;
        });
        let (mut client, connection) = h2::client::handshake(near).await.unwrap();
        spawn_local(connection);
        let (response, _) = client.send_request(Request::get("https://a.test/").body(()).unwrap(), true).unwrap();
        (response.await.unwrap().into_body(), server)
    }

    #[tokio::test(start_paused = true)]
    async fn a_client_that_takes_no_data_is_given_up() {
        let stalling = async {
            let (_unread, server) = download(Duration::ZERO).await;
            timeout(KEEP_ALIVE + 3 * GOODBYE, server).await.unwrap().unwrap();
        };
        LocalSet::new().run_until(stalling).await;
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_answer_and_a_slow_reader_keep_their_connection() {
        let reading = async {
            let (mut body, server) = download(3 * KEEP_ALIVE).await;
            for _ in 0..200 {
                let piece = body.data().await.unwrap().unwrap();
                body.flow_control().release_capacity(piece.len()).unwrap();
                sleep(KEEP_ALIVE / 40).await;
            }
            assert!(!server.is_finished());
        };
        LocalSet::new().run_until(reading).await;
    }
}
