//! The body of a request or response, whichever protocol it came by.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, Sleep};

/// How long a request body may pause.
pub const MAX_PAUSE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum BodyError {
    #[error("the body is larger than {0} bytes")]
    TooLarge(u64),
    #[error("the body stopped arriving")]
    Stalled,
    #[error("the body is cut off or malformed")]
    Broken,
}

type Chunk = Poll<Option<Result<Bytes, BodyError>>>;

/// Not `Send`: a request stays on the thread of its connection.
pub enum Body {
    Full(Bytes),
    Stream { length: Option<u64>, next: Box<dyn FnMut(&mut Context<'_>) -> Chunk> },
}

impl Body {
    pub fn stream(length: Option<u64>, next: impl FnMut(&mut Context<'_>) -> Chunk + 'static) -> Self {
        Self::Stream { length, next: Box::new(next) }
    }

    /// The bytes still to come, if known.
    pub fn length(&self) -> Option<u64> {
        match self {
            Self::Full(bytes) => Some(bytes.len() as u64),
            Self::Stream { length, .. } => *length,
        }
    }

    pub fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Chunk {
        match self {
            Self::Full(bytes) => Poll::Ready((!bytes.is_empty()).then(|| Ok(std::mem::take(bytes)))),
            Self::Stream { length, next } => {
                let chunk = ready!(next(cx));
                if let (Some(Ok(bytes)), Some(left)) = (&chunk, length) {
                    *left = left.saturating_sub(bytes.len() as u64);
                }
                Poll::Ready(chunk)
            }
        }
    }

    pub async fn chunk(&mut self) -> Result<Option<Bytes>, BodyError> {
        poll_fn(|cx| self.poll_chunk(cx)).await.transpose()
    }

    /// Fails at once if the announced length is over `limit`, and else when the stream passes it.
    pub fn limit(&mut self, limit: u64) -> Result<(), BodyError> {
        match self.length() {
            Some(length) if length > limit => return Err(BodyError::TooLarge(limit)),
            Some(_) => {}
            None => {
                let (mut inner, mut seen) = (std::mem::take(self), 0);
                *self = Self::stream(None, move |cx| {
                    let chunk = ready!(inner.poll_chunk(cx));
                    seen += chunk.iter().flatten().map(|bytes| bytes.len() as u64).sum::<u64>();
                    Poll::Ready(if seen > limit { Some(Err(BodyError::TooLarge(limit))) } else { chunk })
                });
            }
        }
        Ok(())
    }

    /// Fails once the sender has kept us waiting for [`MAX_PAUSE`].
    pub fn impatient(mut self) -> Self {
        let (mut deadline, mut waiting) = (None::<Pin<Box<Sleep>>>, false);
        Self::stream(self.length(), move |cx| {
            let chunk = self.poll_chunk(cx);
            let waited = std::mem::replace(&mut waiting, chunk.is_pending());
            if chunk.is_ready() {
                return chunk;
            }
            let deadline = deadline.get_or_insert_with(|| Box::pin(tokio::time::sleep(MAX_PAUSE)));
            if !waited {
                deadline.as_mut().reset(Instant::now() + MAX_PAUSE);
            }
            deadline.as_mut().poll(cx).map(|()| Some(Err(BodyError::Stalled)))
        })
    }

    /// Tells `done` how many bytes have passed, once the body has ended or is dropped.
    pub fn counted(mut self, done: impl FnOnce(u64) + 'static) -> Self {
        struct Count<F: FnOnce(u64)>(u64, Option<F>);
        impl<F: FnOnce(u64)> Drop for Count<F> {
            fn drop(&mut self) {
                self.1.take().into_iter().for_each(|done| done(self.0));
            }
        }
        if let Self::Full(bytes) = &self {
            done(bytes.len() as u64);
            return self;
        }
        let mut count = Count(0, Some(done));
        Self::stream(self.length(), move |cx| {
            let (chunk, count) = (ready!(self.poll_chunk(cx)), &mut count);
            count.0 += chunk.iter().flatten().map(|bytes| bytes.len() as u64).sum::<u64>();
            Poll::Ready(chunk)
        })
    }

    /// A copy of the first `limit` bytes, which fills as they pass.
    pub fn tap(&mut self, limit: usize) -> Rc<RefCell<Vec<u8>>> {
        let copy = Rc::new(RefCell::new(Vec::new()));
        let (mut inner, shared) = (std::mem::take(self), copy.clone());
        *self = Self::stream(inner.length(), move |cx| {
            let (chunk, mut copy) = (ready!(inner.poll_chunk(cx)), shared.borrow_mut());
            if let Some(Ok(bytes)) = &chunk {
                let room = bytes.len().min(limit - copy.len());
                copy.extend_from_slice(&bytes[..room]);
            }
            Poll::Ready(chunk)
        });
        copy
    }

    /// Its size: the announced one, or else what has passed by the time that it ends or is dropped.
    pub fn measure(&mut self) -> Size {
        if let Some(length) = self.length() {
            return Size::Announced(length);
        }
        let size = Rc::new(Cell::new(0));
        let shared = size.clone();
        *self = std::mem::take(self).counted(move |bytes| shared.set(bytes));
        Size::Counted(size)
    }

    pub async fn collect(mut self, limit: u64) -> Result<Bytes, BodyError> {
        self.limit(limit)?;
        if let Self::Full(bytes) = self {
            return Ok(bytes);
        }
        let mut all = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            all.extend_from_slice(&chunk);
        }
        Ok(all.into())
    }
}

pub enum Size {
    Announced(u64),
    Counted(Rc<Cell<u64>>),
}

impl Size {
    pub fn get(&self) -> u64 {
        match self {
            Self::Announced(length) => *length,
            Self::Counted(count) => count.get(),
        }
    }
}

impl Default for Body {
    fn default() -> Self {
        Self::Full(Bytes::new())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_endless_body_ends_at_its_limit() {
        let endless = Body::stream(None, |_| Poll::Ready(Some(Ok(Bytes::from_static(b"0123")))));
        assert_eq!(endless.collect(10).await, Err(BodyError::TooLarge(10)));
    }

    #[tokio::test(start_paused = true)]
    async fn a_silent_body_is_given_up() {
        assert_eq!(Body::stream(None, |_| Poll::Pending).impatient().collect(10).await, Err(BodyError::Stalled));
    }
}
