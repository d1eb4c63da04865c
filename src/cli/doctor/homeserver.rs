//! The homeserver, as clients and peers reach it.

use super::{Check, Doctor, Good, Outcome};
use crate::http::client::parse;
use anyhow::{Context, bail};
use http::Method;
use serde_json::Value;

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let remedy =
        "Start it, or correct --homeserver and --server-name. Its listener needs the client and federation resources.";
    vec![Check::new("homeserver", doctor.homeserver().await, remedy)]
}

impl Doctor<'_> {
    async fn homeserver(&self) -> Outcome {
        let (url, name) = (&self.flags.homeserver, &self.flags.server_name);
        let get = async |path| {
            self.client.call(Method::GET, &url.join(path)).header(http::header::HOST, name.as_str()).send().await
        };
        get("/_matrix/client/versions")
            .await
            .and_then(|reply| parse::<Value>(&reply))
            .with_context(|| url.to_string())?;
        let keys = get("/_matrix/key/v2/server").await.and_then(|reply| parse::<Value>(&reply));
        match keys.with_context(|| format!("{url} does not serve its signing keys"))?["server_name"].as_str() {
            Some(own) if !name.is(own) => bail!("{url} calls itself {}, not {name}", own.escape_debug()),
            _ => Ok(Good(format!("{url} answers"))),
        }
    }
}
