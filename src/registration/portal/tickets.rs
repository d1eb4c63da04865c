//! What a cookie, a state or a link stands for, and the counts that throttle guesses. Only digests are keys.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Portal;
use crate::pki::digest;

pub trait Ticket: Serialize + DeserializeOwned {
    const KIND: &str;
    const LIFETIME: Duration;
}

/// So many tries in so much time.
pub struct Limit(pub &'static str, pub i64, pub Duration);

impl Portal {
    pub(super) async fn put<T: Ticket>(&self, secret: &str, ticket: &T) -> anyhow::Result<()> {
        let expires = self.clock.now().plus(T::LIFETIME);
        self.store.put_ticket(&digest([T::KIND, secret]), &serde_json::to_string(ticket)?, expires).await
    }

    pub(super) async fn get<T: Ticket>(&self, secret: &str) -> anyhow::Result<Option<T>> {
        Ok(read(self.store.ticket(&digest([T::KIND, secret]), self.clock.now()).await?))
    }

    pub(super) async fn take<T: Ticket>(&self, secret: &str) -> anyhow::Result<Option<T>> {
        Ok(read(self.store.take_ticket(&digest([T::KIND, secret]), self.clock.now()).await?))
    }

    pub(super) async fn prolong<T: Ticket>(&self, secret: &str) -> anyhow::Result<()> {
        let now = self.clock.now();
        self.store.prolong_ticket(&digest([T::KIND, secret]), now, now.plus(T::LIFETIME)).await
    }

    /// Counts a try before it is made, so that tries at the same time cannot pass the limit together.
    pub(super) async fn allows(&self, Limit(kind, tries, window): &Limit, who: &str) -> anyhow::Result<bool> {
        let now = self.clock.now();
        Ok(self.store.count_attempt(&digest([kind, who]), now, now.plus(*window)).await? <= *tries)
    }

    pub(super) async fn forgive(&self, limit: &Limit, who: &str) -> anyhow::Result<()> {
        self.store.forget_attempts(&digest([limit.0, who])).await
    }
}

fn read<T: Ticket>(json: Option<String>) -> Option<T> {
    serde_json::from_str(&json?).ok()
}
