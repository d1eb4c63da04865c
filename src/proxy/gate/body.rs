//! The `size` rule, and the bodies that we hold in memory to inspect them.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::Request;
use http::header::CONTENT_TYPE;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{Checked, Gate};
use crate::http::answer::JSON;
use crate::http::{Body, BodyError};
use crate::matrix::error::MatrixError;
use crate::proxy::policy::{Refusal, Rule};

pub const MAX_CLIENT_BODY: u64 = 1 << 20;
pub const MAX_TRANSACTION: u64 = 16 << 20;
/// Holds even when `size` is not enforced.
const CEILING: u64 = 64 << 20;
/// All large bodies together.
const BUDGET: usize = 256 << 20;
/// This much of each body is outside the budget, so that large ones cannot starve ordinary ones.
const SMALL: usize = 64 * 1024;
/// A body that trickles in must not keep its share of the budget for ever.
const ARRIVAL: Duration = Duration::from_secs(120);

pub struct Budget(Arc<Semaphore>);

impl Default for Budget {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(BUDGET)))
    }
}

/// Gives its share back when the last byte is forwarded.
#[derive(Default)]
struct Held {
    bytes: Vec<u8>,
    share: Option<OwnedSemaphorePermit>,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Budget {
    async fn collect(&self, mut body: Body) -> Result<Bytes, MatrixError> {
        if let Body::Full(bytes) = body {
            return Ok(bytes);
        }
        let (mut held, length) = (Held::default(), body.length());
        while let Some(chunk) = body.chunk().await? {
            // A message mostly arrives in one piece, which needs no copy.
            if chunk.len() <= SMALL && length == Some(chunk.len() as u64) {
                while body.chunk().await?.is_some() {}
                return Ok(chunk);
            }
            if held.bytes.len() + chunk.len() > SMALL {
                let more = self.0.clone().try_acquire_many_owned(u32::try_from(chunk.len()).unwrap_or(u32::MAX));
                let more = more.map_err(|_| MatrixError::unavailable("Too many large requests at once; try again"))?;
                match &mut held.share {
                    Some(share) => share.merge(more),
                    None => held.share = Some(more),
                }
            }
            held.bytes.extend_from_slice(&chunk);
        }
        Ok(Bytes::from_owner(held))
    }
}

impl Gate {
    /// Judges the announced length now. A body without one fails when it passes the limit.
    pub(super) fn limit(&self, request: &mut Request<Body>, limit: u64) -> Checked {
        if !self.judge.enforces(Rule::Size) && request.body().length().is_none() {
            return Ok(());
        }
        self.judge.check(Rule::Size, || Ok(request.body_mut().limit(limit).map_err(MatrixError::from)?))
    }

    /// The whole body, which also stays in the request.
    pub(super) async fn buffer(&self, request: &mut Request<Body>, limit: u64) -> Result<Bytes, Refusal> {
        self.limit(request, limit)?;
        let mut body = std::mem::take(request.body_mut());
        let collecting = async {
            body.limit(CEILING)?;
            tokio::time::timeout(ARRIVAL, self.budget.collect(body)).await.or(Err(BodyError::Stalled))?
        };
        let bytes = collecting.await.map_err(|error| self.judge.refuse(Rule::Size, error))?;
        replace(request, bytes.clone());
        Ok(bytes)
    }
}

pub fn replace(request: &mut Request<Body>, json: impl Into<Bytes>) {
    *request.body_mut() = Body::Full(json.into());
    declare_json(request);
}

/// Twisted would also read a form body as query parameters, which we have not looked at.
pub fn declare_json(request: &mut Request<Body>) {
    let mut types = request.headers().get_all(CONTENT_TYPE).iter();
    if types.any(|kind| !kind.as_bytes().starts_with(JSON.as_bytes())) {
        request.headers_mut().insert(CONTENT_TYPE, JSON);
    }
}

#[cfg(test)]
mod tests {
    use std::task::Poll;

    use super::*;

    fn body(size: usize) -> Body {
        let mut chunk = Some(Bytes::from(vec![0; size]));
        Body::stream(None, move |_| Poll::Ready(chunk.take().map(Ok)))
    }

    #[tokio::test]
    async fn large_bodies_share_a_budget_and_small_ones_pass_without() {
        let budget = Budget(Arc::new(Semaphore::new(3 * SMALL)));
        let first = budget.collect(body(2 * SMALL)).await.unwrap();
        assert_eq!(budget.collect(body(2 * SMALL)).await.unwrap_err().status, 503);
        assert!(budget.collect(body(SMALL)).await.is_ok());
        drop(first);
        assert!(budget.collect(body(2 * SMALL)).await.is_ok());
    }
}
