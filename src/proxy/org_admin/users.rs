//! What an Org-Admin does to users.

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Answer, Powers, invalid, page};
use crate::matrix::error::MatrixError;
use crate::matrix::names::UserId;
use crate::proxy::gate::database_failed;
use crate::proxy::homeserver::Account;
use crate::proxy::sessions::Ended;
use crate::telemetry::logs::warn_throttled;

/// Synapse's limits, in characters.
const MAX_DISPLAY_NAME: usize = 256;
const MAX_PASSWORD: usize = 512;
/// Where the homeserver has no policy.
const MIN_PASSWORD: u64 = 8;

#[derive(Deserialize)]
pub struct NewUser {
    pub localpart: String,
    pub display_name: Option<String>,
    pub password: Option<String>,
}

#[derive(Clone)]
pub enum Measure {
    Block,
    Unblock,
    Logout,
    EndSession(String),
    Delete,
}

impl Powers {
    pub async fn users(&self, from: u64, limit: u32) -> Answer {
        let found = self.homeserver.accounts(from, limit, "").await.map_err(failed)?;
        Ok(page("users", found.users.iter().map(entry).collect(), found.next_token))
    }

    pub async fn create_user(&self, new: &NewUser) -> Answer {
        let is_plain = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'.' | b'_' | b'=' | b'-' | b'/' | b'+');
        let user = UserId::parse(&format!("@{}:{}", new.localpart, self.homeserver.name));
        let user = user.filter(|_| new.localpart.bytes().all(is_plain));
        let user = user.ok_or_else(|| invalid("'localpart' must be of a-z, 0-9 and . _ = - / +"))?;
        let name = new.display_name.as_deref().map(str::trim).filter(|name| !name.is_empty());
        if name.is_some_and(|name| name.chars().count() > MAX_DISPLAY_NAME || name.contains(char::is_control)) {
            return Err(invalid("'display_name' must be one line of 256 characters at most"));
        }
        let creating = async {
            if let Some(password) = &new.password {
                // The admin API does not apply the policy itself.
                check_password(password, &self.homeserver.password_policy().await.map_err(failed)?)?;
            }
            self.homeserver.create_account(&user).await.map_err(failed)??;
            let fields = [("displayname", name), ("password", new.password.as_deref())];
            let fields = fields.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
            self.homeserver.change_account(&user, &fields).await.map_err(failed)?;
            Ok(entry(&self.account(&user).await?))
        };
        self.audited("create-user", user.as_str(), creating).await
    }

    pub async fn sessions(&self, user: &UserId) -> Answer {
        self.account(user).await?;
        Ok(json!({ "sessions": self.homeserver.devices(user).await.map_err(failed)? }))
    }

    /// It runs to its end though its caller hangs up, as half a logout would leave tokens that count.
    pub async fn take(&self, measure: Measure, user: UserId) -> Answer {
        let action = match measure {
            Measure::Block => "block",
            Measure::Unblock => "unblock",
            Measure::Logout => "logout",
            Measure::EndSession(_) => "end-session",
            Measure::Delete => "delete-user",
        };
        let this = self.clone();
        let task = tokio::spawn(async move { this.audited(action, user.as_str(), this.apply(&measure, &user)).await });
        task.await.map_err(|_| MatrixError::unavailable("The proxy is stopping"))?.map(|()| json!({}))
    }

    async fn apply(&self, measure: &Measure, user: &UserId) -> Answer<()> {
        let (homeserver, account) = (&self.homeserver, self.account(user).await?);
        if account.deactivated && !matches!(measure, Measure::Delete) {
            return Err(unknown("user"));
        }
        if !matches!(measure, Measure::Unblock) && homeserver.admin_user().await.map_err(failed)? == *user {
            return Err(MatrixError::forbidden("This is the user with whom the proxy itself works"));
        }
        let lock =
            async |locked: bool| homeserver.change_account(user, &json!({ "locked": locked })).await.map_err(failed);
        match measure {
            Measure::Unblock => lock(false).await,
            Measure::Logout => self.log_out(user, None).await,
            Measure::EndSession(device) => self.log_out(user, Some(device)).await,
            // The lock comes first, so that no login slips in between.
            Measure::Block => {
                lock(true).await?;
                self.log_out(user, None).await
            }
            Measure::Delete => {
                if !account.deactivated {
                    lock(true).await?;
                }
                self.log_out(user, None).await?;
                homeserver.deactivate(user).await.map_err(failed)?;
                self.store.delete_releases(user).await.map_err(database_failed)
            }
        }
    }

    async fn log_out(&self, user: &UserId, only: Option<&String>) -> Answer<()> {
        let is_meant = |device: Option<&String>| only.is_none() || only == device;
        let (devices, pushers) =
            tokio::try_join!(self.homeserver.devices(user), self.homeserver.pushers(user)).map_err(failed)?;
        let ids: Vec<_> = devices.into_iter().map(|device| device.device_id).filter(|id| is_meant(Some(id))).collect();
        if only.is_some() && ids.is_empty() {
            return Err(unknown("device"));
        }
        self.homeserver.delete_devices(user, &ids).await.map_err(failed)?;
        let mut ended = vec![Ended::Syncs(user.localpart().as_bytes())];
        ended.extend(only.is_none().then_some(Ended::OpenIdTokens(user)));
        for pusher in pushers.iter().filter(|pusher| is_meant(pusher.device_id.as_ref())) {
            ended.push(Ended::Pusher { app_id: &pusher.app_id, pushkey: &pusher.pushkey });
        }
        Ended::announce(&ended, &self.store, &self.clock).await.map_err(database_failed)
    }

    async fn account(&self, user: &UserId) -> Answer<Account> {
        if !self.homeserver.name.is(user.domain()) {
            return Err(unknown("user"));
        }
        self.homeserver.account(user).await.map_err(failed)?.ok_or_else(|| unknown("user"))
    }
}

fn entry(account: &Account) -> Value {
    json!({ "user_id": account.name, "display_name": account.displayname, "blocked": account.locked })
}

fn unknown(what: &str) -> MatrixError {
    MatrixError::new(StatusCode::NOT_FOUND, "M_NOT_FOUND", &format!("There is no such {what}"))
}

fn failed(error: anyhow::Error) -> MatrixError {
    warn_throttled!("an Org-Admin's call to the homeserver failed: {error:#}");
    MatrixError::bad_gateway("The homeserver did not do it; try again")
}

/// A_23611, with the classes of characters as Synapse counts them.
fn check_password(password: &str, policy: &Value) -> Answer<()> {
    let shortest = policy["m.minimum_length"].as_u64().unwrap_or(0).max(MIN_PASSWORD);
    let weak = |need: &str| MatrixError::bad_request("M_WEAK_PASSWORD", &format!("The password needs {need}"));
    if !(shortest..=MAX_PASSWORD as u64).contains(&(password.chars().count() as u64)) {
        return Err(weak(&format!("{shortest} to {MAX_PASSWORD} characters")));
    }
    let classes = [
        ("m.require_digit", "a digit", password.contains(|c: char| c.is_ascii_digit())),
        ("m.require_lowercase", "a small letter", password.contains(|c: char| c.is_ascii_lowercase())),
        ("m.require_uppercase", "a capital letter", password.contains(|c: char| c.is_ascii_uppercase())),
        ("m.require_symbol", "a symbol", password.contains(|c: char| !c.is_ascii_alphanumeric())),
    ];
    classes.iter().find(|(key, _, has)| policy[key] == true && !has).map_or(Ok(()), |(_, need, _)| Err(weak(need)))
}
