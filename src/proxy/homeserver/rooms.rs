//! Rooms, through the admin API.

use std::time::Duration;

use anyhow::{Context, bail};
use http::{Method, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::Homeserver;
use super::admin::found;
use crate::clock::{HOUR, MINUTE, Timestamp};
use crate::http::client::expect_success;
use crate::matrix::names::UserId;
use crate::matrix::path::encode;
use crate::matrix::room::MEMBER;

const ROOMS_PER_PAGE: usize = 500;
const LATEST_EVENTS: usize = 50;
const LONGEST_PURGE: Duration = HOUR;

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

impl Member {
    /// Sorted. An error if any member event cannot be read.
    pub fn all_in(state: &[Value]) -> anyhow::Result<Vec<Self>> {
        let member = |event: &Value| {
            Some(Self {
                user: UserId::parse(event["state_key"].as_str()?)?,
                membership: Membership::deserialize(&event["content"]["membership"]).ok()?,
                since: Timestamp(event["origin_server_ts"].as_i64()?),
            })
        };
        let events = state.iter().filter(|event| event["type"] == MEMBER);
        let mut members: Vec<_> = events.map(member).collect::<Option<_>>().context("a member event is unreadable")?;
        members.sort();
        Ok(members)
    }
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
    pub next_batch: Option<usize>,
    pub total_rooms: Option<usize>,
}

#[derive(Deserialize)]
pub struct Room {
    pub room_id: String,
    pub joined_local_members: Option<u64>,
}

#[derive(Deserialize)]
struct Events {
    #[serde(alias = "state")]
    chunk: Vec<Value>,
    end: Option<String>,
}

impl Homeserver {
    /// For a remote user, the rooms that our homeserver takes part in.
    pub async fn joined_rooms(&self, user: &UserId) -> anyhow::Result<Vec<String>> {
        #[derive(Deserialize)]
        struct Answer {
            joined_rooms: Vec<String>,
        }
        let path = format!("/v1/users/{}/joined_rooms", encode(user.as_written()));
        Ok(self.admin_get::<Answer>(&path).await?.map(|answer| answer.joined_rooms).unwrap_or_default())
    }

    /// Also for a room whose state the homeserver has forgotten.
    pub async fn was_in(&self, user: &UserId, room: &str) -> anyhow::Result<bool> {
        let all = self.admin_get::<Value>(&format!("/v1/users/{}/memberships", encode(user.as_written()))).await?;
        Ok(all.is_some_and(|all| all["memberships"][room].is_string()))
    }

    pub async fn reach(&self, room: &str) -> anyhow::Result<Reach> {
        let room: Value = self.admin_get(&format!("/v1/rooms/{}", encode(room))).await?.unwrap_or_default();
        Ok(match (room["join_rules"] == "public" || room["public"] == true, room["federatable"] == false) {
            (false, _) => Reach::Private,
            (true, true) => Reach::PublicHere,
            (true, false) => Reach::PublicEverywhere,
        })
    }

    pub async fn members(&self, room: &str) -> anyhow::Result<Vec<Member>> {
        // Older versions ignore the filter.
        Member::all_in(&self.events(room, "state?type=m.room.member").await?)
    }

    pub async fn state(&self, room: &str) -> anyhow::Result<Vec<Value>> {
        self.events(room, "state").await
    }

    /// The end of the room's history, the last event first.
    pub async fn latest_events(&self, room: &str) -> anyhow::Result<Vec<Value>> {
        self.events(room, &format!("messages?dir=b&limit={LATEST_EVENTS}")).await
    }

    /// One page, and the token for the next.
    pub async fn history(
        &self,
        room: &str,
        backwards: bool,
        from: Option<&str>,
    ) -> anyhow::Result<(Vec<Value>, Option<String>)> {
        let from = from.map(|token| format!("&from={}", encode(token))).unwrap_or_default();
        let path =
            format!("/v1/rooms/{}/messages?dir={}&limit=100{from}", encode(room), if backwards { 'b' } else { 'f' });
        Ok(self.admin_get::<Events>(&path).await?.map(|page| (page.chunk, page.end)).unwrap_or_default())
    }

    /// None if there is no such room.
    async fn events(&self, room: &str, which: &str) -> anyhow::Result<Vec<Value>> {
        let events = self.admin_get::<Events>(&format!("/v1/rooms/{}/{which}", encode(room))).await?;
        Ok(events.map(|events| events.chunk).unwrap_or_default())
    }

    pub async fn rooms(&self, from: usize) -> anyhow::Result<RoomPage> {
        // By creator, which unlike the name or size does not change while we page.
        let page = self.admin_get(&format!("/v1/rooms?order_by=creator&from={from}&limit={ROOMS_PER_PAGE}")).await?;
        page.context("the admin API has no room list")
    }

    pub async fn leave(&self, user: &UserId, room: &str) -> anyhow::Result<()> {
        let path = &format!("/_matrix/client/v3/rooms/{}/leave", encode(room));
        // Synapse does not let the admin log in as itself.
        let reply = if self.admin_user().await? == *user {
            self.as_admin(Method::POST, path, Some(&json!({}))).await?
        } else {
            self.paced(|| async {
                let token = self.act_for(user).await?;
                let post = |path| self.call(Method::POST, path).bearer(&token).json(&json!({})).timeout(MINUTE).send();
                let left = post(path).await;
                let _expires_anyway = post("/_matrix/client/v3/logout").await;
                left
            })
            .await?
        };
        expect_success(&reply).map(drop).context("leaving a room")
    }

    /// A token that is the user's for a minute at most.
    async fn act_for(&self, user: &UserId) -> anyhow::Result<String> {
        let body = json!({ "valid_until_ms": self.clock.now().plus(MINUTE).0 });
        let path = format!("/v1/users/{}/login", encode(user.as_written()));
        let login =
            found::<Value>(&self.admin(Method::POST, &path, Some(&body)).await?).context("acting for a user")?;
        Ok(login.unwrap_or_default()["access_token"].as_str().context("acting for a user gave no token")?.to_owned())
    }

    /// Changes nothing, as Synapse refuses to let the admin act for itself.
    pub async fn can_act_for_users(&self) -> anyhow::Result<bool> {
        let path = format!("/v1/users/{}/login", encode(self.admin_user().await?.as_written()));
        let reply = self.admin(Method::POST, &path, Some(&json!({ "valid_until_ms": 1 }))).await?;
        Ok(!matches!(reply.status(), StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED))
    }

    /// Takes the local users out and deletes all events. It returns once that is done, which keeps to Synapse's pace.
    pub async fn purge(&self, room: &str) -> anyhow::Result<()> {
        let path = format!("/v2/rooms/{}", encode(room));
        let begun = self.admin(Method::DELETE, &path, Some(&json!({ "purge": true }))).await?;
        let task = found::<Value>(&begun)?.unwrap_or_default();
        let path = format!("/v2/rooms/delete_status/{}", encode(task["delete_id"].as_str().context("no purge began")?));
        let began = Instant::now();
        while began.elapsed() < LONGEST_PURGE {
            tokio::time::sleep((began.elapsed() / 4).clamp(Duration::from_millis(50), Duration::from_secs(5))).await;
            match self.admin_get::<Value>(&path).await?.unwrap_or_default()["status"].as_str() {
                Some("complete") => return Ok(()),
                // Its own message may name the room.
                Some("failed") | None => bail!("the homeserver could not purge a room; its log says why"),
                Some(_) => {}
            }
        }
        bail!("a purge has not ended after an hour")
    }
}
