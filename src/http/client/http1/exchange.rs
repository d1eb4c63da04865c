//! The client's side of one connection, driven by the task of the request that uses it.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, Waker, ready};

use http::header::CONTENT_LENGTH;
use http::{Method, Request, Response, StatusCode};
use tokio::io::{AsyncRead, AsyncWrite};

use super::framing::Decoder;
use super::head::{self, Announce, ForWebProxy, Head, HeadParser};
use super::sender::{SendError, Sender};
use crate::http::buffered::SMALL_READ;
use crate::http::{Body, Buffered};

/// Whether an idle connection is still open and silent, as far as the runtime has seen. Costs no system call.
pub fn is_reusable<T: AsyncRead + Unpin>(stream: &mut Buffered<T>) -> bool {
    stream.poll_fill(&mut Context::from_waker(Waker::noop()), 1).is_pending()
}

/// A request, serialised and waiting for a connection.
pub struct Outgoing {
    sender: Option<Box<Sender>>,
    /// Of a request that may be repeated.
    copy: Option<Box<[u8]>>,
    is_head: bool,
}

impl Outgoing {
    pub fn new(request: Request<Body>, proxy: Option<&ForWebProxy>) -> Self {
        let (parts, body) = request.into_parts();
        let reads = matches!(parts.method, Method::GET | Method::HEAD | Method::OPTIONS);
        let announce = match body.length() {
            Some(0) if reads && !parts.headers.contains_key(CONTENT_LENGTH) => Announce::Nothing,
            Some(length) => Announce::Length(length),
            None => Announce::Chunked,
        };
        let head = head::write_request(&parts, announce, proxy);
        let copy = (reads && body.length() == Some(0)).then(|| Box::from(&*head));
        let sender = Sender::new(head, body, announce == Announce::Chunked);
        Self { sender: Some(Box::new(sender)), copy, is_head: parts.method == Method::HEAD }
    }

    /// Makes it ready to be sent once more, if it only reads.
    pub fn rewind(&mut self) -> bool {
        self.sender = self.copy.take().map(|head| Box::new(Sender::new((*head).into(), Body::default(), false)));
        self.sender.is_some()
    }

    /// Sends the request and waits for the response's head, which may come before the body is out.
    pub fn exchange<T: AsyncRead + AsyncWrite + Unpin>(
        &mut self,
        stream: &mut Buffered<T>,
    ) -> impl Future<Output = Result<Head, SendError>> {
        let (mut parser, mut sent_whole) = (HeadParser::default(), false);
        poll_fn(move |cx| {
            if let Some(sender) = &mut self.sender
                && let Poll::Ready(sent) = sender.poll_send(cx, &mut stream.io)
            {
                self.sender = None;
                match sent {
                    Ok(()) => sent_whole = true,
                    // The other side may have answered and closed without reading on.
                    Err(SendError::Io(_)) => {}
                    Err(body) => return Poll::Ready(Err(body)),
                }
            }
            let mut head = ready!(poll_head(cx, stream, &mut parser, self.is_head)).map_err(SendError::Io)?;
            head.keep_alive &= sent_whole;
            self.sender = None;
            Poll::Ready(Ok(head))
        })
    }
}

fn poll_head<T: AsyncRead + Unpin>(
    cx: &mut Context<'_>,
    stream: &mut Buffered<T>,
    parser: &mut HeadParser,
    is_head: bool,
) -> Poll<io::Result<Head>> {
    loop {
        match parser.parse(&mut stream.buffer, is_head).map_err(io::Error::other)? {
            Some(head) if head.response.status() == StatusCode::SWITCHING_PROTOCOLS => {
                return Poll::Ready(Err(io::Error::other("it switched protocols unasked")));
            }
            Some(head) if head.response.status().is_informational() => {}
            Some(head) => return Poll::Ready(Ok(head)),
            None if ready!(stream.poll_fill(cx, SMALL_READ))? => {}
            None => return Poll::Ready(Err(io::Error::other("it closed the connection without an answer"))),
        }
    }
}

/// Attaches the body to `head`. The connection goes to `reuse` as soon as the body is read, if it may be kept.
pub fn into_response<T: AsyncRead + Unpin + 'static>(
    head: Head,
    mut stream: Buffered<T>,
    reuse: impl FnOnce(Buffered<T>) + 'static,
) -> Response<Body> {
    let Head { response, body: mut decoder, keep_alive } = head;
    let finish = move |mut stream: Buffered<T>| {
        if keep_alive && stream.buffer.is_empty() {
            stream.release();
            reuse(stream);
        }
    };
    if let Some(whole) = decoder.take_whole(&mut stream.buffer) {
        finish(stream);
        return response.map(|()| Body::Full(whole));
    }
    let mut open = Some((stream, finish));
    response.map(|()| {
        Body::stream(decoder.length(), move |cx| {
            let Some((stream, _)) = &mut open else { return Poll::Ready(None) };
            let chunk = ready!(decoder.poll_chunk(cx, stream));
            if let Some((stream, finish)) = open.take_if(|_| decoder == Decoder::DONE) {
                finish(stream);
            }
            Poll::Ready(chunk)
        })
    })
}
