//! Where a body ends: reading it off a connection, and writing it onto one.

use std::io::{self, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite};

use crate::http::buffered::{MAX_READ, poll_write_all};
use crate::http::{Body, BodyError, Buffered};

/// A chunk-size line with its extensions, or all trailers together.
const MAX_LINE: usize = 8 * 1024;
/// Up to this size a chunk is copied behind its head, which saves a system call and a TLS record.
const COALESCE: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decoder {
    /// So many bytes are left.
    Length(u64),
    UntilClose,
    ChunkSize,
    ChunkData(u64),
    ChunkEnd,
    /// With the bytes of trailers seen so far. They are dropped.
    Trailers(usize),
}

impl Decoder {
    pub const DONE: Self = Self::Length(0);

    pub fn length(self) -> Option<u64> {
        if let Self::Length(length) = self { Some(length) } else { None }
    }

    /// The whole body, if it has arrived together with its head.
    pub fn take_whole(&mut self, buffer: &mut BytesMut) -> Option<Bytes> {
        let length = usize::try_from(self.length()?).ok().filter(|length| *length <= buffer.len())?;
        *self = Self::DONE;
        Some(if length == 0 { Bytes::new() } else { buffer.split_to(length).freeze() })
    }

    pub fn poll_chunk<T: AsyncRead + Unpin>(
        &mut self,
        cx: &mut Context<'_>,
        stream: &mut Buffered<T>,
    ) -> Poll<Option<Result<Bytes, BodyError>>> {
        loop {
            if let Some(data) = self.decode(&mut stream.buffer)? {
                return Poll::Ready(Some(Ok(data)));
            }
            if *self == Self::DONE {
                return Poll::Ready(None);
            }
            let wanted = self.length().map_or(MAX_READ, |left| left.min(MAX_READ as u64) as usize);
            match ready!(stream.poll_fill(cx, wanted)) {
                Ok(true) => {}
                Ok(false) if *self == Self::UntilClose => *self = Self::DONE,
                _ => return Poll::Ready(Some(Err(BodyError::Broken))),
            }
        }
    }

    /// The next piece of data in `buffer`. `None` if more input is needed or the body is done.
    pub fn decode(&mut self, buffer: &mut BytesMut) -> Result<Option<Bytes>, BodyError> {
        while !buffer.is_empty() && *self != Self::DONE {
            *self = match *self {
                Self::UntilClose => return Ok(Some(buffer.split().freeze())),
                Self::Length(left) | Self::ChunkData(left) => {
                    let data = buffer.split_to(left.min(buffer.len() as u64) as usize).freeze();
                    *self = match (*self, left - data.len() as u64) {
                        (Self::Length(_), left) => Self::Length(left),
                        (_, 0) => Self::ChunkEnd,
                        (_, left) => Self::ChunkData(left),
                    };
                    return Ok(Some(data));
                }
                Self::ChunkSize | Self::ChunkEnd | Self::Trailers(_) => {
                    let Some(end) = buffer.iter().take(MAX_LINE).position(|byte| *byte == b'\n') else {
                        return if buffer.len() < MAX_LINE { Ok(None) } else { Err(BodyError::Broken) };
                    };
                    let next = self.after_line(&buffer[..=end]).ok_or(BodyError::Broken)?;
                    buffer.advance(end + 1);
                    next
                }
            };
        }
        Ok(None)
    }

    fn after_line(self, line: &[u8]) -> Option<Self> {
        match (self, line.strip_suffix(b"\r\n")?) {
            (Self::ChunkSize, [first, ..]) if first.is_ascii_hexdigit() => {
                match httparse::parse_chunk_size(line).ok()? {
                    httparse::Status::Complete((_, 0)) => Some(Self::Trailers(0)),
                    httparse::Status::Complete((_, size)) => Some(Self::ChunkData(size)),
                    httparse::Status::Partial => None,
                }
            }
            (Self::ChunkEnd, []) => Some(Self::ChunkSize),
            (Self::Trailers(_), []) => Some(Self::DONE),
            (Self::Trailers(seen), _) if seen < MAX_LINE => Some(Self::Trailers(seen + line.len())),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub enum SendError {
    Body(BodyError),
    Io(io::Error),
}

/// Sends a head and a body. It asks the body for more only once the connection has taken all before: back-pressure.
pub struct Sender {
    /// The head, framing and small chunks. It goes out before `large`.
    small: BytesMut,
    large: Bytes,
    body: Option<Body>,
    chunked: bool,
    chunk_is_open: bool,
}

impl Sender {
    pub fn new(head: BytesMut, body: Body, chunked: bool) -> Self {
        Self { small: head, large: Bytes::new(), body: Some(body), chunked, chunk_is_open: false }
    }

    pub fn poll_send<T: AsyncWrite + Unpin>(
        &mut self,
        cx: &mut Context<'_>,
        io: &mut T,
    ) -> Poll<Result<(), SendError>> {
        loop {
            let starved = self.poll_gather(cx).map_err(SendError::Body)?.is_pending();
            ready!(poll_write_all(cx, io, &mut self.small)).map_err(SendError::Io)?;
            ready!(poll_write_all(cx, io, &mut self.large)).map_err(SendError::Io)?;
            if starved || self.body.is_none() {
                (self.small, self.large) = Default::default();
                ready!(Pin::new(&mut *io).poll_flush(cx)).map_err(SendError::Io)?;
                return if starved { Poll::Pending } else { Poll::Ready(Ok(())) };
            }
        }
    }

    /// Takes from the body until there is enough for a write.
    fn poll_gather(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BodyError>> {
        while let Some(body) = &mut self.body
            && self.large.is_empty()
            && self.small.len() < COALESCE
        {
            if std::mem::take(&mut self.chunk_is_open) {
                self.small.extend_from_slice(b"\r\n");
            }
            match ready!(body.poll_chunk(cx)).transpose()? {
                Some(data) if data.is_empty() => {}
                Some(data) => {
                    if self.chunked {
                        let _infallible = write!(bytes::BufMut::writer(&mut self.small), "{:x}\r\n", data.len());
                        self.chunk_is_open = true;
                    }
                    if data.len() <= COALESCE {
                        self.small.extend_from_slice(&data);
                    } else {
                        self.large = data;
                    }
                }
                None if body.length().is_some_and(|left| left > 0) => return Poll::Ready(Err(BodyError::Broken)),
                None => {
                    self.body = None;
                    if self.chunked {
                        self.small.extend_from_slice(b"0\r\n\r\n");
                    }
                }
            }
        }
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn dechunk(wire: &[u8]) -> Result<Bytes, BodyError> {
        let (mut decoder, mut stream) = (Decoder::ChunkSize, Buffered::new(io::Cursor::new(wire.to_vec())));
        Body::stream(None, move |cx| decoder.poll_chunk(cx, &mut stream)).collect(u64::MAX).await
    }

    #[tokio::test]
    async fn extensions_and_trailers_are_dropped() {
        assert_eq!(dechunk(b"2;x=y\r\nab\r\n1\r\nc\r\n0\r\nT: v\r\n\r\nGET").await.unwrap(), "abc");
    }

    #[tokio::test]
    async fn loose_or_cut_off_chunks_are_errors() {
        for wire in [
            "2\nab\r\n0\r\n\r\n",
            "2\r\nabc\r\n0\r\n\r\n",
            "\r\n\r\n",
            "-1\r\n",
            "2\r\nab\r\n",
            "1ffffffffffffffff\r\n",
        ] {
            assert_eq!(dechunk(wire.as_bytes()).await, Err(BodyError::Broken), "{wire:?}");
        }
    }

    #[tokio::test]
    async fn what_is_sent_chunked_reads_back() {
        let chunks = [1, 0, COALESCE, COALESCE + 1, 3 * MAX_READ, 2].map(|size| Bytes::from(vec![size as u8; size]));
        let mut source = chunks.clone().into_iter();
        let body = Body::stream(None, move |_| Poll::Ready(source.next().map(Ok)));
        let mut wire = Vec::new();
        let mut sender = Sender::new(BytesMut::new(), body, true);
        std::future::poll_fn(|cx| sender.poll_send(cx, &mut wire)).await.unwrap();
        assert_eq!(dechunk(&wire).await.unwrap(), chunks.concat());
    }
}
