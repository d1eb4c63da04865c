//! Where the federation list and stage 3 come from: the directory, our registration service, or a file.

pub mod domains;
pub mod inactive;
mod listing;
mod registration;
mod vzd;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use bytes::Bytes;

pub use self::listing::Listing;
pub use self::registration::{INVITE_CHECK_PATH, LIST_PATH, Registration};
pub use self::vzd::{Credentials, Vzd};
use crate::http::client::{Reply, expect_success};
use crate::matrix::names::UserId;

/// A list of 100,000 domains has about 15 MiB.
const MAX_LIST_SIZE: usize = 64 << 20;
const LIST_TIMEOUT: Duration = Duration::from_secs(15);

pub enum Source {
    Vzd(Arc<Vzd>),
    Registration(Box<Registration>),
    File(PathBuf),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Occasion {
    Schedule,
    /// A request named a domain that is not on the list.
    Miss,
}

pub struct Fetched {
    /// `None` if the version that we hold is still the newest.
    pub jws: Option<Bytes>,
    /// How long ago the directory last stood by this version. A file cannot say.
    pub age: Option<Duration>,
}

impl Fetched {
    fn of_reply(reply: &Reply, age: Duration) -> anyhow::Result<Self> {
        let jws =
            (reply.status() != http::StatusCode::NO_CONTENT).then(|| expect_success(reply).cloned()).transpose()?;
        Ok(Self { jws, age: Some(age) })
    }
}

impl Source {
    pub async fn fetch_list(&self, held: Option<i64>, occasion: Occasion) -> anyhow::Result<Fetched> {
        let fetching = async {
            match self {
                Self::Vzd(vzd) => vzd.fetch_list(held).await,
                Self::Registration(registration) => registration.fetch_list(held, occasion).await,
                Self::File(path) => {
                    let path = path.clone();
                    let text = tokio::task::spawn_blocking(move || crate::files::read_text(&path)).await??;
                    Ok(Fetched { jws: Some(text.into()), age: None })
                }
            }
        };
        fetching.await.with_context(|| format!("cannot get the list from {}", self.name()))
    }

    /// Stage 3. A file knows of no listing, so it admits nobody.
    pub async fn admits_invite(&self, inviter: &UserId, invitee: &UserId) -> anyhow::Result<bool> {
        match self {
            Self::Vzd(vzd) => vzd.admits_invite(inviter, invitee).await,
            Self::Registration(registration) => registration.admits_invite(inviter, invitee).await,
            Self::File(_) => Ok(false),
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Vzd(vzd) => format!("the directory at {}", vzd.url),
            Self::Registration(registration) => format!("the registration service at {}", registration.url),
            Self::File(path) => format!("the file {}", path.display()),
        }
    }
}
