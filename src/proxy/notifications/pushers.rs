//! A pusher, as a client sets it and as a notification names it.

use serde::Deserialize;

use super::{Digest, digest};
use crate::clock::Timestamp;
use crate::matrix::json::{Object, Unreadable};

/// Between the homeserver's clock and ours.
const SKEW_SECONDS: i64 = 5;

#[derive(Deserialize)]
pub struct Pusher {
    pub app_id: String,
    pub pushkey: String,
}

impl Pusher {
    pub fn digest(&self) -> Digest {
        digest([&self.app_id, &self.pushkey])
    }
}

/// A body of `/pushers/set`.
pub struct Change {
    pub pusher: Pusher,
    /// Not after a removal, nor with `append`: then other accounts may have the same key, and one account's activity
    /// says nothing about another's.
    pub leaves_one_owner: bool,
}

impl Change {
    pub fn of(body: &[u8]) -> Result<Self, Unreadable> {
        let body = Object::parse(body)?;
        let pusher = Pusher { app_id: body.require("app_id")?.string()?, pushkey: body.require("pushkey")?.string()? };
        let is_set = body.get("kind")?.is_some_and(|kind| kind.is("http"));
        let appends = body.get("append")?.is_some_and(|append| append.raw() != "false");
        Ok(Self { pusher, leaves_one_owner: is_set && !appends })
    }
}

/// An entry of a notification's `devices`.
#[derive(Deserialize)]
pub struct Addressee {
    #[serde(flatten)]
    pub pusher: Pusher,
    pushkey_ts: Option<i64>,
}

impl Addressee {
    /// None if one is unreadable.
    pub fn all_of(notification: &[u8]) -> Vec<Self> {
        #[derive(Deserialize)]
        struct Body {
            notification: Notification,
        }
        #[derive(Deserialize)]
        struct Notification {
            devices: Vec<Addressee>,
        }
        serde_json::from_slice(notification).map(|body: Body| body.notification.devices).unwrap_or_default()
    }

    /// False if the pusher was set again without our seeing it, perhaps by another device.
    pub fn is_as_set_at(&self, seen: Timestamp) -> bool {
        self.pushkey_ts.is_none_or(|set| set <= seen.seconds() + SKEW_SECONDS)
    }
}
