//! The files that go with their room.

use std::collections::BTreeSet;

use anyhow::ensure;
use serde_json::Value;

use super::Retainer;
use super::verdict::Limits;
use crate::clock::Timestamp;
use crate::matrix::names::UserId;
use crate::proxy::homeserver::Member;
use crate::proxy::jobs::walk::Walk;

/// Files that share one walk through the rooms. Their ids take about 8 MiB.
const BATCH: u32 = 100_000;
const USERS_PER_PAGE: u32 = 1000;

impl Retainer {
    /// Those that may go with the room, unless something else turns out to use them.
    pub(super) async fn files_of(&self, room: &str, limits: Limits) -> anyhow::Result<Vec<String>> {
        let mut named: BTreeSet<_> = self.homeserver.files_in(room).await?.into_iter().collect();
        if named.is_empty() {
            return Ok(Vec::new());
        }
        let state = self.homeserver.state(room).await?;
        self.avatars(&state).for_each(|avatar| _ = named.remove(avatar));
        // Anyone can name a stranger's file in a room of their own, and let that room go idle.
        let (members, mut files) = (Member::all_in(&state)?, Vec::new());
        let was_there = |user: &UserId| members.iter().any(|member| member.user == *user);
        for id in named {
            if let Some(uploader) = self.uploader_if_unused(&id, limits).await?
                && (was_there(&uploader) || (members.is_empty() && self.homeserver.was_in(&uploader, room).await?))
            {
                files.push(id);
            }
        }
        Ok(files)
    }

    async fn uploader_if_unused(&self, id: &str, limits: Limits) -> anyhow::Result<Option<UserId>> {
        let Some(file) = self.homeserver.file(id).await? else { return Ok(None) };
        let used = Timestamp(file.created_ts.max(file.last_access_ts.unwrap_or(0)));
        Ok(file.user_id.as_deref().and_then(UserId::parse).filter(|_| limits.idle.is_some_and(|limit| used < limit)))
    }

    fn avatars<'a>(&'a self, state: &'a [Value]) -> impl Iterator<Item = &'a str> {
        let field = |event: &Value| if event["type"] == "m.room.avatar" { "url" } else { "avatar_url" };
        state.iter().filter_map(move |event| self.homeserver.own_file(event["content"][field(event)].as_str()?))
    }

    pub(super) async fn delete_listed_files(&self) -> anyhow::Result<usize> {
        let (mut deleted, mut after, mut in_a_row) = (0, String::new(), 0);
        loop {
            let listed = self.store.listed_files(&after, BATCH).await?;
            let Some(last) = listed.last() else { return Ok(deleted) };
            after.clone_from(last);
            let unused = self.without_used(listed.iter().map(String::as_str).collect()).await?;
            for id in &listed {
                let Some(limits) = self.limits(self.clock.now()).await? else { return Ok(deleted) };
                let deleting = async {
                    if unused.contains(id.as_str()) && self.uploader_if_unused(id, limits).await?.is_some() {
                        self.homeserver.delete_file(id).await?;
                        self.figures.files.inc();
                        deleted += 1;
                    }
                    self.store.unlist_file(id).await
                };
                self.survive(deleting.await, &mut in_a_row)?;
            }
        }
    }

    /// Any failure ends the run, as the answer that is missing could be the one that names a file.
    async fn without_used<'a>(&self, mut files: BTreeSet<&'a str>) -> anyhow::Result<BTreeSet<&'a str>> {
        let mut walk = Walk::new(&self.homeserver);
        while let Some(room) = walk.next().await? {
            let (named, state) =
                (self.homeserver.files_in(&room.room_id).await?, self.homeserver.state(&room.room_id).await?);
            named.iter().map(String::as_str).chain(self.avatars(&state)).for_each(|id| _ = files.remove(id));
        }
        let mut from = 0;
        loop {
            // With the deactivated ones, the list never shrinks while we page.
            let page = self.homeserver.accounts(from, USERS_PER_PAGE, "&deactivated=true").await?;
            let avatars = page.users.iter().filter_map(|user| self.homeserver.own_file(user.avatar_url.as_ref()?));
            avatars.for_each(|id| _ = files.remove(id));
            from += page.users.len() as u64;
            if from >= page.total {
                return Ok(files);
            }
            ensure!(!page.users.is_empty(), "the list of users is incomplete");
        }
    }
}
