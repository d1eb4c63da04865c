//! One h2 request and its response. The handler gets the request in the shape of an HTTP/1.1 one.

use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Poll, ready};

use bytes::Bytes;
use h2::server::SendResponse;
use h2::{Reason, RecvStream, SendStream};
use http::header::{CONTENT_LENGTH, COOKIE, Entry, HOST};
use http::{HeaderValue, Method, Request, Response};

use super::Activity;
use crate::http::http1::head::{declared_length, is_bodiless};
use crate::http::http1::server::Handler;
use crate::http::{Body, BodyError};

pub fn spawn<H: Handler + 'static>(
    request: Request<RecvStream>,
    mut reply: SendResponse<Bytes>,
    handler: Rc<H>,
    activity: Rc<Activity>,
) {
    let answering = activity.answering.clone();
    // Boxed, because the runtime moves it several times.
    tokio::task::spawn_local(Box::pin(async move {
        let is_head = request.method() == Method::HEAD;
        let sending = {
            let mut answer = pin!(handler.handle(as_http1(request)));
            poll_fn(|cx| match answer.as_mut().poll(cx) {
                Poll::Ready(response) => Poll::Ready(send_head(&mut reply, response, is_head)),
                // A client that gives up ends its long poll at the homeserver too.
                Poll::Pending => reply.poll_reset(cx).map(|_| None),
            })
            .await
        };
        drop(answering);
        activity.moved();
        if let Some((stream, body)) = sending {
            send_body(stream, body, &activity).await;
        }
    }));
}

fn as_http1(request: Request<RecvStream>) -> Request<Body> {
    let (mut head, mut body) = request.into_parts();
    if let Some(host) = head.uri.authority().and_then(|authority| HeaderValue::from_str(authority.as_str()).ok()) {
        head.headers.insert(HOST, host);
    }
    if head.headers.contains_key(COOKIE)
        && let Entry::Occupied(mut cookies) = head.headers.entry(COOKIE)
        && let Ok(joined) =
            HeaderValue::from_bytes(&cookies.iter().map(HeaderValue::as_bytes).collect::<Vec<_>>().join(&b"; "[..]))
    {
        cookies.insert(joined);
    }
    if body.is_end_stream() {
        return Request::from_parts(head, Body::default());
    }
    // `h2` resets a stream whose data differ from this length. Trailers end the body, and are dropped.
    let stream = Body::stream(declared_length(&head.headers), move |cx| {
        Poll::Ready(ready!(body.poll_data(cx)).map(|data| {
            let data = data.or(Err(BodyError::Broken))?;
            body.flow_control().release_capacity(data.len()).or(Err(BodyError::Broken))?;
            Ok(data)
        }))
    });
    Request::from_parts(head, stream.impatient())
}

/// Returns what is still to be sent.
fn send_head(
    reply: &mut SendResponse<Bytes>,
    response: Response<Body>,
    is_head: bool,
) -> Option<(SendStream<Bytes>, Body)> {
    let (mut head, body) = response.into_parts();
    let has_body = !is_head && !is_bodiless(head.status) && body.length() != Some(0);
    if let Some(length) = body.length().filter(|_| has_body) {
        head.headers.entry(CONTENT_LENGTH).or_insert_with(|| length.into());
    }
    let mut stream = reply.send_response(Response::from_parts(head, ()), !has_body).ok().filter(|_| has_body)?;
    let Body::Full(whole) = body else { return Some((stream, body)) };
    _ = stream.send_data(whole, true);
    None
}

/// Holds one piece at a time until the client's window has room: back-pressure.
async fn send_body(mut stream: SendStream<Bytes>, mut body: Body, activity: &Activity) -> Option<()> {
    loop {
        let next = poll_fn(|cx| match stream.poll_reset(cx) {
            Poll::Pending => body.poll_chunk(cx).map(Some),
            Poll::Ready(_) => Poll::Ready(None),
        });
        let data = match next.await? {
            Some(Ok(data)) => data,
            Some(Err(_)) => {
                stream.send_reset(Reason::INTERNAL_ERROR);
                return None;
            }
            None => return stream.send_data(Bytes::new(), true).ok(),
        };
        // One byte, so that a waiting stream holds no share of the connection's window worth speaking of.
        stream.reserve_capacity(1);
        while stream.capacity() == 0 {
            poll_fn(|cx| stream.poll_capacity(cx)).await?.ok()?;
        }
        activity.moved();
        if body.length() == Some(0) {
            return stream.send_data(data, true).ok();
        }
        stream.send_data(data, false).ok()?;
    }
}
