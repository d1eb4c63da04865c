//! Accounts and their devices, through the admin API.

use std::collections::HashMap;

use anyhow::Context;
use http::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::Homeserver;
use super::admin::{found, json_of};
use super::users::Rejected;
use crate::http::client::{Reply, parse};
use crate::matrix::error::MatrixError;
use crate::matrix::names::UserId;
use crate::matrix::path::encode;

#[derive(Deserialize)]
pub struct Account {
    pub name: String,
    pub displayname: Option<String>,
    pub avatar_url: Option<String>,
    #[serde(default)]
    pub locked: bool,
    #[serde(default)]
    pub deactivated: bool,
    pub last_seen_ts: Option<i64>,
}

#[derive(Deserialize)]
pub struct AccountPage {
    pub users: Vec<Account>,
    pub next_token: Option<String>,
    pub total: u64,
}

#[derive(Deserialize, Serialize)]
pub struct Device {
    pub device_id: String,
    pub display_name: Option<String>,
    pub last_seen_ts: Option<i64>,
    /// It only holds keys for a later login.
    #[serde(default, skip_serializing)]
    dehydrated: bool,
}

#[derive(Deserialize)]
pub struct Pusher {
    pub app_id: String,
    pub pushkey: String,
    pub device_id: Option<String>,
}

impl Homeserver {
    /// The JSON of one type of a user's global account data.
    pub async fn account_data(&self, user: &UserId, kind: &str) -> anyhow::Result<Option<Box<RawValue>>> {
        #[derive(Deserialize)]
        struct Answer {
            account_data: AccountData,
        }
        #[derive(Deserialize)]
        struct AccountData {
            global: HashMap<String, Box<RawValue>>,
        }
        let answer = self.admin_get::<Answer>(&self.user_path("/v1/users", user, "/accountdata").await).await?;
        Ok(answer.and_then(|mut answer| answer.account_data.global.remove(kind)))
    }

    /// Locked accounts are among them. `further` adds to the query.
    pub async fn accounts(&self, from: u64, limit: u32, further: &str) -> anyhow::Result<AccountPage> {
        let path = format!("/v2/users?from={from}&limit={limit}&locked=true&guests=false{further}");
        self.admin_get(&path).await?.context("the admin API has no list of users")
    }

    pub async fn account(&self, user: &UserId) -> anyhow::Result<Option<Account>> {
        self.admin_get(&self.user_path("/v2/users", user, "").await).await
    }

    /// Synapse's one call both creates and overwrites, so this sends no field.
    pub async fn create_account(&self, user: &UserId) -> anyhow::Result<Result<(), Rejected>> {
        let reply = self.admin(Method::PUT, &self.user_path("/v2/users", user, "").await, Some(&json!({}))).await?;
        Ok(match reply.status() {
            StatusCode::CREATED => Ok(()),
            status if status == StatusCode::OK || json_of(&reply)["errcode"] == "M_USER_IN_USE" => {
                Err(MatrixError::new(StatusCode::CONFLICT, "M_USER_IN_USE", "This user exists, or once did"))
            }
            status @ (StatusCode::BAD_REQUEST | StatusCode::FORBIDDEN) => {
                Err(MatrixError { status, body: reply.into_body() })
            }
            status => anyhow::bail!("creating a user: it answered {status}"),
        })
    }

    /// It would create an account that does not exist.
    pub async fn change_account(&self, user: &UserId, fields: &Value) -> anyhow::Result<()> {
        done(&self.admin(Method::PUT, &self.user_path("/v2/users", user, "").await, Some(fields)).await?)
    }

    pub async fn deactivate(&self, user: &UserId) -> anyhow::Result<()> {
        let path = self.user_path("/v1/deactivate", user, "").await;
        done(&self.admin(Method::POST, &path, Some(&json!({ "erase": false }))).await?)
    }

    pub async fn devices(&self, user: &UserId) -> anyhow::Result<Vec<Device>> {
        #[derive(Deserialize)]
        struct Answer {
            devices: Vec<Device>,
        }
        let answer: Option<Answer> = self.admin_get(&self.user_path("/v2/users", user, "/devices").await).await?;
        Ok(answer.into_iter().flat_map(|answer| answer.devices).filter(|device| !device.dehydrated).collect())
    }

    /// Their tokens and pushers go with them.
    pub async fn delete_devices(&self, user: &UserId, ids: &[String]) -> anyhow::Result<()> {
        let path = self.user_path("/v2/users", user, "/delete_devices").await;
        done(&self.admin(Method::POST, &path, Some(&json!({ "devices": ids }))).await?)
    }

    pub async fn pushers(&self, user: &UserId) -> anyhow::Result<Vec<Pusher>> {
        #[derive(Deserialize)]
        struct Answer {
            pushers: Vec<Pusher>,
        }
        let answer: Option<Answer> = self.admin_get(&self.user_path("/v1/users", user, "/pushers").await).await?;
        Ok(answer.map(|answer| answer.pushers).unwrap_or_default())
    }

    /// What it demands of passwords that users set. Null if it has no policy.
    pub async fn password_policy(&self) -> anyhow::Result<Value> {
        let reply = self.call(Method::GET, "/_matrix/client/v3/password_policy").send().await?;
        if reply.status().is_client_error() { Ok(Value::Null) } else { parse(&reply) }
    }

    async fn user_path(&self, before: &str, user: &UserId, after: &str) -> String {
        format!("{before}/{}{after}", encode(&self.id_of(user).await))
    }
}

fn done(reply: &Reply) -> anyhow::Result<()> {
    found::<Value>(reply)?.map(drop).context("the user is gone")
}
