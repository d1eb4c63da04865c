//! How much a client may upload ahead of the homeserver.
//!
//! The connection's window has room for each running upload and one more, so that a stalled one starves no other
//! request. A stream's window doubles while it is what holds a distant client back.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::Instant;

pub const STREAM: u32 = 512 * 1024;
pub const CONNECTION: u32 = 2 * STREAM;
const MAX_STREAM: u32 = 8 << 20;
const MAX_CONNECTION: u32 = 32 << 20;
/// A window that passes in less time is large enough, and one that takes longer is not what slows the client.
const ROUND_TRIPS: Range<Duration> = Duration::from_millis(10)..Duration::from_secs(1);

/// What is left for all connections together, beyond [`CONNECTION`] each.
static SPARE: AtomicU32 = AtomicU32::new(256 << 20);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sizes {
    pub stream: u32,
    pub connection: u32,
}

pub struct Windows {
    uploads: Cell<u32>,
    sizes: Cell<Sizes>,
}

impl Sizes {
    pub const INITIAL: Self = Self { stream: STREAM, connection: CONNECTION };
}

impl Default for Windows {
    fn default() -> Self {
        Self { uploads: Cell::new(0), sizes: Cell::new(Sizes::INITIAL) }
    }
}

impl Windows {
    pub fn sizes(&self) -> Sizes {
        self.sizes.get()
    }

    pub fn begin_upload(&self) {
        self.uploads.update(|count| count + 1);
        self.resize(self.sizes().stream);
    }

    pub fn end_upload(&self) {
        self.uploads.update(|count| count - 1);
        self.resize(if self.uploads.get() == 0 { STREAM } else { self.sizes().stream });
    }

    /// Changes nothing if the memory for it is not there.
    fn resize(&self, stream: u32) {
        let connection = stream.saturating_mul(self.uploads.get().max(1) + 1).min(MAX_CONNECTION);
        let held = self.sizes().connection;
        if connection == held
            || SPARE.fetch_update(Relaxed, Relaxed, |spare| (spare + held).checked_sub(connection)).is_ok()
        {
            self.sizes.set(Sizes { stream, connection });
        }
    }
}

/// How one upload gets on.
#[derive(Default)]
pub struct Pace {
    /// Since when we have been ahead of the client.
    since: Option<Instant>,
    taken: usize,
}

impl Pace {
    pub fn starved(&mut self) {
        self.since.get_or_insert_with(Instant::now);
    }

    pub fn took(&mut self, bytes: usize, windows: &Windows) {
        self.taken += bytes;
        let window = windows.sizes().stream;
        if self.taken >= window as usize
            && std::mem::take(self).since.is_some_and(|since| ROUND_TRIPS.contains(&since.elapsed()))
        {
            windows.resize((2 * window).min(MAX_STREAM));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn after_windows_that_take(time: Duration, is_starved: bool) -> u32 {
        let (windows, mut pace) = (Windows::default(), Pace::default());
        windows.begin_upload();
        for _ in 0..10 {
            if is_starved {
                pace.starved();
            }
            tokio::time::sleep(time).await;
            pace.took(windows.sizes().stream as usize, &windows);
        }
        let grown = windows.sizes();
        assert_eq!(grown.connection, 2 * grown.stream);
        windows.end_upload();
        assert_eq!(windows.sizes(), Sizes::INITIAL);
        grown.stream
    }

    #[tokio::test(start_paused = true)]
    async fn a_window_grows_only_where_it_holds_the_client_back() {
        let millis = Duration::from_millis;
        assert_eq!(after_windows_that_take(millis(100), true).await, MAX_STREAM);
        assert_eq!(after_windows_that_take(millis(1), true).await, STREAM, "a client next door");
        assert_eq!(after_windows_that_take(millis(5000), true).await, STREAM, "a slow line");
        assert_eq!(after_windows_that_take(millis(100), false).await, STREAM, "a slow homeserver");
    }
}
