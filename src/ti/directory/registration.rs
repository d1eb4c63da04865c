//! A proxy's side of the registration service's interface (`I_internalVerification`).

use std::time::Duration;

use anyhow::{Context, ensure};
use http::StatusCode;
use http::header::AGE;
use serde::Deserialize;
use serde_json::json;

use super::{Fetched, LIST_TIMEOUT, MAX_LIST_SIZE, Occasion};
use crate::files::Secret;
use crate::http::client::BaseUrl;
use crate::http::client::{Client, parse, send_with_token};
use crate::matrix::names::UserId;

pub const LIST_PATH: &str = "/internal/v1/federation-list";
pub const INVITE_CHECK_PATH: &str = "/internal/v1/invite-check";

#[derive(Clone)]
pub struct Registration {
    pub url: BaseUrl,
    pub token: Secret,
    pub client: Client,
}

impl Registration {
    pub async fn fetch_list(&self, held: Option<i64>, occasion: Occasion) -> anyhow::Result<Fetched> {
        let query = [
            held.map(|version| format!("version={version}")),
            (occasion == Occasion::Miss).then(|| "miss=true".into()),
        ];
        let url = format!("{}?{}", self.url.join(LIST_PATH), query.into_iter().flatten().collect::<Vec<_>>().join("&"));
        let call = || self.client.get(url.trim_end_matches('?')).limit(MAX_LIST_SIZE).timeout(LIST_TIMEOUT);
        let reply = send_with_token(&self.token, call).await?;
        ensure!(reply.status() != StatusCode::UNAUTHORIZED, "it rejected the token in --registration-token-file");
        let age = reply.headers().get(AGE).map_or(Some(0), |age| age.to_str().ok()?.parse().ok());
        Fetched::of_reply(&reply, Duration::from_secs(age.context("its Age header is not a number")?))
    }

    pub async fn admits_invite(&self, inviter: &UserId, invitee: &UserId) -> anyhow::Result<bool> {
        #[derive(Deserialize)]
        struct Answer {
            allowed: bool,
        }
        // In the body, so that no access log on the way records the pair.
        let pair = json!({ "inviter": inviter.as_str(), "invitee": invitee.as_str() });
        let call = || self.client.post(&self.url.join(INVITE_CHECK_PATH)).json(&pair).timeout(Duration::from_secs(25));
        Ok(parse::<Answer>(&send_with_token(&self.token, call).await?)?.allowed)
    }
}
