//! Synapse's admin API. Dendrite has none of these calls.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, bail};
use http::{Method, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::Homeserver;
use crate::clock::{MINUTE, Timestamp};
use crate::http::client::{Call, expect_success, parse};
use crate::matrix::names::UserId;
use crate::matrix::path::encode;

const MAX_ANSWER: usize = 32 << 20;
const ROOMS_PER_PAGE: u64 = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Membership {
    Join,
    Invite,
    Knock,
    Leave,
    Ban,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member {
    pub user: UserId,
    pub membership: Membership,
    pub since: Timestamp,
}

/// Who can find or enter a room uninvited.
#[derive(PartialEq)]
pub enum Reach {
    Private,
    PublicHere,
    PublicEverywhere,
}

#[derive(Deserialize)]
pub struct RoomPage {
    pub rooms: Vec<Room>,
    pub next_batch: Option<u64>,
}

#[derive(Deserialize)]
pub struct Room {
    pub room_id: String,
    pub joined_local_members: Option<u64>,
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
        let get = async |user: &str| self.admin_get::<Answer>(&format!("/users/{}/accountdata", encode(user))).await;
        // The inviter chose the spelling, and Synapse refuses all but that of its own name.
        let answer = match get(user.as_str()).await {
            Err(_) if user.as_written() != user.as_str() => get(user.as_written()).await?,
            answer => answer?,
        };
        Ok(answer.and_then(|mut answer| answer.account_data.global.remove(kind)))
    }

    /// For a remote user, the rooms that our homeserver takes part in.
    pub async fn joined_rooms(&self, user: &UserId) -> anyhow::Result<Vec<String>> {
        #[derive(Deserialize)]
        struct Answer {
            joined_rooms: Vec<String>,
        }
        let answer: Option<Answer> =
            self.admin_get(&format!("/users/{}/joined_rooms", encode(user.as_written()))).await?;
        Ok(answer.map(|answer| answer.joined_rooms).unwrap_or_default())
    }

    pub async fn reach(&self, room: &str) -> anyhow::Result<Reach> {
        let room: Value = self.admin_get(&format!("/rooms/{}", encode(room))).await?.unwrap_or_default();
        Ok(match (room["join_rules"] == "public" || room["public"] == true, room["federatable"] == false) {
            (false, _) => Reach::Private,
            (true, true) => Reach::PublicHere,
            (true, false) => Reach::PublicEverywhere,
        })
    }

    /// Sorted. An error if any member event cannot be read.
    pub async fn members(&self, room: &str) -> anyhow::Result<Vec<Member>> {
        let state: Option<Value> = self.admin_get(&format!("/rooms/{}/state?type=m.room.member", encode(room))).await?;
        let Some(state) = state else { return Ok(Vec::new()) };
        let member = |event: &Value| {
            Some(Member {
                user: UserId::parse(event["state_key"].as_str()?)?,
                membership: Membership::deserialize(&event["content"]["membership"]).ok()?,
                since: Timestamp(event["origin_server_ts"].as_i64()?),
            })
        };
        // Older versions ignore the filter.
        let events = state["state"]
            .as_array()
            .context("a room has no state")?
            .iter()
            .filter(|event| event["type"] == "m.room.member");
        let mut members: Vec<_> = events.map(member).collect::<Option<_>>().context("a member event is unreadable")?;
        members.sort();
        Ok(members)
    }

    pub async fn rooms(&self, from: u64) -> anyhow::Result<RoomPage> {
        // By creator, which unlike the name or size does not change while we page.
        let page = self.admin_get(&format!("/rooms?order_by=creator&from={from}&limit={ROOMS_PER_PAGE}")).await?;
        page.context("the admin API has no room list")
    }

    /// Has a local user leave, with a token that is theirs for a minute at most.
    pub async fn leave(&self, user: &UserId, room: &str) -> anyhow::Result<()> {
        #[derive(Deserialize)]
        struct Login {
            access_token: String,
        }
        let post = async |path: &str, token: &str| {
            let call = self.call(Method::POST, &format!("/_matrix/client/v3{path}")).bearer(token).json(&json!({}));
            expect_success(&call.timeout(MINUTE).send().await?).map(drop)
        };
        let leave = format!("/rooms/{}/leave", encode(room));
        // Synapse does not let the admin log in as itself.
        if self.admin_user().await? == *user {
            return post(&leave, self.admin_token()?).await.context("leaving a room");
        }
        let login = self.admin_call(Method::POST, &format!("/users/{}/login", encode(user.as_written())))?;
        let login = login.json(&json!({ "valid_until_ms": self.clock.now().plus(MINUTE).0 })).send().await?;
        let token = parse::<Login>(&login).context("acting for a user")?.access_token;
        let left = post(&leave, &token).await.context("leaving a room");
        let _expires_anyway = post("/logout", &token).await;
        left
    }

    pub async fn check_admin_api(&self) -> anyhow::Result<()> {
        self.admin_get::<Value>("/rooms?limit=1").await.map(drop)
    }

    async fn admin_user(&self) -> anyhow::Result<UserId> {
        let reply =
            self.call(Method::GET, "/_matrix/client/v3/account/whoami").bearer(self.admin_token()?).send().await?;
        let answer: Value = parse(&reply).context("the admin token is not accepted")?;
        answer["user_id"].as_str().and_then(UserId::parse).context("whoami names no user")
    }

    /// `None` if the user or room does not exist.
    async fn admin_get<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<Option<T>> {
        let reply = self.admin_call(Method::GET, path)?.send().await.context("the admin API")?;
        let errcode = || serde_json::from_slice::<Value>(reply.body()).unwrap_or_default()["errcode"].take();
        match reply.status() {
            StatusCode::NOT_FOUND if errcode() == "M_NOT_FOUND" => Ok(None),
            StatusCode::NOT_FOUND => {
                bail!("it does not serve Synapse's admin API, which pro and epa need and Dendrite lacks")
            }
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                bail!("the token in --homeserver-admin-token-file is not a valid token of a server admin")
            }
            _ => parse(&reply).map(Some).context("the admin API"),
        }
    }

    fn admin_call(&self, method: Method, path: &str) -> anyhow::Result<Call> {
        let call = self.call(method, &format!("/_synapse/admin/v1{path}")).bearer(self.admin_token()?);
        Ok(call.limit(MAX_ANSWER).timeout(Duration::from_secs(20)))
    }

    fn admin_token(&self) -> anyhow::Result<&str> {
        self.admin_token.as_deref().context("there is no --homeserver-admin-token-file")
    }
}
