//! Which replica closes and sends the files.

use std::cell::Cell;
use std::time::Duration;

use crate::clock::{Clock, Timestamp};
use crate::pki;
use crate::store::Store;

pub const RENEW_EVERY: Duration = Duration::from_secs(5);
/// Then another replica may take over.
const LASTS: Duration = Duration::from_secs(30);
/// The holder stops earlier, which leaves room for a slow query and for clocks that differ.
const IS_USED_FOR: Duration = Duration::from_secs(20);

pub struct Lease {
    store: Store,
    clock: Clock,
    holder: String,
    is_ours: Cell<bool>,
    has_resigned: Cell<bool>,
    renewed: Cell<Timestamp>,
    reachable_since: Cell<Timestamp>,
}

impl Lease {
    pub fn new(store: &Store, clock: &Clock) -> anyhow::Result<Self> {
        Ok(Self {
            store: store.clone(),
            clock: clock.clone(),
            holder: pki::hex(&pki::random::<12>()?),
            is_ours: false.into(),
            has_resigned: false.into(),
            renewed: clock.now().into(),
            reachable_since: clock.now().into(),
        })
    }

    pub fn is_held(&self) -> bool {
        self.is_ours.get() && !self.has_resigned.get() && self.clock.now().since(self.renewed.get()) < IS_USED_FOR
    }

    /// Since when this process and its database have been there to take batches in.
    pub fn reachable_since(&self) -> Timestamp {
        self.reachable_since.get()
    }

    pub async fn renew(&self) -> anyhow::Result<()> {
        if self.has_resigned.get() {
            return Ok(());
        }
        let now = self.clock.now();
        // A lease that ends too far ahead is from before the clock was set back.
        let others_count = now..now.plus(LASTS * 2);
        self.is_ours.set(self.store.claim_reporting(&self.holder, now.plus(LASTS), others_count).await?);
        let last = self.renewed.replace(now);
        if now.since(last) >= IS_USED_FOR || now < last {
            self.reachable_since.set(now);
        }
        Ok(())
    }

    /// Begins nothing new.
    pub fn resign(&self) {
        self.has_resigned.set(true);
    }

    pub async fn release(&self) -> anyhow::Result<()> {
        self.store.release_reporting(&self.holder).await
    }
}
