//! The body of an h2 request.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h2::RecvStream;
use http::HeaderMap;
use http::header::EXPECT;
use tokio::time::timeout;

use super::Activity;
use super::window::Pace;
use crate::http::fields::declared_length;
use crate::http::server::LINGER;
use crate::http::{Body, BodyError};

/// The handler reads it, and the stream's task keeps it for what the handler leaves.
pub struct Upload {
    open: RefCell<(RecvStream, Pace)>,
    activity: Rc<Activity>,
    go_ahead: Cell<GoAhead>,
}

#[derive(Clone, Copy, PartialEq)]
enum GoAhead {
    Unneeded,
    Expected,
    Due,
}

impl Upload {
    pub fn begin(data: RecvStream, headers: &HeaderMap, activity: Rc<Activity>) -> (Rc<Self>, Body) {
        let expects = headers.get(EXPECT).is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue"));
        let go_ahead = Cell::new(if expects { GoAhead::Expected } else { GoAhead::Unneeded });
        activity.windows.begin_upload();
        let upload = Rc::new(Self { open: RefCell::new((data, Pace::default())), activity, go_ahead });
        let reader = upload.clone();
        // `h2` resets a stream whose data differ from this length.
        (upload, Body::stream(declared_length(headers), move |cx| reader.poll_chunk(cx)).impatient())
    }

    /// True once: the client waits for a 100, and the handler wants the body.
    pub fn is_go_ahead_due(&self) -> bool {
        self.go_ahead.get() == GoAhead::Due && self.go_ahead.replace(GoAhead::Unneeded) == GoAhead::Due
    }

    /// Dropping a stream that still sends resets it, and some clients then lose the answer that came before.
    pub async fn linger(&self) {
        if !self.open.borrow().0.is_end_stream() {
            let reading = async { while let Some(Ok(_)) = poll_fn(|cx| self.poll_chunk(cx)).await {} };
            _ = Box::pin(timeout(LINGER, reading)).await;
        }
    }

    /// Trailers end the body, and are dropped.
    fn poll_chunk(&self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, BodyError>>> {
        self.go_ahead.update(|state| if state == GoAhead::Expected { GoAhead::Due } else { state });
        let (data, pace) = &mut *self.open.borrow_mut();
        let chunk = data.poll_data(cx);
        if chunk.is_pending() {
            pace.starved();
        }
        Poll::Ready(ready!(chunk).map(|chunk| {
            let chunk = chunk.or(Err(BodyError::Broken))?;
            data.flow_control().release_capacity(chunk.len()).or(Err(BodyError::Broken))?;
            pace.took(chunk.len(), &self.activity.windows);
            Ok(chunk)
        }))
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.activity.windows.end_upload();
    }
}
