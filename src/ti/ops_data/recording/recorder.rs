//! Where requests leave their operations. It only ever touches memory.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use http::StatusCode;

use super::figures::{Figures, Loss};
use crate::clock::{Clock, Timestamp};
use crate::pki;
use crate::telemetry::metrics::Metrics;
use crate::ti::ops_data::format::batch::{Batch, Party, Record};
use crate::ti::ops_data::format::disclosure::ProductType;
use crate::ti::ops_data::format::operation::Operation;
use crate::ti::ops_data::format::period::minute_of;

/// With one more party and its head, a batch stays below the 64 KiB that the registration service accepts.
const FULL_BATCH: usize = 48 * 1024;
/// 16 MiB, or half a million operations.
const MAX_BATCHES: usize = 320;

pub struct Recorder {
    is_on: AtomicBool,
    pub(super) source: String,
    product: Option<ProductType>,
    pub(super) clock: Clock,
    pub(super) figures: Figures,
    buffer: Mutex<Buffer>,
}

/// How an operation went.
pub struct Outcome {
    pub operation: Operation,
    pub took: Duration,
    pub status: StatusCode,
    pub size_in: u64,
    pub size_out: u64,
    /// `None` makes the step a run of its own.
    pub run: Option<u64>,
}

#[derive(Default)]
struct Buffer {
    /// The last one is being filled. `size` and `parties` belong to it.
    batches: Vec<Batch>,
    size: usize,
    parties: HashMap<Box<[u8]>, u16>,
    batches_begun: u64,
    /// Counts up from a random start, so that no two processes meet.
    run: u64,
}

impl Recorder {
    pub fn new(product: Option<ProductType>, clock: &Clock, metrics: &Metrics) -> anyhow::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            is_on: true.into(),
            source: pki::hex(&pki::random::<12>()?),
            product,
            clock: clock.clone(),
            figures: Figures::new(metrics),
            buffer: Mutex::new(Buffer { run: u64::from_ne_bytes(pki::random()?), ..Buffer::default() }),
        }))
    }

    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// Returns whether that is a change.
    pub(super) fn switch(&self, on: bool) -> bool {
        self.is_on.swap(on, Relaxed) != on
    }

    /// Records an operation that ends now. Equal `key`s mean equal parties, so `party` is rarely called.
    pub fn record(&self, outcome: &Outcome, key: &[u8], party: impl FnOnce() -> Party) {
        let buffer = &mut *self.buffer();
        // Read under the lock, so that nothing older can arrive after `take`.
        let now = self.clock.now();
        let minute = minute_of(now);
        if buffer.size >= FULL_BATCH || buffer.batches.last().is_none_or(|batch| batch.minute() != minute) {
            if buffer.batches.len() >= MAX_BATCHES {
                return self.figures.lose(Loss::Memory, 1);
            }
            buffer.batches_begun += 1;
            let id = format!("{:08x}-{}", buffer.batches_begun, self.source);
            buffer.batches.push(Batch::new(id, minute, self.product));
            buffer.parties.clear();
            buffer.size = 0;
        }
        let Some(batch) = buffer.batches.last_mut() else { return };
        let party = buffer.parties.get(key).copied().unwrap_or_else(|| {
            let (number, party) = (batch.head.parties.len() as u16, party());
            buffer.size += serde_json::to_vec(&party).map_or(0, |json| json.len() + 1);
            buffer.parties.insert(key.into(), number);
            batch.head.parties.push(party);
            number
        });
        buffer.run = buffer.run.wrapping_add(1);
        buffer.size += Record::SIZE;
        batch.push(&Record {
            end: (now.0 - minute.0) as u16,
            duration: outcome.took.as_millis().try_into().unwrap_or(u32::MAX),
            operation: outcome.operation,
            status: outcome.status.as_u16(),
            party,
            size_in: outcome.size_in.try_into().unwrap_or(u32::MAX),
            size_out: outcome.size_out.try_into().unwrap_or(u32::MAX),
            run: outcome.run.unwrap_or(buffer.run),
        });
    }

    /// Everything that has ended before the returned time.
    pub(super) fn take(&self) -> (Vec<Batch>, Timestamp) {
        let mut buffer = self.buffer();
        (std::mem::take(&mut buffer.batches), self.clock.now())
    }

    fn buffer(&self) -> MutexGuard<'_, Buffer> {
        self.buffer.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
