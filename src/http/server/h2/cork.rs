//! Gathers an h2 connection's frames into one write.
//!
//! h2 flushes after each data frame, which would cost a TLS record and a system call for every response. Here a
//! flush only counts once the connection has nothing more to do.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use futures_util::future::LocalBoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::http::buffered::poll_write_all;

const MAX_GATHERED: usize = 48 * 1024;
const FIRST_ROOM: usize = 12 * 1024;

pub struct Cork<T>(Rc<RefCell<Shared<T>>>);

struct Shared<T> {
    io: T,
    gathered: BytesMut,
    round: Option<LocalBoxFuture<'static, ()>>,
}

impl<T: AsyncWrite + Unpin> Cork<T> {
    /// One handle for the connection, and one for whoever polls it.
    pub fn pair(io: T) -> (Self, Self) {
        let shared = Rc::new(RefCell::new(Shared { io, gathered: BytesMut::new(), round: None }));
        (Self(shared.clone()), Self(shared))
    }

    /// If `expects_more`, it first lets the runtime look at the sockets once, without waiting for them.
    pub fn poll_uncork(&self, cx: &mut Context<'_>, expects_more: bool) -> Poll<io::Result<()>> {
        let Shared { io, gathered, round } = &mut *self.0.borrow_mut();
        if expects_more && !gathered.is_empty() {
            ready!(round.get_or_insert_with(|| Box::pin(tokio::task::yield_now())).as_mut().poll(cx));
        }
        *round = None;
        ready!(poll_write_all(cx, io, gathered))?;
        *gathered = BytesMut::new();
        Pin::new(io).poll_flush(cx)
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for Cork<T> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.borrow_mut().io).poll_read(cx, out)
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Cork<T> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[io::IoSlice::new(data)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Shared { io, gathered, .. } = &mut *self.0.borrow_mut();
        if gathered.len() >= MAX_GATHERED {
            ready!(poll_write_all(cx, io, gathered))?;
        }
        let length = data.iter().map(|part| part.len()).sum();
        gathered.reserve(usize::max(length, if gathered.is_empty() { FIRST_ROOM } else { 0 }));
        data.iter().for_each(|part| gathered.extend_from_slice(part));
        Poll::Ready(Ok(length))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_uncork(cx, false))?;
        Pin::new(&mut self.0.borrow_mut().io).poll_shutdown(cx)
    }
}
