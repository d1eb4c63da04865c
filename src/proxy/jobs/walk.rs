//! A walk through all of the homeserver's rooms, with one page in memory.

use anyhow::{Context, ensure};

use crate::proxy::homeserver::{Homeserver, Room, RoomPage};

/// Pages are by position, so a room that is deleted meanwhile would make us skip another. Each page therefore begins
/// this far back, and we go on after the last room that we had.
const OVERLAP: usize = 50;

pub struct Walk<'a> {
    homeserver: &'a Homeserver,
    page: std::vec::IntoIter<Room>,
    last: Option<String>,
    next_page: Option<usize>,
    /// As the homeserver last said.
    pub total: usize,
}

impl<'a> Walk<'a> {
    pub fn new(homeserver: &'a Homeserver) -> Self {
        Self { homeserver, page: Vec::new().into_iter(), last: None, next_page: Some(0), total: 0 }
    }

    /// An error means that rooms may be missing.
    pub async fn next(&mut self) -> anyhow::Result<Option<Room>> {
        while let (0, Some(next)) = (self.page.len(), self.next_page) {
            let from = next.saturating_sub(OVERLAP);
            let RoomPage { mut rooms, next_batch, total_rooms } = self.homeserver.rooms(from).await?;
            let end = from + rooms.len();
            self.total = total_rooms.unwrap_or(end);
            ensure!(
                next_batch.map_or(end >= self.total, |at| at == end && at > next),
                "the list of rooms is incomplete"
            );
            if let Some(last) = &self.last {
                let known = rooms.iter().position(|room| room.room_id == *last);
                rooms.drain(..=known.context("the list of rooms changed too much while we read it")?);
            }
            self.last = rooms.last().map(|room| room.room_id.clone()).or(self.last.take());
            (self.page, self.next_page) = (rooms.into_iter(), next_batch);
        }
        Ok(self.page.next())
    }
}
