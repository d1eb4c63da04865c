//! The way to each push gateway.

use anyhow::{Context, ensure};
use serde_json::json;

use super::{Check, Doctor, Good, Outcome};
use crate::http::client::BaseUrl;

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let remedy = "Start it, or correct --push-gateway, --outbound-ca and --push-client-cert.";
    let ask = async |gateway| Check::new("push gateway", doctor.gateway(gateway).await, remedy);
    futures_util::future::join_all(doctor.flags.rules.push_gateway.iter().map(ask)).await
}

impl Doctor<'_> {
    /// A notification without a device wakes nobody. Some gateways call that a bad request, which is an answer too.
    async fn gateway(&self, gateway: &BaseUrl) -> Outcome {
        let url = url::Url::parse(&gateway.join("/"))?.join("/_matrix/push/v1/notify")?;
        let asking = self.client.post(url.as_str()).json(&json!({ "notification": { "devices": [] } })).send();
        let status = asking.await.with_context(|| gateway.to_string())?.status();
        ensure!(matches!(status.as_u16(), 200 | 400), "{gateway} answered {status}");
        Ok(Good(format!("{gateway} answers")))
    }
}
