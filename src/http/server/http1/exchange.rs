//! Between hyper and the handler. The handler's future lives here, so that it outlasts a hyper that is set aside.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::header::{CONNECTION, EXPECT, HOST, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, Version};
use http_body::{Body as _, Frame, SizeHint};
use hyper::body::Incoming;
use tokio_util::sync::CancellationToken;

use super::wire::{Next, Reading};
use crate::http::{Body, BodyError, fields};
use crate::matrix::error::MatrixError;

enum Stage<F> {
    Idle,
    /// hyper has yet to read what came of the body.
    Received(Box<Request<Incoming>>),
    Handling(Pin<Box<F>>),
    Answered(Box<Response<Body>>),
}

/// The bodies that hyper has not finished. One that the handler drops halfway stays open.
#[derive(Default)]
struct OpenBodies {
    request: Cell<bool>,
    response: Cell<bool>,
}

pub struct Exchange<'a, H, F> {
    handle: H,
    drain: &'a CancellationToken,
    pub reading: Reading,
    stage: RefCell<Stage<F>>,
    /// The requests so far.
    pub count: Cell<u32>,
    /// A head that makes a new hyper answer as the old one would have, if there is one.
    pub stand_in: Cell<Option<&'static [u8]>>,
    bodies: Rc<OpenBodies>,
    is_connect: Cell<bool>,
    pub is_tunnel: Cell<bool>,
}

impl<'a, H: Fn(Request<Body>) -> F, F: Future<Output = Response<Body>>> Exchange<'a, H, F> {
    pub fn new(handle: H, drain: &'a CancellationToken) -> Self {
        Self {
            handle,
            drain,
            reading: Reading::default(),
            stage: RefCell::new(Stage::Idle),
            count: Cell::new(0),
            stand_in: Cell::new(None),
            bodies: Rc::default(),
            is_connect: Cell::new(false),
            is_tunnel: Cell::new(false),
        }
    }

    pub fn is_idle(&self) -> bool {
        matches!(*self.stage.borrow(), Stage::Idle)
    }

    /// Whether hyper holds nothing that would be lost with it.
    pub fn is_at_rest(&self) -> bool {
        let next = self.reading.next.get();
        let is_between_messages = match *self.stage.borrow() {
            Stage::Idle => !matches!(next, Next::Bytes(_)),
            Stage::Handling(_) => next == Next::Head && !self.bodies.request.get() && self.stand_in.get().is_some(),
            Stage::Received(_) | Stage::Answered(_) => false,
        };
        is_between_messages && !self.bodies.response.get() && !self.reading.is_writing.get()
    }

    /// Runs the handler, and is ready once it has answered.
    pub fn poll_handler(&self, cx: &mut Context<'_>) -> Poll<()> {
        let stage = &mut *self.stage.borrow_mut();
        if matches!(stage, Stage::Received(_))
            && let Stage::Received(request) = std::mem::replace(stage, Stage::Idle)
        {
            let (head, body) = request.into_parts();
            let body = self.request_body(cx, body, head.headers.contains_key(EXPECT));
            *stage = Stage::Handling(Box::pin((self.handle)(Request::from_parts(head, body))));
        }
        if let Stage::Handling(answer) = stage {
            *stage = Stage::Answered(Box::new(ready!(answer.as_mut().poll(cx))));
        }
        Poll::Ready(())
    }

    fn receive(&self, request: Request<Incoming>) {
        let (mut head, body) = request.into_parts();
        self.count.set(self.count.get().wrapping_add(1));
        self.bodies.request.set(false);
        self.is_connect.set(head.method == Method::CONNECT);
        self.reading.next.set(match (self.reading.next.get(), body.size_hint().exact()) {
            (Next::Anything, _) | (_, None) => Next::Anything,
            _ if self.is_connect.get() => Next::Anything,
            (_, Some(0)) => Next::Head,
            (_, Some(length)) => Next::Bytes(length),
        });
        let closes = fields::remove_connection_options(&mut head.headers);
        self.stand_in.set(match (head.version, closes) {
            _ if head.method == Method::HEAD => None,
            (Version::HTTP_11, false) => Some(b"GET / HTTP/1.1\r\n\r\n"),
            (Version::HTTP_11, true) => Some(b"GET / HTTP/1.1\r\nconnection: close\r\n\r\n"),
            _ => Some(b"GET / HTTP/1.0\r\n\r\n"),
        });
        *self.stage.borrow_mut() = match settle(&mut head, self.reading.has_two_framings.take()) {
            Ok(()) => Stage::Received(Box::new(Request::from_parts(head, body))),
            Err(flaw) => {
                let mut response =
                    Response::from(MatrixError::bad_request("M_UNRECOGNIZED", &format!("Malformed HTTP: {flaw}")));
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
                Stage::Answered(Box::new(response))
            }
        };
    }

    fn request_body(&self, cx: &mut Context<'_>, mut body: Incoming, waits_for_go_ahead: bool) -> Body {
        let length = body.size_hint().exact();
        if length == Some(0) {
            return Body::default();
        }
        let mut next = move |cx: &mut Context<'_>| {
            // Trailers end the body, and are dropped.
            let frame = ready!(Pin::new(&mut body).poll_frame(cx));
            Poll::Ready(
                frame
                    .and_then(|frame| frame.map(|frame| frame.into_data().ok()).or(Err(BodyError::Broken)).transpose()),
            )
        };
        // Asking for the body is what makes hyper send the go-ahead.
        let mut first = match if waits_for_go_ahead { Poll::Pending } else { next(cx) } {
            Poll::Ready(Some(Ok(whole))) if length == Some(whole.len() as u64) => return Body::Full(whole),
            Poll::Ready(first) => Some(first),
            Poll::Pending => None,
        };
        let open = self.bodies.clone();
        open.request.set(true);
        let stream = Body::stream(length, move |cx| {
            let chunk = ready!(first.take().map_or_else(|| next(cx), Poll::Ready));
            open.request.set(chunk.is_some());
            Poll::Ready(chunk)
        });
        stream.impatient()
    }

    fn take_response(&self) -> Option<Response<Outgoing>> {
        let Stage::Answered(mut response) = self.stage.replace(Stage::Idle) else { return None };
        self.is_tunnel.set(self.is_connect.get() && response.status().is_success());
        if self.drain.is_cancelled() && !self.is_tunnel.get() {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        self.bodies.response.set(true);
        Some(response.map(|body| Outgoing { body, open: self.bodies.clone() }))
    }
}

/// Refuses what hyper lets pass and another server could read differently, and lets an absolute target name the host.
fn settle(head: &mut Parts, has_two_framings: bool) -> Result<(), &'static str> {
    if has_two_framings {
        return Err("both Content-Length and Transfer-Encoding");
    }
    let mut codings = head.headers.get_all(TRANSFER_ENCODING).iter();
    if codings.next().is_some_and(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"chunked"))
        || codings.next().is_some()
    {
        return Err("Transfer-Encoding");
    }
    match head.headers.get_all(HOST).iter().count() {
        0 if head.version == Version::HTTP_11 => return Err("no Host"),
        0 | 1 => {}
        _ => return Err("more than one Host"),
    }
    fields::host_from_target(head);
    Ok(())
}

impl<'a, H: Fn(Request<Body>) -> F, F: Future<Output = Response<Body>>> hyper::service::Service<Request<Incoming>>
    for &'a Exchange<'a, H, F>
{
    type Response = Response<Outgoing>;
    type Error = Infallible;
    type Future = Answer<'a, H, F>;

    fn call(&self, request: Request<Incoming>) -> Self::Future {
        // Any other request is the stand-in for one that is answered already.
        if self.is_idle() {
            self.receive(request);
        }
        Answer { exchange: self, has_waited: false }
    }
}

pub struct Answer<'a, H, F> {
    exchange: &'a Exchange<'a, H, F>,
    has_waited: bool,
}

impl<H: Fn(Request<Body>) -> F, F: Future<Output = Response<Body>>> Future for Answer<'_, H, F> {
    type Output = Result<Response<Outgoing>, Infallible>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        ready!(self.exchange.poll_handler(cx));
        // As in `turn`. It also lets hyper see that a body was dropped, and say that it will close.
        if !std::mem::replace(&mut self.has_waited, true) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        self.exchange.take_response().map_or(Poll::Pending, |response| Poll::Ready(Ok(response)))
    }
}

pub struct Outgoing {
    body: Body,
    open: Rc<OpenBodies>,
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        self.open.response.set(false);
    }
}

impl http_body::Body for Outgoing {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        self.body.poll_chunk(cx).map_ok(Frame::data)
    }

    fn is_end_stream(&self) -> bool {
        self.body.length() == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.length().map(SizeHint::with_exact).unwrap_or_default()
    }
}
