//! A client's TLS connection, on rustls's unbuffered API.
//!
//! `tokio-rustls` keeps 4 KiB for each connection, and reads through them. Here a buffer exists only while it holds
//! bytes, and a record is decrypted where it was read.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use rustls::ServerConfig;
use rustls::server::{ServerConnectionData, UnbufferedServerConnection};
use rustls::unbuffered::{ConnectionState, EncodeError, EncodeTlsData, EncryptError, UnbufferedStatus, WriteTraffic};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::http::Buffered;
use crate::http::buffered::{MAX_READ, SMALL_READ, poll_write_all};

/// The longest handshake message that rustls takes, which is longer than any record.
const MAX_UNFINISHED: usize = 64 * 1024;
/// Parts up to this size share a record.
const SMALL_PART: usize = 8 * 1024;

type Writer<'a> = WriteTraffic<'a, ServerConnectionData>;

pub struct TlsStream<T> {
    socket: Buffered<T>,
    session: UnbufferedServerConnection,
    /// Decrypted, and not yet read.
    unread: BytesMut,
    /// Encrypted, and not yet sent.
    unsent: BytesMut,
    has_peer_closed: bool,
    has_closed: bool,
    /// rustls itself would go on after a record that it could not decrypt.
    has_failed: bool,
}

impl<T: AsyncRead + AsyncWrite + Unpin> TlsStream<T> {
    pub fn new(config: Arc<ServerConfig>, socket: Buffered<T>) -> io::Result<Self> {
        let session = UnbufferedServerConnection::new(config).map_err(io::Error::other)?;
        let (unread, unsent) = Default::default();
        Ok(Self { socket, session, unread, unsent, has_peer_closed: false, has_closed: false, has_failed: false })
    }

    pub fn handshake(&mut self) -> impl Future<Output = io::Result<()>> {
        poll_fn(|cx| {
            loop {
                self.advance(cx, None, |_, _| Ok(()))?;
                if !self.session.is_handshaking() {
                    return self.poll_send(cx);
                }
                ready!(self.poll_send(cx))?;
                ready!(self.poll_receive(cx))?;
            }
        })
    }

    pub fn protocol(&self) -> Option<&[u8]> {
        self.session.alpn_protocol()
    }

    /// Takes in the records that have arrived, and then lets `write` add to `unsent`. It stops early once `out` is full.
    fn advance(
        &mut self,
        cx: &mut Context<'_>,
        out: Option<&mut ReadBuf<'_>>,
        write: impl FnOnce(Option<Writer<'_>>, &mut BytesMut) -> io::Result<()>,
    ) -> io::Result<()> {
        if self.has_failed {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let outcome = self.take_records(out, write);
        self.socket.release();
        if outcome.is_err() {
            self.has_failed = true;
            // The alert that tells the client why.
            while self.session.wants_write()
                && let Ok(ConnectionState::EncodeTlsData(record)) =
                    self.session.process_tls_records(&mut self.socket.buffer).state
                && encode(record, &mut self.unsent).is_ok()
            {}
            _ = self.poll_send(cx);
        }
        outcome
    }

    fn take_records(
        &mut self,
        mut out: Option<&mut ReadBuf<'_>>,
        write: impl FnOnce(Option<Writer<'_>>, &mut BytesMut) -> io::Result<()>,
    ) -> io::Result<()> {
        while out.as_ref().is_none_or(|out| out.remaining() > 0) {
            let UnbufferedStatus { discard, state } = self.session.process_tls_records(&mut self.socket.buffer);
            match state.map_err(io::Error::other)? {
                ConnectionState::ReadTraffic(mut records) => {
                    while let Some(record) = records.next_record() {
                        let mut plain = record.map_err(io::Error::other)?.payload;
                        if let Some(out) = &mut out {
                            let count = plain.len().min(out.remaining());
                            out.put_slice(plain.split_off(..count).unwrap_or_default());
                        }
                        self.unread.extend_from_slice(plain);
                    }
                }
                ConnectionState::EncodeTlsData(record) => encode(record, &mut self.unsent)?,
                ConnectionState::TransmitTlsData(flight) => flight.done(),
                ConnectionState::PeerClosed => self.has_peer_closed = true,
                at_rest => {
                    let writer = if let ConnectionState::WriteTraffic(writer) = at_rest { Some(writer) } else { None };
                    let written = write(writer, &mut self.unsent);
                    self.socket.buffer.advance(discard);
                    return written;
                }
            }
            self.socket.buffer.advance(discard);
        }
        Ok(())
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let wanted = match self.socket.buffer.len() {
            0 => SMALL_READ,
            1..=MAX_UNFINISHED => MAX_UNFINISHED,
            _ => return Poll::Ready(Err(io::Error::other("a handshake message is too long"))),
        };
        let has_more = !self.has_peer_closed && ready!(self.socket.poll_fill(cx, wanted))?;
        Poll::Ready(if has_more { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) })
    }

    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(poll_write_all(cx, &mut self.socket.io, &mut self.unsent))?;
        self.unsent = BytesMut::new();
        Poll::Ready(Ok(()))
    }
}

/// `fill` returns how much it wrote, or how much room it needs.
fn append(
    unsent: &mut BytesMut,
    mut room: usize,
    mut fill: impl FnMut(&mut [u8]) -> io::Result<Result<usize, usize>>,
) -> io::Result<()> {
    let start = unsent.len();
    loop {
        unsent.resize(start + room, 0);
        let filled = fill(&mut unsent[start..]);
        unsent.truncate(start + if let Ok(Ok(written)) = filled { written } else { 0 });
        let Err(needed) = filled? else { return Ok(()) };
        room = needed;
    }
}

fn encode(mut record: EncodeTlsData<'_, ServerConnectionData>, unsent: &mut BytesMut) -> io::Result<()> {
    append(unsent, 0, |room| match record.encode(room) {
        Err(EncodeError::InsufficientSize(lack)) => Ok(Err(lack.required_size)),
        outcome => outcome.map(Ok).map_err(io::Error::other),
    })
}

fn encrypt(
    unsent: &mut BytesMut,
    length: usize,
    mut seal: impl FnMut(&mut [u8]) -> Result<usize, EncryptError>,
) -> io::Result<()> {
    // A record of 16 KiB grows by less than 32 bytes.
    append(unsent, length + length / 512 + 32, |room| match seal(room) {
        Err(EncryptError::InsufficientSize(lack)) => Ok(Err(lack.required_size)),
        outcome => outcome.map(Ok).map_err(io::Error::other),
    })
}

impl<T: AsyncRead + AsyncWrite + Unpin> AsyncRead for TlsStream<T> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let (room, count) = (out.remaining(), self.unread.len().min(out.remaining()));
        out.put_slice(&self.unread[..count]);
        self.unread.advance(count);
        if self.unread.is_empty() {
            self.unread = BytesMut::new();
        }
        loop {
            if !self.socket.buffer.is_empty() || self.has_failed {
                self.advance(cx, Some(out), |_, _| Ok(()))?;
            }
            if out.remaining() < room || room == 0 || self.has_peer_closed {
                return Poll::Ready(Ok(()));
            }
            ready!(self.poll_receive(cx))?;
        }
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin> AsyncWrite for TlsStream<T> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(data)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        ready!(self.poll_send(cx))?;
        let (mut taken, is_open) = (0, !self.has_closed);
        self.advance(cx, None, |writer, unsent| {
            let mut writer = writer.filter(|_| is_open).ok_or(io::ErrorKind::BrokenPipe)?;
            let mut seal = |plain: &[u8]| encrypt(unsent, plain.len(), |room| writer.encrypt(plain, room));
            let mut joined = Vec::new();
            for part in data {
                let part = &part[..part.len().min(MAX_READ - taken)];
                taken += part.len();
                if part.len() <= SMALL_PART && data.len() > 1 {
                    joined.extend_from_slice(part);
                } else {
                    [&std::mem::take(&mut joined), part]
                        .into_iter()
                        .filter(|it| !it.is_empty())
                        .try_for_each(&mut seal)?;
                }
            }
            if joined.is_empty() { Ok(()) } else { seal(&joined) }
        })?;
        // What the socket does not take now waits for the next write or flush.
        _ = self.poll_send(cx)?;
        Poll::Ready(Ok(taken))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_send(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !std::mem::replace(&mut self.has_closed, true) {
            self.advance(cx, None, |writer, unsent| {
                writer.map_or(Ok(()), |mut writer| encrypt(unsent, 0, |room| writer.queue_close_notify(room)))
            })?;
        }
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.socket.io).poll_shutdown(cx)
    }
}
