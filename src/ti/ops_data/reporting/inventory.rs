//! Closes the inventories, from the counts that the proxies have handed in.

use std::pin::pin;
use std::time::Duration;

use futures_util::TryStreamExt;

use super::closing::FOR_NEWCOMERS;
use super::{Reporter, content};
use crate::clock::{DAY, HOUR, Timestamp};
use crate::store::ops_data::{Counts, FileKind, KnownService, NewFile};
use crate::ti::ops_data::format::disclosure::ProductType;
use crate::ti::ops_data::format::inventory::{Client, Inventory, Usage};
use crate::ti::ops_data::format::period::Period;
use crate::ti::ops_data::format::status::Census;

/// Then a service that has not counted goes in with its previous counts.
const FOR_COUNTS: Duration = HOUR;
/// In one inventory. The others follow on the next day on which they are used.
const MAX_NEW_CLIENTS: usize = 500;

pub fn period_of(product: ProductType) -> Period {
    if product == ProductType::Pdt80 { Period::DAY } else { Period::Month }
}

impl Reporter {
    pub(in crate::ti::ops_data) async fn close_inventories(&self) -> anyhow::Result<()> {
        for kind in self.kinds().filter(|kind| kind.is_inventory() && self.lease.is_held()) {
            self.close_inventory(kind).await?;
        }
        Ok(())
    }

    async fn close_inventory(&self, kind: FileKind) -> anyhow::Result<()> {
        let (period, now, reachable) = (self.period(kind), self.clock.now(), self.lease.reachable_since());
        // Nobody can count the past, so the periods of an outage become one.
        let (start, end) = (self.store.next_start(kind).await?, period.start(now));
        if end <= start || now < reachable.plus(FOR_NEWCOMERS) {
            return Ok(());
        }
        let mut services = self.store.services(now.minus(DAY)).await?;
        services.retain(|service| ProductType::named(&service.product).map(period_of) == Some(period));
        if services.is_empty() && period_of(self.intake.product_type().await?) != period {
            return self.store.skip_until(kind, end).await;
        }
        let is_current = |service: &KnownService| service.counted.is_some_and(|(at, _)| at >= end);
        let is_awaited = services.iter().any(|service| service.can_count && !is_current(service));
        let uncounted = services.iter().filter(|service| !is_current(service)).count();
        // Without a single current count it would be made up. It shows as overdue instead.
        let knows_nothing = uncounted > 0 && uncounted == services.len();
        if knows_nothing || (is_awaited && now < end.max(reachable).plus(FOR_COUNTS)) {
            return Ok(());
        }
        let inventory = Inventory { ci_id: &self.settings.ci_id, now, services: services.iter().map(census).collect() };
        let json = if kind == FileKind::MonthlyInventory {
            inventory.monthly()
        } else if self.store.next_start(FileKind::RawData).await? >= end {
            let mut usage = Usage::of(services.into_iter().map(|service| service.domain));
            let mut batches = pin!(content::batches(self.store.clone(), start..end));
            while let Some(batch) = batches.try_next().await? {
                usage.add(&batch);
            }
            inventory.daily(&self.new_clients(usage.take_clients(), start).await?, &usage)
        } else {
            return Ok(());
        };
        if uncounted > 0 {
            self.figures.uncounted.inc_by(uncounted as u64);
            tracing::warn!(uncounted, "the inventory has older counts, or none, for some messenger services");
        }
        let (name, json) = (&self.file_name(kind, start, end), json.to_string());
        self.store.close_file(NewFile { kind, start, end, name, content: json.as_bytes() }).await
    }

    /// Those that no inventory before the one from `start` has named.
    async fn new_clients(&self, candidates: Vec<Client>, start: Timestamp) -> anyhow::Result<Vec<Client>> {
        let mut new = Vec::new();
        for client in candidates {
            if new.len() < MAX_NEW_CLIENTS && self.store.report_client(&client.key(), start).await? {
                new.push(client);
            }
        }
        self.store.forget_oldest_clients().await?;
        Ok(new)
    }
}

fn census(service: &KnownService) -> Census {
    let Counts { users, active_users, rooms, events } = service.counted.map(|(_, counts)| counts).unwrap_or_default();
    let [users, active_users, rooms] = [users, active_users, rooms].map(|count| count.try_into().unwrap_or(0));
    Census { users, active_users, rooms, events: events.unsigned_abs() }
}
