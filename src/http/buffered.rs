//! A stream with a read buffer that is freed whenever it runs empty.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// rustls asks for 4 KiB at a time, which would make an upload one system call per page.
const READ_AHEAD: usize = 32 * 1024;
/// A read of up to this size goes through the stack, which is in the cache, and then takes only the room it needs.
pub const SMALL_READ: usize = 8 * 1024;

/// The most that one transfer holds in memory on the reading side.
pub const MAX_READ: usize = 128 * 1024;

pub struct Buffered<T> {
    pub io: T,
    pub buffer: BytesMut,
    /// The last read got all that it asked for, so more is likely to wait.
    is_bulk: bool,
}

impl<T: AsyncRead + Unpin> Buffered<T> {
    pub fn new(io: T) -> Self {
        Self { io, buffer: BytesMut::new(), is_bulk: false }
    }

    /// Appends what has arrived, with room for about `wanted` bytes. `false` is the end of the stream.
    pub fn poll_fill(&mut self, cx: &mut Context<'_>, wanted: usize) -> Poll<io::Result<bool>> {
        let read = if wanted <= SMALL_READ {
            let mut room = [MaybeUninit::uninit(); SMALL_READ];
            let mut room = ReadBuf::uninit(&mut room);
            let read = Pin::new(&mut self.io).poll_read(cx, &mut room);
            self.buffer.extend_from_slice(room.filled());
            read.map_ok(|()| room.filled().len())
        } else {
            if self.buffer.capacity() - self.buffer.len() <= wanted / 2 {
                // Few sizes, as the allocator keeps freed blocks for each.
                self.buffer.reserve(wanted.next_power_of_two());
            }
            tokio_util::io::poll_read_buf(Pin::new(&mut self.io), cx, &mut self.buffer)
        };
        if read.is_pending() {
            self.release();
        }
        read.map_ok(|count| count > 0)
    }

    pub fn release(&mut self) {
        if self.buffer.is_empty() {
            self.buffer = BytesMut::new();
        }
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for Buffered<T> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if self.buffer.is_empty() && (!self.is_bulk || out.remaining() > SMALL_READ) {
            ready!(Pin::new(&mut self.io).poll_read(cx, out))?;
        } else {
            if self.buffer.is_empty() {
                ready!(self.poll_fill(cx, READ_AHEAD))?;
            }
            let count = self.buffer.len().min(out.remaining());
            out.put_slice(&self.buffer[..count]);
            self.buffer.advance(count);
            self.release();
        }
        self.is_bulk = out.remaining() == 0;
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Buffered<T> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(cx, data)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(cx, data)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}

pub fn poll_write_all<T: AsyncWrite + Unpin>(
    cx: &mut Context<'_>,
    io: &mut T,
    data: &mut impl Buf,
) -> Poll<io::Result<()>> {
    while data.has_remaining() {
        match ready!(Pin::new(&mut *io).poll_write(cx, data.chunk()))? {
            0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
            written => data.advance(written),
        }
    }
    Poll::Ready(Ok(()))
}
