//! The homeserver's own files, through the admin API.

use anyhow::Context;
use http::Method;
use serde::Deserialize;
use serde_json::Value;

use super::Homeserver;
use super::admin::found;
use crate::matrix::path::encode;

#[derive(Deserialize)]
pub struct File {
    /// Who uploaded it.
    pub user_id: Option<String>,
    pub created_ts: i64,
    pub last_access_ts: Option<i64>,
}

impl Homeserver {
    /// The id of a file of ours, from its `mxc://` address.
    pub fn own_file<'a>(&self, uri: &'a str) -> Option<&'a str> {
        let (server, id) = uri.strip_prefix("mxc://")?.split_once('/')?;
        self.name.is(server).then(|| id.split(['/', '?', '#']).next()).flatten()
    }

    /// Those that the room's events name in the clear.
    pub async fn files_in(&self, room: &str) -> anyhow::Result<Vec<String>> {
        #[derive(Deserialize)]
        struct Answer {
            local: Vec<String>,
        }
        let answer: Option<Answer> = self.admin_get(&format!("/v1/room/{}/media", encode(room))).await?;
        let uris = answer.context("the admin API has no list of a room's files")?.local;
        Ok(uris.iter().filter_map(|uri| self.own_file(uri)).map(str::to_owned).collect())
    }

    pub async fn file(&self, id: &str) -> anyhow::Result<Option<File>> {
        #[derive(Deserialize)]
        struct Answer {
            media_info: File,
        }
        Ok(self.admin_get::<Answer>(&self.file_path(id).await).await?.map(|answer| answer.media_info))
    }

    pub async fn delete_file(&self, id: &str) -> anyhow::Result<()> {
        found::<Value>(&self.admin(Method::DELETE, &self.file_path(id).await, None).await?).map(drop)
    }

    async fn file_path(&self, id: &str) -> String {
        format!("/v1/media/{}/{}", encode(self.spelling().await), encode(id))
    }
}
