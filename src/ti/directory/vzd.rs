//! The VZD-FHIR directory's provider services, behind their two-step login (FD 5.1.1.1.9).

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use http::{Method, StatusCode};
use serde::Deserialize;
use tokio::sync::Mutex;
use url::Url;

use super::{Fetched, LIST_TIMEOUT, MAX_LIST_SIZE};
use crate::clock::{Clock, HOUR, MINUTE, Timestamp};
use crate::files::Secret;
use crate::http::client::BaseUrl;
use crate::http::client::{Call, Client, Reply, parse};
use crate::matrix::names::UserId;
use crate::matrix::path::encode;
use crate::ti::directory::Listing;

/// Both steps, and the wait for a login that another task has under way.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(15);

pub struct Credentials {
    pub token_url: Url,
    pub client_id: String,
    pub client_secret: Secret,
}

pub struct Vzd {
    pub url: BaseUrl,
    credentials: Credentials,
    client: Client,
    clock: Clock,
    /// The provider token, and when to renew it.
    token: Mutex<Option<(Arc<str>, Timestamp)>>,
}

#[derive(Deserialize)]
struct Grant {
    access_token: String,
    expires_in: Option<u64>,
}

impl Vzd {
    pub fn new(url: BaseUrl, credentials: Credentials, client: Client, clock: Clock) -> Self {
        Self { url, credentials, client, clock, token: Mutex::default() }
    }

    pub async fn fetch_list(&self, held: Option<i64>) -> anyhow::Result<Fetched> {
        let query = held.map(|version| format!("?version={version}")).unwrap_or_default();
        let path = format!("/FederationList/federationList.jws{query}");
        let reply = self.call(Method::GET, &path, |call| call.limit(MAX_LIST_SIZE).timeout(LIST_TIMEOUT)).await?;
        Fetched::of_reply(&reply, Duration::ZERO)
    }

    pub async fn admits_invite(&self, inviter: &UserId, invitee: &UserId) -> anyhow::Result<bool> {
        match self.where_is(invitee).await?.admits_anyone() {
            Some(verdict) => Ok(verdict),
            None => Ok(self.where_is(inviter).await?.is_practitioner()),
        }
    }

    async fn where_is(&self, user: &UserId) -> anyhow::Result<Listing> {
        let path = format!("/localization?mxid={}", encode(&matrix_uri(user)));
        let reply = self.call(Method::GET, &path, |call| call).await?;
        if reply.status() == StatusCode::NOT_FOUND { Ok(Listing::None) } else { parse(&reply) }
    }

    /// One call below `/tim-provider-services`. A rejected token is renewed once.
    pub(super) async fn call(&self, method: Method, path: &str, shape: impl Fn(Call) -> Call) -> anyhow::Result<Reply> {
        let url = self.url.join(&format!("/tim-provider-services{path}"));
        let send = |token: &str| shape(self.client.call(method.clone(), &url).bearer(token)).send();
        let token = self.token(None).await?;
        let reply = send(&token).await?;
        if reply.status() != StatusCode::UNAUTHORIZED {
            return Ok(reply);
        }
        send(&self.token(Some(&token)).await?).await
    }

    async fn token(&self, rejected: Option<&str>) -> anyhow::Result<Arc<str>> {
        let renewing = async {
            let mut slot = self.token.lock().await;
            let (token, renew_at) = match slot.take() {
                Some((token, renew_at)) if self.clock.now() < renew_at && Some(&*token) != rejected => {
                    (token, renew_at)
                }
                _ => self.log_in().await?,
            };
            *slot = Some((token.clone(), renew_at));
            Ok(token)
        };
        tokio::time::timeout(LOGIN_TIMEOUT, renewing).await.ok().context("the login timed out")?
    }

    async fn log_in(&self) -> anyhow::Result<(Arc<str>, Timestamp)> {
        let Credentials { token_url, client_id, client_secret } = &self.credentials;

        let at_token_url = || format!("the login at {token_url} failed");
        let send = async |secret: &str| {
            let form = [("grant_type", "client_credentials"), ("client_id", client_id), ("client_secret", secret)];
            self.client.post(token_url.as_str()).form(&form).send().await.with_context(at_token_url)
        };
        let is_rejection = |reply: &Reply| matches!(reply.status(), StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED);
        let secret = client_secret.get();
        let mut reply = send(&secret).await?;
        if is_rejection(&reply)
            && let Some(renewed) = client_secret.other_than(&secret)
        {
            reply = send(&renewed).await?;
        }
        if is_rejection(&reply) {
            bail!("{token_url} rejected the client id or secret; check --vzd-client-id and --vzd-client-secret-file");
        }
        let first: Grant = parse(&reply).with_context(at_token_url)?;
        let reply =
            self.client.get(&self.url.join("/ti-provider-authenticate")).bearer(&first.access_token).send().await;
        let second: Grant =
            reply.and_then(|reply| parse(&reply)).context("the login at /ti-provider-authenticate failed")?;
        let lifetime = second.expires_in.map_or(HOUR, Duration::from_secs);
        Ok((second.access_token.into(), self.clock.now().plus(lifetime - MINUTE.min(lifetime / 2))))
    }
}

/// `matrix:u/local:domain`, with what would end or alter a URI's path escaped.
fn matrix_uri(user: &UserId) -> String {
    const IN_PATH: &percent_encoding::AsciiSet =
        &percent_encoding::CONTROLS.add(b' ').add(b'%').add(b'/').add(b'?').add(b'#');
    format!("matrix:u/{}", percent_encoding::utf8_percent_encode(&user.as_str()[1..], IN_PATH))
}
