//! The homeserver's counts, for gematik's inventory.

use std::rc::Rc;
use std::time::Duration;

use serde_json::Value;

use super::walk::Walk;
use crate::clock::{Clock, DAY, MINUTE, Timestamp};
use crate::proxy::homeserver::Homeserver;
use crate::store::Store;
use crate::ti::ops_data::{Census, Courier, ProductType};

const ACTIVE_WITHIN: Duration = DAY.saturating_mul(30);
const LOOK_EVERY: Duration = Duration::from_secs(2);

pub struct Counter {
    pub homeserver: Homeserver,
    pub store: Store,
    pub clock: Clock,
    pub product: ProductType,
}

impl Counter {
    pub async fn run(self, courier: Rc<Courier>) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            if !courier.wants_census() {
                continue;
            }
            match self.count().await {
                Ok(census) => courier.offer(census),
                Err(error) => {
                    tracing::warn!("cannot count for the inventory: {error:#}");
                    tokio::time::sleep(MINUTE).await;
                }
            }
        }
    }

    async fn count(&self) -> anyhow::Result<Census> {
        let (users, since) = (self.homeserver.accounts(0, 1, "").await?.total, self.clock.now().minus(ACTIVE_WITHIN));
        // Those who were never seen come first on PostgreSQL, and last on SQLite.
        let unseen_come_first = users > 0 && self.last_seen(0).await?.is_none();
        let first_seen = if unseen_come_first { self.leading(0..users, |seen| seen.is_none()).await? } else { 0 };
        let active = self.leading(first_seen..users, |seen| seen >= Some(since)).await? - first_seen;
        let mut census = Census { users: users.try_into()?, active_users: active.try_into()?, ..Census::default() };
        if self.product == ProductType::Pdt80 {
            self.count_rooms(&mut census).await?;
        }
        Ok(census)
    }

    /// Of the user at this place, with the most recent first.
    async fn last_seen(&self, place: u64) -> anyhow::Result<Option<Timestamp>> {
        let page = self.homeserver.accounts(place, 1, "&order_by=last_seen_ts&dir=b").await?;
        Ok(page.users.first().and_then(|user| user.last_seen_ts).map(Timestamp))
    }

    /// Where the users end for whom `holds` does. A million take twenty calls.
    async fn leading(
        &self,
        mut places: std::ops::Range<u64>,
        holds: impl Fn(Option<Timestamp>) -> bool,
    ) -> anyhow::Result<u64> {
        while !places.is_empty() {
            let middle = places.start.midpoint(places.end);
            if holds(self.last_seen(middle).await?) { places.start = middle + 1 } else { places.end = middle }
        }
        Ok(places.start)
    }

    /// Synapse has no count of its events, so we add those since our last count.
    async fn count_rooms(&self, census: &mut Census) -> anyhow::Result<()> {
        let (last, now, mut walk) = (self.store.event_count().await?, self.clock.now(), Walk::new(&self.homeserver));
        let mut events = last.map_or(0, |(_, events)| events);
        while let Some(room) = walk.next().await? {
            census.rooms += u32::from(room.joined_local_members != Some(0));
            events += self.messages(&room.room_id, last.map(|(time, _)| time), now).await?;
        }
        census.events = events.unsigned_abs();
        self.store.keep_event_count(now, events).await
    }

    async fn messages(&self, room: &str, after: Option<Timestamp>, until: Timestamp) -> anyhow::Result<i64> {
        let time = |event: &Value| event["origin_server_ts"].as_i64().map(Timestamp);
        let is_message = |event: &&Value| event["type"] == "m.room.message" || event["type"] == "m.room.encrypted";
        let (mut count, mut from) = (0, None);
        loop {
            // The first count goes forwards, as going back to a room's beginning would fetch its history from peers.
            let (events, end) = self.homeserver.history(room, after.is_some(), from.as_deref()).await?;
            let is_new = |event: &&Value| time(event) > after && time(event) <= Some(until);
            count += events.iter().filter(is_message).filter(is_new).count() as i64;
            if end.is_none() || end == from || events.last().is_none_or(|event| time(event) <= after) {
                return Ok(count);
            }
            from = end;
        }
    }
}
