//! Bodies that are harmless behind Synapse, but in which Dendrite finds invites that we cannot see. They are so rare
//! that the homeserver is asked for its name each time.

use bytes::Bytes;
use http::Request;

use super::{Checked, Gate};
use crate::http::Body;
use crate::matrix::json::{Unreadable, has_quoting_key};
use crate::proxy::homeserver::failed;
use crate::proxy::offload;
use crate::proxy::policy::{Refusal, Rule};

impl Gate {
    /// Like [`Self::buffer`], for a body from which the homeserver makes events.
    pub(super) async fn buffer_events(&self, request: &mut Request<Body>, limit: u64) -> Result<Bytes, Refusal> {
        let body = self.buffer(request, limit).await?;
        self.read_events(&body, |_| ()).await?;
        Ok(body)
    }

    /// Runs `read` on a body from which the homeserver makes events, in the same trip as our own look at it.
    pub(super) async fn read_events<T: Send + 'static>(
        &self,
        body: &Bytes,
        read: impl FnOnce(&[u8]) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let body = body.clone();
        // When Dendrite sorts an event, it writes keys without their escapes, and later parses the result.
        let work = offload::run(body.len(), move || (has_quoting_key(&body), read(&body)));
        let (is_quoting, reading) =
            work.await.map_err(|_| self.judge.refuse(Rule::Unambiguous, Unreadable::NotJson.into()))?;
        if is_quoting {
            Box::pin(self.refuse_behind_dendrite(Unreadable::QuotingKey)).await?;
        }
        Ok(reading)
    }

    pub(super) async fn refuse_behind_dendrite(&self, reason: Unreadable) -> Checked {
        let verdict = async {
            if self.homeserver.may_be_dendrite().await.map_err(failed)? { Err(reason.into()) } else { Ok(()) }
        };
        self.judge.ask(Rule::Unambiguous, verdict).await
    }
}
