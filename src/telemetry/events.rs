//! Events that need a person: a log record each, and a call to the webhook if there is one.

use serde_json::json;

use crate::clock::Timestamp;
use crate::http::client::{Client, expect_success};

#[derive(Clone)]
pub struct Events {
    pub webhook: Option<(Client, url::Url)>,
    /// Tells a provider's services apart.
    pub service: String,
}

impl Events {
    pub fn new(webhook: Option<(Client, url::Url)>, service: &str, _store: &crate::store::Store) -> Self {
        Self { webhook, service: service.into() }
    }

    pub async fn raise(&self, event: &'static str, message: &str, now: Timestamp) {
        tracing::error!(event, "{message}");
        self.deliver(event, message, now).await;
    }

    pub async fn resolve(&self, event: &'static str, message: &str, now: Timestamp) {
        tracing::info!(event, "{message}");
        self.deliver(event, message, now).await;
    }

    async fn deliver(&self, event: &str, message: &str, now: Timestamp) {
        let Some((client, url)) = &self.webhook else { return };
        let body = json!({ "event": event, "service": self.service, "message": message, "timestamp": now.seconds() });
        let sent = client.post(url.as_str()).json(&body).send().await;
        if let Err(error) = sent.and_then(|reply| expect_success(&reply).map(drop)) {
            tracing::warn!(event, "the incident webhook failed: {error:#}");
        }
    }
}
