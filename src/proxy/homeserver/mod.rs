//! The calls that we make to our own homeserver.

mod admin;
mod keys;
mod users;

use http::Method;
use http::header::HOST;
use serde_json::Value;

pub use self::admin::{Member, Membership, Reach};
pub use self::users::Caller;
use crate::clock::Clock;
use crate::http::client::BaseUrl;
use crate::http::client::{Call, Client, parse};
use crate::matrix::error::MatrixError;
use crate::matrix::names::ServerName;
use crate::telemetry::logs::warn_throttled;

pub struct Homeserver {
    pub url: BaseUrl,
    pub name: ServerName,
    client: Client,
    admin_token: Option<String>,
    clock: Clock,
    keys: keys::KeyCache,
}

impl Homeserver {
    pub fn new(url: BaseUrl, name: ServerName, admin_token: Option<String>, client: Client, clock: Clock) -> Self {
        Self { url, name, client, admin_token, clock, keys: keys::new_cache() }
    }

    pub fn call(&self, method: Method, path: &str) -> Call {
        // Dendrite answers key queries only for a Host that is its own name.
        self.client.call(method, &self.url.join(path)).header(HOST, self.name.as_str())
    }

    /// Dendrite always gives a name, but its forks give their own.
    pub async fn may_be_dendrite(&self) -> anyhow::Result<bool> {
        let version: Value = parse(&self.call(Method::GET, "/_matrix/federation/v1/version").send().await?)?;
        Ok(version["server"]["name"].as_str().is_some_and(|name| name != "Synapse"))
    }
}

/// Logs why the homeserver gave us no fact, and gives the answer for the request that needed it.
pub fn failed(error: anyhow::Error) -> MatrixError {
    warn_throttled!("a call to the homeserver failed: {error:#}");
    MatrixError::bad_gateway("The homeserver did not answer a check that this request needs")
}
