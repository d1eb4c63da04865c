//! One h2 request and its response. The handler gets the request in the shape of an HTTP/1.1 one.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::UNIX_EPOCH;

use bytes::Bytes;
use h2::server::SendResponse;
use h2::{Reason, RecvStream, SendStream};
use http::header::{CONTENT_LENGTH, COOKIE, DATE, Entry};
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode};

use super::Activity;
use super::upload::Upload;
use crate::clock::{Clock, Timestamp};
use crate::http::Body;
use crate::http::fields::{host_from_target, is_bodiless};
use crate::http::server::Handler;

pub fn spawn<H: Handler + 'static>(
    request: Request<RecvStream>,
    mut reply: SendResponse<Bytes>,
    handler: Rc<H>,
    activity: Rc<Activity>,
) {
    let (answering, is_head) = (activity.answering.clone(), request.method() == Method::HEAD);
    let (mut head, data) = request.into_parts();
    host_from_target(&mut head);
    join_cookies(&mut head.headers);
    let (upload, body) = (!data.is_end_stream()).then(|| Upload::begin(data, &head.headers, activity.clone())).unzip();
    // Boxed, or the task would keep room for it while it waits.
    let request = Box::new(Request::from_parts(head, body.unwrap_or_default()));
    // Boxed, because the runtime moves it several times.
    tokio::task::spawn_local(Box::pin(async move {
        let sending = {
            let mut answer = pin!(handler.handle(*{ request }));
            poll_fn(|cx| {
                if let Poll::Ready(response) = answer.as_mut().poll(cx) {
                    return Poll::Ready(send_head(&mut reply, response, is_head));
                }
                if upload.as_ref().is_some_and(|upload| upload.is_go_ahead_due()) {
                    let mut go_ahead = Response::new(());
                    *go_ahead.status_mut() = StatusCode::CONTINUE;
                    _ = reply.send_informational(go_ahead);
                }
                // A client that gives up ends its long poll at the homeserver too.
                reply.poll_reset(cx).map(|_| None)
            })
            .await
        };
        drop(answering);
        activity.moved();
        if let Some((stream, body)) = sending {
            send_body(stream, body, &activity).await;
        }
        if let Some(upload) = &upload {
            upload.linger().await;
        }
    }));
}

fn join_cookies(headers: &mut HeaderMap) {
    if headers.contains_key(COOKIE)
        && let Entry::Occupied(mut cookies) = headers.entry(COOKIE)
        && let Ok(joined) =
            HeaderValue::from_bytes(&cookies.iter().map(HeaderValue::as_bytes).collect::<Vec<_>>().join(&b"; "[..]))
    {
        cookies.insert(joined);
    }
}

fn date() -> HeaderValue {
    thread_local!(static LAST: RefCell<(i64, HeaderValue)> = const { RefCell::new((0, HeaderValue::from_static(""))) });
    let now = Clock::system().now();
    LAST.with_borrow_mut(|(second, date)| {
        if std::mem::replace(second, now.seconds()) != *second
            && let Ok(text) = httpdate::fmt_http_date(UNIX_EPOCH + now.since(Timestamp(0))).try_into()
        {
            *date = text;
        }
        date.clone()
    })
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
    // Kept out of the header table, where each new date would pin the whole head that it came in.
    head.headers.entry(DATE).or_insert_with(date).set_sensitive(true);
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
