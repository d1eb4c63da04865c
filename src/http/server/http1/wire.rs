//! The stream as hyper gets it: one request at a time.
//!
//! hyper reads ahead, and forgets two things that matter to us: that a head had two framings, and a target that its
//! `Uri` cannot hold. So a head is held back until its blank line has come, and is looked at before hyper parses it.

use std::cell::Cell;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use memchr::{memchr, memchr_iter, memchr3};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::http::Buffered;
use crate::http::buffered::SMALL_READ;
use crate::http::fields::MAX_HEAD;

/// What the stream brings next.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Next {
    #[default]
    Head,
    Bytes(u64),
    /// Only hyper knows where a chunked body ends, so it gets all that comes.
    Anything,
}

/// What the wire and the requests on it tell each other.
#[derive(Default)]
pub struct Reading {
    pub next: Cell<Next>,
    /// The last head had both `Content-Length` and `Transfer-Encoding`.
    pub has_two_framings: Cell<bool>,
    /// hyper has written something that is not yet flushed.
    pub is_writing: Cell<bool>,
}

pub struct Wire<'a, T> {
    pub stream: Box<Buffered<T>>,
    reading: &'a Reading,
    /// How far the buffer is known to have no blank line, so that a head that trickles in is searched once.
    searched: usize,
    /// Read before the stream.
    pub replay: &'static [u8],
}

impl<'a, T: AsyncRead + Unpin> Wire<'a, T> {
    pub fn new(stream: Box<Buffered<T>>, reading: &'a Reading) -> Self {
        Self { stream, reading, searched: 0, replay: b"" }
    }

    /// Takes back what hyper has read and not used.
    pub fn unread(&mut self, bytes: &[u8]) {
        self.stream.buffer = bytes.iter().chain(&self.stream.buffer).collect();
        self.searched = 0;
    }

    /// The length of the head that the buffer begins with, or of as much as hyper will refuse. `None` at the end.
    pub fn poll_head(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<usize>>> {
        loop {
            let buffer = &mut self.stream.buffer;
            buffer.advance(buffer.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count());
            if let Some(length) = blank_line_end(buffer, self.searched.saturating_sub(2)) {
                return Poll::Ready(Ok(Some(length)));
            }
            if buffer.len() > MAX_HEAD {
                return Poll::Ready(Ok(Some(buffer.len())));
            }
            self.searched = buffer.len();
            if !ready!(self.stream.poll_fill(cx, SMALL_READ))? {
                return Poll::Ready(Ok(None));
            }
        }
    }

    /// Ready once the client has hung up, which ends its long poll at the homeserver too.
    pub fn poll_gone(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while self.stream.buffer.len() < SMALL_READ {
            if !matches!(ready!(self.stream.poll_fill(cx, SMALL_READ)), Ok(true)) {
                return Poll::Ready(());
            }
        }
        Poll::Pending
    }

    /// Gives hyper `left` bytes at most.
    fn poll_part(&mut self, cx: &mut Context<'_>, out: &mut ReadBuf<'_>, left: u64) -> Poll<io::Result<()>> {
        let before = out.filled().len();
        if left >= out.remaining() as u64 {
            ready!(Pin::new(&mut self.stream).poll_read(cx, out))?;
        } else {
            if self.stream.buffer.is_empty() {
                ready!(self.stream.poll_fill(cx, left as usize))?;
            }
            let count = self.stream.buffer.len().min(left as usize);
            out.put_slice(&self.stream.buffer[..count]);
            self.stream.buffer.advance(count);
            self.stream.release();
        }
        let left = left - (out.filled().len() - before) as u64;
        self.reading.next.set(if left == 0 { Next::Head } else { Next::Bytes(left) });
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for Wire<'_, T> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if !self.replay.is_empty() {
            return Pin::new(&mut self.replay).poll_read(cx, out);
        }
        match self.reading.next.get() {
            Next::Anything => Pin::new(&mut self.stream).poll_read(cx, out),
            Next::Bytes(left) => self.poll_part(cx, out, left),
            Next::Head => {
                let Some(length) = ready!(self.poll_head(cx))? else { return Poll::Ready(Ok(())) };
                self.searched = 0;
                self.reading.has_two_framings.set(has_two_framings(&self.stream.buffer[..length]));
                let added = escape_query(&mut self.stream.buffer);
                self.poll_part(cx, out, (length + added) as u64)
            }
        }
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Wire<'_, T> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(data)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.reading.is_writing.set(true);
        Pin::new(&mut self.stream).poll_write_vectored(cx, data)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.reading.is_writing.get() {
            ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
            self.reading.is_writing.set(false);
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

fn blank_line_end(bytes: &[u8], from: usize) -> Option<usize> {
    memchr_iter(b'\n', bytes.get(from..)?).map(|at| from + at + 1).find_map(|line| match bytes[line..] {
        [b'\n', ..] => Some(line + 1),
        [b'\r', b'\n', ..] => Some(line + 2),
        _ => None,
    })
}

fn has_two_framings(head: &[u8]) -> bool {
    let has = |name: &[u8]| {
        let mut lines = memchr_iter(b'\n', head).filter_map(|at| head.get(at + 1..at + 1 + name.len()));
        lines.any(|start| start.eq_ignore_ascii_case(name))
    };
    has(b"transfer-encoding:") && has(b"content-length:")
}

/// Scripts send a sync filter's JSON unescaped, and homeservers take it. Returns how many bytes that has added.
fn escape_query(head: &mut BytesMut) -> usize {
    let line = &head[..memchr(b'\n', head).unwrap_or(0)];
    let query = memchr(b'?', line).filter(|at| memchr3(b'"', b'<', b'>', &line[*at..]).is_some());
    let Some(query) = query else { return 0 };
    let mut escaped = BytesMut::from(&line[..query]);
    for byte in &line[query..] {
        escaped.extend_from_slice(match byte {
            b'"' => b"%22",
            b'<' => b"%3C",
            b'>' => b"%3E",
            _ => std::slice::from_ref(byte),
        });
    }
    let added = escaped.len() - line.len();
    escaped.extend_from_slice(&head[line.len()..]);
    *head = escaped;
    added
}
