//! Takes in the batches and counts of all processes of a product instance.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::anyhow;

use super::inventory::period_of;
use crate::clock::{Clock, DAY, Timestamp};
use crate::matrix::names::ServerName;
use crate::store::Store;
use crate::store::ops_data::{Counts, NewBatch};
use crate::ti::ops_data::format::batch::{Batch, Organisation, is_id};
use crate::ti::ops_data::format::disclosure::ProductType;
use crate::ti::ops_data::format::line;
use crate::ti::ops_data::format::status::{Answer, Census, Service, Status};

pub struct Intake {
    pub(super) store: Store,
    pub(super) clock: Clock,
    product: Option<ProductType>,
    has_inventory: bool,
    max_waiting: u64,
    /// The size of the batches that gematik has yet to get. The reporter corrects it every few seconds.
    pub(super) waiting: AtomicU64,
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// Trying again will not help.
    #[error("{0:#}")]
    Invalid(anyhow::Error),
    #[error("{0:#}")]
    Unavailable(anyhow::Error),
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self::Unavailable(error)
    }
}

impl Intake {
    pub fn new(store: &Store, clock: &Clock, settings: &super::Settings) -> Arc<Self> {
        Arc::new(Self {
            store: store.clone(),
            clock: clock.clone(),
            product: settings.product_type,
            has_inventory: settings.inventory_url.is_some(),
            max_waiting: settings.max_waiting,
            waiting: 0.into(),
        })
    }

    /// `known` is the sender's organisation where we know it. It replaces whatever the batch claims.
    pub async fn accept(&self, bytes: &[u8], known: Option<&Organisation>) -> Result<(), Refusal> {
        let mut batch = Batch::decode(bytes).map_err(Refusal::Invalid)?;
        let now = self.clock.now();
        if !(now.minus(super::KEPT_FOR)..now.plus(DAY)).contains(&batch.minute()) {
            return Err(Refusal::Invalid(anyhow!("it is too old to be reported, or its sender's clock is wrong")));
        }
        if self.waiting.load(Relaxed) >= self.max_waiting {
            return Err(anyhow!("the files that wait for gematik have reached --ops-data-max-waiting").into());
        }
        if let Some(known) = known {
            batch.head.parties.iter_mut().for_each(|party| party.organisation = known.clone());
        }
        if batch.head.product.is_none() {
            batch.head.product = Some(self.product_type().await?);
        }
        let (line::Extent { lines, bytes }, content) = (line::measure(&batch), &batch.encode());
        self.store.add_batch(NewBatch { id: &batch.head.id, minute: batch.minute(), lines, bytes, content }).await?;
        self.waiting.fetch_add(content.len() as u64, Relaxed);
        Ok(())
    }

    /// `domain` is the sender's where we know it.
    pub async fn note(&self, status: Status, domain: Option<&str>) -> Result<Answer, Refusal> {
        let (Status { source, complete_until, service, census }, now) = (status, self.clock.now());
        if !is_id(&source) || service.as_ref().is_some_and(|service| ServerName::parse(&service.domain).is_none()) {
            return Err(Refusal::Invalid(anyhow!("its source or domain is malformed")));
        }
        match complete_until {
            Some(until) => self.store.note_source(&source, Timestamp(until), now).await?,
            None => self.store.forget_source(&source).await?,
        }
        let Some(Service { domain: claimed, product, can_count }) = service else {
            return Ok(Answer { wants_census: false });
        };
        let domain = domain.unwrap_or(&claimed).to_ascii_lowercase();
        let mut counted = self.store.note_service(&domain, product.name(), can_count, now).await?;
        if let Some(Census { users, active_users, rooms, events }) = census {
            let events = events.try_into().unwrap_or(i64::MAX);
            let counts = Counts { users: users.into(), active_users: active_users.into(), rooms: rooms.into(), events };
            self.store.note_counts(&domain, counts, now).await?;
            counted = Some(now);
        }
        let is_stale = counted.is_none_or(|counted| counted < period_of(product).start(now));
        Ok(Answer { wants_census: self.has_inventory && can_count && is_stale })
    }

    /// The configured one, else the one that all messenger services share, else that of `classic`.
    pub(super) async fn product_type(&self) -> anyhow::Result<ProductType> {
        if let Some(product) = self.product {
            return Ok(product);
        }
        let shared = match self.store.product_types(self.clock.now().minus(DAY)).await?.as_slice() {
            [only] => ProductType::named(only),
            _ => None,
        };
        Ok(shared.unwrap_or(ProductType::Pdt64))
    }
}
