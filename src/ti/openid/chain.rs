//! The chain of trust, from the master's pinned key down to the keys that sign ID tokens.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use anyhow::{Context, ensure};
use http::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use url::Url;

use super::links::{endpoint, error_in};
use super::statement::signed_keys;
use super::{KeySet, Links, STATEMENT_PATH, Statement};
use crate::clock::{Clock, Timestamp};
use crate::http::client::{Reply, expect_success};

/// Short, as a person may be waiting, and an earlier copy often does as well.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Anchor {
    pub id: String,
    pub keys: KeySet,
}

/// The links of the chain, from the top.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Step {
    Master,
    Membership,
    Provider,
    ProviderKeys,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Master => "the master's statement",
            Self::Membership => "the master's statement about the provider",
            Self::Provider => "the provider's statement",
            Self::ProviderKeys => "the provider's key set",
        })
    }
}

/// The last good copy of each link, as signed. It is verified again whenever it is used.
pub type Documents = BTreeMap<Step, String>;

/// The master's own word, which is no outage.
#[derive(Debug, thiserror::Error)]
#[error("the master does not know this member")]
pub struct Unknown;

/// A provider that the master vouches for.
#[derive(Debug)]
pub struct Provider {
    pub push_endpoint: Url,
    pub authorization_endpoint: Url,
    pub token_endpoint: Url,
    pub keys: KeySet,
    /// When the first link of its chain does.
    pub expires: Timestamp,
}

/// One way down the chain. An error has the `Step` at which it ended as its context.
pub struct Walk<'a> {
    pub anchor: &'a Anchor,
    /// Without them, only `documents` count.
    pub links: Option<&'a Links>,
    pub documents: &'a mut Documents,
    pub clock: &'a Clock,
    /// Why earlier copies had to stand in.
    pub setbacks: Vec<anyhow::Error>,
}

impl Walk<'_> {
    pub async fn provider(&mut self, id: &str) -> anyhow::Result<Provider> {
        let (master, membership) = self.member(id).await?;
        let url = Url::parse(&format!("{id}{STATEMENT_PATH}"))?;
        let read = |text: &str, now| describe(&Statement::verify(text, &membership.keys, id, id, now)?);
        let (mut provider, signers, keys_url) = self.link(Step::Provider, &url, read).await?;
        provider.expires = provider.expires.min(master.expires).min(membership.expires);
        if let Some(url) = keys_url {
            let signers = signers.and(membership.keys);
            let read = |text: &str, now| signed_keys(text, &signers, id, now);
            let (keys, expires) = self.link(Step::ProviderKeys, &url, read).await?;
            provider.keys = keys.and(provider.keys);
            provider.expires = provider.expires.min(expires.unwrap_or(provider.expires));
        }
        Ok(provider)
    }

    /// What the master says of itself, and of the member `id`.
    pub async fn member(&mut self, id: &str) -> anyhow::Result<(Statement, Statement)> {
        let Anchor { id: master_id, keys } = self.anchor;
        let read = |text: &str, now| {
            let master = Statement::verify(text, keys, master_id, master_id, now)?;
            Ok((endpoint(&master.metadata["federation_entity"], "federation_fetch_endpoint")?, master))
        };
        let (mut url, master) = self.link(Step::Master, &format!("{master_id}{STATEMENT_PATH}").parse()?, read).await?;
        url.query_pairs_mut().append_pair("iss", master_id).append_pair("sub", id);
        let read = |text: &str, now| Statement::verify(text, keys, master_id, id, now);
        Ok((master, self.link(Step::Membership, &url, read).await?))
    }

    /// A fresh document if there is a good one, and else the earlier copy while that is valid.
    async fn link<T>(
        &mut self,
        step: Step,
        url: &Url,
        read: impl Fn(&str, Timestamp) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let fresh = self.fetch(step, url).await.and_then(|text| Ok((read(&text, self.clock.now())?, text)));
        let error = match fresh {
            Ok((link, text)) => {
                self.documents.insert(step, text);
                return Ok(link);
            }
            Err(error) => error.context(step),
        };
        if error.is::<Unknown>() {
            self.documents.remove(&step);
        }
        let Some(Ok(link)) = self.documents.get(&step).map(|text| read(text, self.clock.now())) else {
            return Err(error);
        };
        self.setbacks.push(error);
        Ok(link)
    }

    async fn fetch(&self, step: Step, url: &Url) -> anyhow::Result<String> {
        let links = self.links.context("there is no valid copy")?;
        let call = match step {
            Step::Master | Step::Membership => links.to_master(url),
            Step::Provider | Step::ProviderKeys => links.to_provider(Method::GET, url, None),
        };
        let reply = call.timeout(PATIENCE).send().await?;
        ensure!(step != Step::Membership || !disowns(&reply), Unknown);
        Ok(String::from_utf8_lossy(expect_success(&reply)?).into_owned())
    }
}

/// A bare 404 may come from a load balancer whose master is down.
fn disowns(reply: &Reply) -> bool {
    matches!(reply.status(), StatusCode::NOT_FOUND | StatusCode::BAD_REQUEST) && error_in(reply).is_some()
}

/// The provider as its statement has it, the signers of its key set, and where that set is.
fn describe(statement: &Statement) -> anyhow::Result<(Provider, KeySet, Option<Url>)> {
    let metadata = &statement.metadata["openid_provider"];
    ensure!(metadata.is_object(), "it does not describe an identity provider");
    let provider = Provider {
        push_endpoint: endpoint(metadata, "pushed_authorization_request_endpoint")?,
        authorization_endpoint: endpoint(metadata, "authorization_endpoint")?,
        token_endpoint: endpoint(metadata, "token_endpoint")?,
        // A statement key could publish any other key, so taking its own signature grants it nothing new.
        keys: KeySet::read(&metadata["jwks"]).and(statement.keys.clone()),
        expires: statement.expires,
    };
    let keys_url = (!metadata["signed_jwks_uri"].is_null()).then(|| endpoint(metadata, "signed_jwks_uri"));
    Ok((provider, statement.keys.clone(), keys_url.transpose()?))
}
