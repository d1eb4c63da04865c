//! Where a body ends, as it is read off a connection.

use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::AsyncRead;

use crate::http::buffered::MAX_READ;
use crate::http::{BodyError, Buffered};

/// A chunk-size line with its extensions, or all trailers together.
const MAX_LINE: usize = 8 * 1024;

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

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::http::Body;

    pub async fn dechunk(wire: &[u8]) -> Result<Bytes, BodyError> {
        let (mut decoder, mut stream) = (Decoder::ChunkSize, Buffered::new(std::io::Cursor::new(wire.to_vec())));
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
}
