//! An h2 connection: its limits, a task for each stream, and when it ends.

mod cork;
mod stream;
mod upload;
mod window;

use std::cell::Cell;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use h2::server::{Builder, Connection};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use self::cork::Cork;
use self::window::{Sizes, Windows};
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

pub async fn serve<T, H>(io: T, handler: Rc<H>, first_request_by: Instant, drain: &CancellationToken)
where
    T: AsyncRead + AsyncWrite + Unpin + 'static,
    H: Handler + 'static,
{
    let (io, cork) = Cork::pair(io);
    let handshake = Box::pin(drain.run_until_cancelled(timeout_at(first_request_by, handshake(io, &cork))));
    let Some(Ok(Some(mut connection))) = handshake.await else { return };
    let activity = Rc::<Activity>::default();
    let mut announced = Sizes::INITIAL;
    let mut poll = |cx: &mut Context<'_>, connection: &mut Connection<_, _>| {
        let mut accept_all = || loop {
            announce(connection, activity.windows.sizes(), &mut announced);
            let Some(Ok((request, reply))) = ready!(connection.poll_accept(cx)) else { return Poll::Ready(()) };
            stream::spawn(request, reply, handler.clone(), activity.clone());
        };
        let ended = accept_all();
        let expects_more = ended.is_pending() && activity.is_answering();
        if let Poll::Ready(Err(_)) = cork.poll_uncork(cx, expects_more) { Poll::Ready(()) } else { ended }
    };

    let mut look_at = Some(first_request_by);
    while let Some(deadline) = look_at {
        look_at = match drain.run_until_cancelled(timeout_at(deadline, poll_fn(|cx| poll(cx, &mut connection)))).await {
            Some(Ok(())) => return,
            Some(Err(_)) => activity.idle_at(),
            None => None,
        };
    }
    connection.graceful_shutdown();
    loop {
        let is_busy = activity.has_streams() && activity.idle_at().is_some();
        let closed = timeout(GOODBYE, poll_fn(|cx| poll(cx, &mut connection))).await;
        if closed.is_ok() || !(is_busy || activity.is_answering()) {
            return;
        }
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
    let mut handshake = std::pin::pin!(builder.handshake(io));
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
            serve(far, Rc::new(Endless(pause)), Instant::now() + FIRST_REQUEST, &CancellationToken::new()).await;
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
