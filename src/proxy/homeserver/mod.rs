//! The calls that we make to our own homeserver.

mod accounts;
mod admin;
mod keys;
mod media;
mod rooms;
mod users;

use std::sync::{Arc, OnceLock};

use http::Method;
use http::header::HOST;
use serde_json::Value;

pub use self::accounts::Account;
pub use self::admin::AdminToken;
pub use self::rooms::{Member, Membership, Reach, Room, RoomPage};
pub use self::users::Caller;
use crate::clock::Clock;
use crate::http::client::BaseUrl;
use crate::http::client::{Call, Client, parse};
use crate::matrix::error::MatrixError;
use crate::matrix::names::{ServerName, UserId};
use crate::telemetry::logs::warn_throttled;

#[derive(Clone)]
pub struct Homeserver {
    pub url: BaseUrl,
    pub name: ServerName,
    spelling: Arc<OnceLock<String>>,
    client: Client,
    admin_token: Option<AdminToken>,
    waits_out_limits: bool,
    clock: Clock,
    keys: keys::KeyCache,
}

impl Homeserver {
    pub fn new(url: BaseUrl, name: ServerName, admin_token: Option<AdminToken>, client: Client, clock: Clock) -> Self {
        let (spelling, keys) = (Arc::default(), keys::new_cache());
        Self { url, name, spelling, client, admin_token, waits_out_limits: false, clock, keys }
    }

    /// For work that nobody waits for: its admin calls wait out a 429.
    pub fn patient(&self) -> Self {
        Self { waits_out_limits: true, ..self.clone() }
    }

    pub fn call(&self, method: Method, path: &str) -> Call {
        // Dendrite answers key queries only for a Host that is its own name.
        self.client.call(method, &self.url.join(path)).header(HOST, self.name.as_str())
    }

    /// Its name with the capitals that it has itself, as it compares to the letter. Ours stands in until it tells.
    pub async fn spelling(&self) -> &str {
        if self.spelling.get().is_none()
            && let Ok(Ok(keys)) =
                self.call(Method::GET, "/_matrix/key/v2/server").send().await.map(|it| parse::<Value>(&it))
            && let Some(name) = keys["server_name"].as_str().filter(|name| self.name.is(name))
        {
            _ = self.spelling.set(name.to_owned());
        }
        self.spelling.get().map_or(self.name.as_str(), String::as_str)
    }

    /// The id under which the homeserver knows a user.
    async fn id_of(&self, user: &UserId) -> String {
        match self.name.is(user.domain()) {
            true => format!("@{}:{}", user.localpart(), self.spelling().await),
            false => user.as_written().to_owned(),
        }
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
