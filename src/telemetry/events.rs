//! Events that need a person: a log record each, and a call to the webhook if there is one.

use std::time::Duration;

use serde_json::json;

use crate::clock::{Clock, DAY, HOUR, Timestamp};
use crate::http::client::{Client, expect_success};
use crate::pki::{hex, random};
use crate::store::Store;

const LOOK_EVERY: Duration = Duration::from_secs(5);
/// Longer than a call, so that one replica sends each event.
const CLAIM: Duration = Duration::from_secs(15);
const GIVEN_UP_AFTER: Duration = DAY.saturating_mul(7);

#[derive(Clone)]
pub struct Events {
    pub webhook: Option<Webhook>,
    /// Tells a provider's services apart.
    pub service: String,
}

#[derive(Clone)]
pub struct Webhook {
    pub url: url::Url,
    pub client: Client,
    /// Keeps the events that the webhook has not taken.
    pub store: Store,
    pub clock: Clock,
}

impl Events {
    pub async fn raise(&self, event: &'static str, message: &str, now: Timestamp) {
        tracing::error!(event, "{message}");
        self.deliver(event, message, now).await;
    }

    pub async fn inform(&self, event: &'static str, message: &str, now: Timestamp) {
        tracing::info!(event, "{message}");
        self.deliver(event, message, now).await;
    }

    async fn deliver(&self, event: &str, message: &str, now: Timestamp) {
        let Some(webhook) = &self.webhook else { return };
        let body = json!({ "event": event, "service": self.service, "message": message, "timestamp": now.seconds() });
        let (id, body) = (format!("{:015}{}", now.0, hex(&random::<6>().unwrap_or_default())), body.to_string());
        let _logged = match webhook.store.queue_event(&id, &body, now).await {
            Ok(()) => webhook.flush().await,
            // The event may be about the database.
            Err(_) => Ok(_ = webhook.post(body).await),
        };
    }

    pub async fn retry(self) {
        while let Some(webhook) = &self.webhook {
            let _logged = webhook.flush().await;
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }
}

impl Webhook {
    /// In the order in which they were raised, so that an incident's end never comes before its beginning.
    async fn flush(&self) -> anyhow::Result<()> {
        while let Some((id, body, raised)) =
            self.store.claim_event(self.clock.now(), self.clock.now().plus(CLAIM)).await?
        {
            let age = self.clock.now().since(raised);
            if !self.post(body).await {
                if age < GIVEN_UP_AFTER {
                    return self.store.postpone_event(&id, self.clock.now().plus((age / 2).min(HOUR))).await;
                }
                tracing::error!("gave up on an event that the incident webhook has not taken for a week");
            }
            self.store.delete_event(&id).await?;
        }
        Ok(())
    }

    async fn post(&self, body: String) -> bool {
        let sent = self.client.post(self.url.as_str()).body("application/json", body).send().await;
        let taken = sent.and_then(|reply| expect_success(&reply).map(drop));
        taken.inspect_err(|error| tracing::warn!("the incident webhook failed: {error:#}")).is_ok()
    }
}
