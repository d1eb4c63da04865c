//! When each device last began a `/sync`. It is in memory, so a replica knows only the calls that it has served.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use moka::sync::Cache;
use tokio::time::Instant;

use super::Digest;
use crate::clock::HOUR;

const MAX_DEVICES: u64 = 100_000;

pub struct Devices {
    /// `None` for a token without a device, such as an application service's.
    pub by_token: Cache<Digest, Option<Digest>>,
    activity: Cache<Digest, Arc<Activity>>,
}

impl Default for Devices {
    fn default() -> Self {
        Self { by_token: cache(), activity: cache() }
    }
}

fn cache<T: Clone + Send + Sync + 'static>() -> Cache<Digest, T> {
    // The devices that sync now matter, not those that have synced often.
    let policy = moka::policy::EvictionPolicy::lru();
    Cache::builder().max_capacity(MAX_DEVICES).eviction_policy(policy).time_to_idle(HOUR).build()
}

impl Devices {
    pub fn sync_begun(&self, device: Digest, begun: Instant) -> OpenSync {
        let activity = self.activity.get_with(device, Arc::default);
        activity.starts().open = Some(begun);
        OpenSync { activity, begun }
    }

    pub fn has_synced_since(&self, device: &Digest, raised: Instant) -> bool {
        self.activity.get(device).is_some_and(|activity| {
            let starts = activity.starts();
            starts.open.max(starts.answered) > Some(raised)
        })
    }
}

#[derive(Default)]
struct Activity(Mutex<Starts>);

/// When the latest call of each kind began.
#[derive(Default)]
struct Starts {
    open: Option<Instant>,
    answered: Option<Instant>,
}

impl Activity {
    fn starts(&self) -> MutexGuard<'_, Starts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A call that fails, or that its client gives up, has brought the device nothing. It stops counting when dropped.
pub struct OpenSync {
    activity: Arc<Activity>,
    begun: Instant,
}

impl OpenSync {
    pub fn succeeded(self) {
        let mut starts = self.activity.starts();
        starts.answered = starts.answered.max(Some(self.begun));
    }
}

impl Drop for OpenSync {
    fn drop(&mut self) {
        self.activity.starts().open.take_if(|latest| *latest == self.begun);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const PHONE: Digest = [1; 32];
    const MOMENT: Duration = Duration::from_millis(1);

    #[test]
    fn only_a_later_sync_of_the_same_device_counts() {
        let (devices, raised) = (Devices::default(), Instant::now() + MOMENT);
        let earlier = devices.sync_begun(PHONE, raised - MOMENT);
        devices.sync_begun([2; 32], raised + MOMENT).succeeded();
        assert!(!devices.has_synced_since(&PHONE, raised));
        let _later = devices.sync_begun(PHONE, raised + MOMENT);
        earlier.succeeded();
        assert!(devices.has_synced_since(&PHONE, raised));
    }

    #[test]
    fn a_sync_that_ends_without_an_answer_does_not_count() {
        let (devices, raised) = (Devices::default(), Instant::now());
        drop(devices.sync_begun(PHONE, raised + MOMENT));
        assert!(!devices.has_synced_since(&PHONE, raised));
        devices.sync_begun(PHONE, raised + MOMENT).succeeded();
        drop(devices.sync_begun(PHONE, raised + 2 * MOMENT));
        assert!(devices.has_synced_since(&PHONE, raised));
    }
}
