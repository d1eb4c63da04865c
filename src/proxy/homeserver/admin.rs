//! How we call Synapse's admin API. Dendrite has none of it.

use std::time::Duration;

use anyhow::{Context, bail};
use http::header::RETRY_AFTER;
use http::{HeaderName, Method, StatusCode};
use prometheus_client::metrics::counter::Counter;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Homeserver;
use crate::clock::MINUTE;
use crate::files::Secret;
use crate::http::client::{Reply, parse, send_with_token};
use crate::matrix::names::UserId;

const MAX_ANSWER: usize = 32 << 20;
const TIMEOUT: Duration = Duration::from_secs(20);
/// For one call that keeps getting a 429.
const MAX_WAITS: usize = 20;

#[derive(Clone)]
pub struct AdminToken {
    pub secret: Secret,
    pub failures: Counter,
}

#[derive(Debug, thiserror::Error)]
#[error("it lacks a route of Synapse's admin API, as Dendrite, a worker or Matrix Authentication Service would")]
pub struct NoSuchRoute;

impl Homeserver {
    pub fn has_admin_token(&self) -> bool {
        self.admin_token.is_some()
    }

    pub async fn check_admin_api(&self) -> anyhow::Result<()> {
        match self.admin_get::<Value>("/v1/rooms?limit=1").await {
            Err(error) if error.is::<NoSuchRoute>() => {
                bail!("it does not serve Synapse's admin API, which pro and epa need and Dendrite lacks")
            }
            outcome => outcome.map(drop),
        }
    }

    /// Whose token we have.
    pub async fn admin_user(&self) -> anyhow::Result<UserId> {
        let answer = self.client_as_admin(Method::GET, "/_matrix/client/v3/account/whoami", None).await?;
        answer["user_id"].as_str().and_then(UserId::parse).context("whoami names no user")
    }

    /// A call that any client could make.
    pub async fn client_as_admin(&self, method: Method, path: &str, body: Option<&Value>) -> anyhow::Result<Value> {
        parse(&self.as_admin(method, path, body).await?)
    }

    /// After an upgrade Synapse fills some of its tables in the background, and lists too little meanwhile.
    pub async fn is_updating(&self) -> bool {
        let status = self.admin_get::<Value>("/v1/background_updates/status").await.ok().flatten().unwrap_or_default();
        status["current_updates"].as_object().is_some_and(|running| !running.is_empty())
    }

    /// `None` if the user, room or file does not exist.
    pub async fn admin_get<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<Option<T>> {
        found(&self.admin(Method::GET, path, None).await?)
    }

    /// `path` counts from `/_synapse/admin`.
    pub(super) async fn admin(&self, method: Method, path: &str, body: Option<&Value>) -> anyhow::Result<Reply> {
        self.as_admin(method, &format!("/_synapse/admin{path}"), body).await
    }

    pub(super) async fn as_admin(&self, method: Method, path: &str, body: Option<&Value>) -> anyhow::Result<Reply> {
        let token = self.admin_token.as_ref().context("there is no --homeserver-admin-token-file")?;
        let call = || {
            let call = self.call(method.clone(), path).limit(MAX_ANSWER).timeout(TIMEOUT);
            // Synapse warns of each request that lacks this.
            let call = call.header(HeaderName::from_static("x-forwarded-proto"), "https");
            if let Some(body) = body { call.json(body) } else { call }
        };
        let reply = self.paced(|| send_with_token(&token.secret, call)).await.context("the admin API")?;
        let is_no_admin = reply.status() == StatusCode::FORBIDDEN && method == Method::GET;
        if reply.status() == StatusCode::UNAUTHORIZED || is_no_admin {
            token.failures.inc();
            bail!("the token in --homeserver-admin-token-file is not a valid token of a server admin");
        }
        Ok(reply)
    }

    pub(super) async fn paced<F>(&self, send: impl Fn() -> F) -> anyhow::Result<Reply>
    where
        F: Future<Output = anyhow::Result<Reply>>,
    {
        for _ in (0..MAX_WAITS).filter(|_| self.waits_out_limits) {
            let reply = send().await?;
            if reply.status() != StatusCode::TOO_MANY_REQUESTS {
                return Ok(reply);
            }
            tokio::time::sleep(asked_pause(&reply)).await;
        }
        send().await
    }
}

fn asked_pause(reply: &Reply) -> Duration {
    let in_field = reply.headers().get(RETRY_AFTER).and_then(|seconds| seconds.to_str().ok()?.parse().ok());
    let in_body = json_of(reply)["retry_after_ms"].as_u64().map(Duration::from_millis);
    let asked = in_body.or(in_field.map(Duration::from_secs)).unwrap_or(Duration::from_secs(5));
    asked.clamp(Duration::from_millis(100), MINUTE * 5)
}

pub(super) fn json_of(reply: &Reply) -> Value {
    serde_json::from_slice(reply.body()).unwrap_or_default()
}

pub(super) fn found<T: DeserializeOwned>(reply: &Reply) -> anyhow::Result<Option<T>> {
    match reply.status() {
        StatusCode::NOT_FOUND if json_of(reply)["errcode"] == "M_NOT_FOUND" => Ok(None),
        StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED => Err(NoSuchRoute.into()),
        _ => parse(reply).map(Some).context("the admin API"),
    }
}
