//! A domain's `/.well-known/matrix/server`.

use anyhow::{Context, ensure};
use http::header::LOCATION;
use url::Url;

use super::{Client, Reply};
use crate::matrix::names::ServerName;

pub const WELL_KNOWN: &str = "/.well-known/matrix/server";
const MAX_REDIRECTS: usize = 5;

/// A cause that names no host, and so may be logged.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadRedirect(&'static str);

pub async fn fetch_document(client: &Client, domain: &ServerName) -> anyhow::Result<Reply> {
    let mut url = Url::parse(&format!("https://{domain}{WELL_KNOWN}"))?;
    for _ in 0..=MAX_REDIRECTS {
        let reply = client.get(url.as_str()).limit(64 * 1024).send().await?;
        let Some(location) = reply.headers().get(LOCATION).filter(|_| reply.status().is_redirection()) else {
            return Ok(reply);
        };
        url = url.join(location.to_str()?).context(BadRedirect("it redirects to no valid URL"))?;
        ensure!(url.scheme() == "https", BadRedirect("it redirects away from https"));
    }
    anyhow::bail!(BadRedirect("it redirects more than five times"))
}

/// The server that the document names.
pub fn delegate_in(reply: &Reply) -> Option<ServerName> {
    ServerName::parse(super::parse::<serde_json::Value>(reply).ok()?["m.server"].as_str()?)
}
