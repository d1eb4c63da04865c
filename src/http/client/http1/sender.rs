//! Writes a request's head and body onto a connection.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tokio::io::AsyncWrite;

use crate::http::buffered::{MAX_READ, poll_write_all};
use crate::http::{Body, BodyError};

/// Up to this size a chunk is copied behind what came before it.
pub const COPIED: usize = 4 * 1024;

#[derive(Debug)]
pub enum SendError {
    Body(BodyError),
    Io(io::Error),
}

/// It asks the body for more only while it holds less than [`MAX_READ`]: back-pressure.
pub struct Sender {
    /// They go out in one system call, as an upload over h2 comes in frames of 16 KiB.
    pieces: VecDeque<Bytes>,
    /// The head, framing and small chunks, since the last of `pieces`.
    small: BytesMut,
    body: Option<Body>,
    chunked: bool,
}

impl Sender {
    pub fn new(head: BytesMut, body: Body, chunked: bool) -> Self {
        Self { pieces: VecDeque::new(), small: head, body: Some(body), chunked }
    }

    pub fn poll_send<T: AsyncWrite + Unpin>(
        &mut self,
        cx: &mut Context<'_>,
        io: &mut T,
    ) -> Poll<Result<(), SendError>> {
        loop {
            let starved = self.poll_gather(cx).map_err(SendError::Body)?.is_pending();
            ready!(self.poll_write(cx, io)).map_err(SendError::Io)?;
            if starved || self.body.is_none() {
                self.small = BytesMut::new();
                ready!(Pin::new(&mut *io).poll_flush(cx)).map_err(SendError::Io)?;
                return if starved { Poll::Pending } else { Poll::Ready(Ok(())) };
            }
        }
    }

    /// Takes from the body until there is enough for a write.
    fn poll_gather(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BodyError>> {
        while let Some(body) = &mut self.body
            && self.pieces.iter().map(Bytes::len).sum::<usize>() + self.small.len() < MAX_READ
        {
            match ready!(body.poll_chunk(cx)).transpose()? {
                Some(data) if data.is_empty() => {}
                Some(data) => self.add(data),
                None if body.length().is_some_and(|left| left > 0) => return Poll::Ready(Err(BodyError::Broken)),
                None => {
                    self.body = None;
                    self.add(Bytes::new());
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    /// An empty chunk is the last.
    fn add(&mut self, chunk: Bytes) {
        if self.chunked {
            let _infallible = write!((&mut self.small).writer(), "{:x}\r\n", chunk.len());
        }
        if chunk.len() <= COPIED {
            self.small.extend_from_slice(&chunk);
        } else {
            let before = self.small.split().freeze();
            self.pieces.extend([before, chunk].into_iter().filter(|piece| !piece.is_empty()));
        }
        if self.chunked {
            self.small.extend_from_slice(b"\r\n");
        }
    }

    fn poll_write<T: AsyncWrite + Unpin>(&mut self, cx: &mut Context<'_>, io: &mut T) -> Poll<io::Result<()>> {
        while !self.pieces.is_empty() {
            let all: Vec<_> = self.pieces.iter().map(Bytes::as_ref).chain([&*self.small]).map(IoSlice::new).collect();
            let mut written = ready!(Pin::new(&mut *io).poll_write_vectored(cx, &all))?;
            if written == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            while let Some(piece) = self.pieces.pop_front_if(|piece| piece.len() <= written) {
                written -= piece.len();
            }
            match self.pieces.front_mut() {
                Some(piece) => piece.advance(written),
                None => self.small.advance(written),
            }
        }
        poll_write_all(cx, io, &mut self.small)
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use proptest::prelude::*;
    use tokio::io::AsyncReadExt;

    use super::*;
    use crate::http::client::http1::framing::tests::dechunk;

    proptest! {
        #[test]
        fn a_body_arrives_whole_however_it_is_cut(
            chunked: bool,
            capacity in prop_oneof![200..5000_usize, 5000..3 * MAX_READ],
            sizes in prop::collection::vec(prop_oneof![0..3_usize, COPIED - 1..COPIED + 3, 0..2 * MAX_READ], 0..8),
        ) {
            let chunks: Vec<Bytes> = sizes.iter().map(|size| (0..*size).map(|place| (place % 251) as u8).collect()).collect();
            let mut source = chunks.clone().into_iter();
            let body = Body::stream(None, move |_| Poll::Ready(source.next().map(Ok)));
            let arrived = crate::http::server::runtime().unwrap().block_on(async {
                let ((mut near, mut far), mut wire) = (tokio::io::duplex(capacity), Vec::new());
                let mut sender = Sender::new("head".into(), body, chunked);
                let sending = async move { poll_fn(|cx| sender.poll_send(cx, &mut near)).await.unwrap() };
                tokio::join!(sending, far.read_to_end(&mut wire)).1.unwrap();
                let rest = wire.strip_prefix(b"head").unwrap();
                if chunked { dechunk(rest).await.unwrap().to_vec() } else { rest.to_vec() }
            });
            prop_assert!(arrived == chunks.concat());
        }
    }

    #[test]
    fn a_connection_that_takes_nothing_stops_the_body() {
        let (mut near, _far) = tokio::io::duplex(1);
        let mut body = Body::stream(None, |_| Poll::Ready(Some(Ok(Bytes::from_static(&[0; 16 * 1024])))));
        let (taken, mut sender) = (body.tap(usize::MAX), Sender::new(BytesMut::new(), body, false));
        for _ in 0..10 {
            assert!(sender.poll_send(&mut Context::from_waker(std::task::Waker::noop()), &mut near).is_pending());
        }
        assert!(taken.borrow().len() < 2 * MAX_READ);
    }
}
